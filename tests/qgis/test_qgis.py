"""Headless QGIS as a client of a gateway."""

import os

import pytest
from qgis.core import QgsApplication, QgsFeatureRequest, QgsRectangle, QgsVectorLayer

from lab.network import Lab, cairn
from support import counter, grid_ids


@pytest.fixture(scope="module", autouse=True)
def application(tmp_path_factory):
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    application = QgsApplication([], False, str(tmp_path_factory.mktemp("profile")))
    application.initQgis()
    yield
    application.exitQgis()


@pytest.fixture
def nodes():
    with Lab() as lab:
        rows = (
            f"{x * 100 + y},{x / 10},{y / 10},{x % 7}\n" for x in range(100) for y in range(100)
        )
        (lab.directory / "grid.csv").write_text(
            "id,lon,lat,depth\n" + "".join(rows) + "10000,50,50,2.5"
        )
        cairn("import", lab.directory / "grid.csv", "--store", lab.directory / "store")
        origin = lab.origin(lab.directory / "store")
        yield origin, lab.proxy(origin)


def open_layer(gateway):
    source = f"url='{gateway.url}' typename='grid' restrictToRequestBBOX='1'"
    layer = QgsVectorLayer(source, "grid", "OAPIF")
    assert layer.isValid()
    assert layer.fields().field("depth").typeName().lower() in ("double", "real")
    return layer


def read(layer, *box):
    request = QgsFeatureRequest().setFilterRect(QgsRectangle(*box))
    return {int(feature["id"]) for feature in layer.getFeatures(request)}


@pytest.mark.parametrize("online", [True, False])
def test_it_opens_a_layer_reads_a_window_and_filters_it(nodes, online):
    origin, gateway = nodes
    box = (0.95, 0.95, 2.05, 2.05)
    if not online:
        gateway.items("grid", "bbox=0.5,0.5,2.5,2.5&limit=10000")
        origin.stop()
        gateway.wait_for_hops(None)
    layer = open_layer(gateway)
    assert read(layer, *box) == grid_ids(*box)
    assert layer.setSubsetString('"depth" IN (3, 4)')
    assert read(layer, *box) == {each for each in grid_ids(*box) if each // 100 % 7 in (3, 4)}
    assert counter(gateway, "cache.features") < 1000


def test_it_reports_a_half_cached_window(nodes):
    origin, gateway = nodes
    gateway.items("grid", "bbox=1,1,2,2&limit=10000")
    origin.stop()
    gateway.wait_for_hops(None)
    layer = open_layer(gateway)
    read(layer, 0.95, 0.95, 3.05, 2.05)
    QgsApplication.processEvents()
    assert layer.dataProvider().errors()
