"""QGIS as a user drives it. It runs in that QGIS's own Python, and conftest.py talks to it.

Each line of input is the name of a method of Desktop and its arguments, as a JSON array. Each
line of output is its result.
"""

import json
import sys

from qgis.core import (
    NULL,
    Qgis,
    QgsApplication,
    QgsAuthMethodConfig,
    QgsDataSourceUri,
    QgsFeature,
    QgsFeatureRequest,
    QgsGeometry,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsRasterLayer,
    QgsRectangle,
    QgsVectorLayer,
    QgsVectorTileLayer,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QDate, QDateTime, QSize, Qt, QVariant


def plain(value):
    if isinstance(value, QDate | QDateTime):
        return value.toString(Qt.ISODate)
    return None if value == NULL else value


class Desktop:
    def version(self):
        return Qgis.versionInt()

    def open(self, url, name, login=None, token=None):
        source = QgsDataSourceUri()
        source.setParam("url", url)
        source.setParam("typename", name)
        if login == "basic":
            source.setUsername("anyone")
            source.setPassword(token)
        elif login == "bearer":
            source.setAuthConfigId(self._save_header("Authorization", f"Bearer {token}"))
        self.layer = QgsVectorLayer(source.uri(False), name, "OAPIF")
        return {
            "valid": self.layer.isValid(),
            "editable": self.layer.supportsEditing(),
            "geometry": QgsWkbTypes.displayString(self.layer.wkbType()),
            "fields": [[f.name(), QVariant.typeToName(f.type())] for f in self.layer.fields()],
        }

    def draw_tiles(self, template, is_vector, max_zoom, box):
        """The colors in a picture of a box, which is in Web Mercator's metres."""
        source = f"type=xyz&url={template}&zmin=0&zmax={max_zoom}"
        if is_vector:
            layer = QgsVectorTileLayer(source, "tiles")
        else:
            layer = QgsRasterLayer(source, "tiles", "wms")
        settings = QgsMapSettings()
        settings.setLayers([layer])
        settings.setDestinationCrs(layer.crs())
        settings.setOutputSize(QSize(300, 300))
        settings.setExtent(QgsRectangle(*box))
        job = QgsMapRendererSequentialJob(settings)
        job.start()
        job.waitForFinished()
        image = job.renderedImage()
        return sorted({image.pixelColor(x, y).name() for x in range(300) for y in range(300)})

    def read(self):
        self.layer.reload()
        names = self.layer.fields().names()
        return [{name: plain(each[name]) for name in names} for each in self.layer.getFeatures()]

    def filter(self, expression):
        """Sets the layer's filter, and returns the `n` of each row, and the errors."""
        assert self.layer.setSubsetString(expression)
        rows = sorted(each["n"] for each in self.layer.getFeatures())
        QgsApplication.processEvents()
        return rows, self.layer.dataProvider().errors()

    def filter_file(self, path, expression):
        """QGIS tests each row itself, since GDAL would give the expression another meaning."""
        layer = QgsVectorLayer(path, "file", "ogr").materialize(QgsFeatureRequest())
        request = QgsFeatureRequest().setFilterExpression(expression)
        return sorted(each["n"] for each in layer.getFeatures(request))

    # Each of the next three saves its edit, and returns the errors that QGIS shows.
    def add(self, wkt, values):
        feature = QgsFeature(self.layer.fields())
        feature.setGeometry(self._drawn(wkt))
        for name, value in values.items():
            feature[name] = self._typed(name, value)
        self.layer.startEditing()
        self.layer.addFeature(feature)
        return self._save()

    def change(self, wkt, values):
        (feature,) = self.layer.getFeatures()
        self.layer.startEditing()
        self.layer.changeGeometry(feature.id(), self._drawn(wkt))
        for name, value in values.items():
            index = self.layer.fields().indexOf(name)
            self.layer.changeAttributeValue(feature.id(), index, self._typed(name, value))
        return self._save()

    def delete(self):
        (feature,) = self.layer.getFeatures()
        self.layer.startEditing()
        self.layer.deleteFeature(feature.id())
        return self._save()

    def _save(self):
        errors = [] if self.layer.commitChanges() else self.layer.commitErrors()
        self.layer.rollBack()
        return errors

    def _drawn(self, wkt):
        """The drawing tools give a geometry the layer's type."""
        return QgsGeometry.fromWkt(wkt).coerceToType(self.layer.wkbType())[0]

    def _typed(self, name, value):
        """A form gives a value its field's type."""
        kind = {QVariant.Date: QDate, QVariant.DateTime: QDateTime}.get(
            self.layer.fields().field(name).type()
        )
        if value is None:
            return NULL
        return kind.fromString(value, Qt.ISODate) if kind else value

    @staticmethod
    def _save_header(name, value):
        manager = QgsApplication.authManager()
        manager.setMasterPassword("for this test", True)
        config = QgsAuthMethodConfig("APIHeader")
        config.setName("cairn")
        config.setConfig(name, value)
        is_stored, config = manager.storeAuthenticationConfig(config)
        assert is_stored
        return config.id()


def main():
    application = QgsApplication([], False, sys.argv[1])
    application.initQgis()
    desktop = Desktop()
    for line in sys.stdin:
        method, *arguments = json.loads(line)
        print(json.dumps(getattr(desktop, method)(*arguments)), flush=True)


main()
