/* Every layer of a source that GDAL opens. */
#include <cpl_conv.h>
#include <cpl_string.h>
#include <gdal.h>

#include "cli/log.h"
#include "import/column.h"
#include "import/fields.h"
#include "import/geometry.h"
#include "import/kml.h"
#include "import/osm_tags.h"
#include "import/rows.h"
#include "values/dbf.h"

struct dataset {
	struct import *import;
	GDALDatasetH handle;
	const char *driver;
	bool several;        /* more than one layer is wanted, so an empty one is passed over */
	struct fault damage; /* the first error that GDAL reported */
	unsigned warnings;
	struct kml kml;
	struct osm_tags tags;
};

/* A driver that meets damage reports it and carries on, so every report is caught here. */
static void CPL_STDCALL catch_report(CPLErr kind, CPLErrorNum number, const char *message)
{
	struct dataset *dataset = CPLGetErrorHandlerUserData();
	bool is_loss = kind >= CE_Failure ||
	               (kind == CE_Warning && strstr(message, "parsed incompletely"));

	if (is_loss && !dataset->damage.text[0])
		fault_set(&dataset->damage, "%s", *message ? message : "it is damaged");
	else if (kind == CE_Warning && dataset->warnings++ < 10)
		log_line("warning: GDAL: %s", message);
}

struct sheet {
	struct rows rows;
	OGRLayerH layer;
	OGRFeatureH feature;
};

static bool next_sheet_row(struct rows *rows)
{
	struct sheet *sheet = container_of(rows, struct sheet, rows);

	OGR_F_Destroy(sheet->feature);
	sheet->feature = OGR_L_GetNextFeature(sheet->layer);
	rows->cells.count = 0;
	rows->place++;
	for (int i = 0; sheet->feature && i < OGR_F_GetFieldCount(sheet->feature); i++)
		if (!vector_push(&rows->cells, bytes_of(OGR_F_GetFieldAsString(sheet->feature, i))))
			rows->problem = "out of memory";
	for (size_t i = 0; i < rows->cells.count; i++)
		if (!rows->cells.at[i].size)
			rows->cells.at[i] = workbook_result(rows->workbook, rows->place, i);
	return sheet->feature && !rows->problem;
}

static void rewind_sheet(struct rows *rows)
{
	OGR_L_ResetReading(container_of(rows, struct sheet, rows)->layer);
	rows->place = 0;
}

/* A spreadsheet has titles and typed-in coordinates as a text table does. */
static bool import_sheet(struct dataset *dataset, OGRLayerH source, const char *name)
{
	struct sheet sheet = { .rows = { next_sheet_row, rewind_sheet, .unit = "row" },
		               .layer = source };
	struct workbook_sheet workbook;
	bool imported;

	workbook_open(&workbook, GDALGetDescription(dataset->handle), dataset->driver,
	              OGR_L_GetName(source));
	sheet.rows.workbook = &workbook;
	imported = import_table(dataset->import, &sheet.rows, name, dataset->several);
	workbook_report(&workbook, &dataset->import->summary);
	workbook_close(&workbook);
	OGR_F_Destroy(sheet.feature);
	vector_free(&sheet.rows.cells);
	return imported;
}

static bool read_failed(void)
{
	return CPLGetLastErrorType() >= CE_Failure;
}

static OGRFeatureH next_feature(OGRLayerH source)
{
	CPLErrorReset();
	return OGR_L_GetNextFeature(source);
}

/* Takes over `feature`, the first. */
static bool write_features(struct dataset *dataset, struct layer_writer *layer, OGRLayerH source,
                           OGRFeatureH feature)
{
	/* Elsewhere the number is only the row's position, which the next export changes. */
	bool has_ids = *OGR_L_GetFIDColumn(source) || !strcmp(dataset->driver, "OSM");
	const char *wanted = dataset->import->id;
	bool wants_fid = wanted && !strcmp(wanted, OGR_L_GetFIDColumn(source));
	OGRCoordinateTransformationH transform;
	bool going = geometry_transform(
		layer, dataset->import->crs ? NULL : OGR_L_GetSpatialRef(source), &transform);

	layer->saw_id_field = wants_fid;
	for (layer->place = 1; going && feature && !read_failed(); layer->place++) {
		if (has_ids)
			put_format(wants_fid ? &layer->field_id : &layer->own_id, "%lld",
			           (long long)OGR_F_GetFID(feature));
		feature = kml_restore(&dataset->kml, feature);
		fields_write(layer, feature);
		if (!strcmp(dataset->driver, "OSM"))
			osm_tags_write(&dataset->tags, layer, feature);
		going = geometry_write(layer, OGR_F_StealGeometry(feature), transform) &&
		        layer_add_row(layer);
		OGR_F_Destroy(feature);
		feature = going ? next_feature(source) : NULL;
	}
	if (going && read_failed())
		going = layer_fail(layer, "%s", CPLGetLastErrorMsg());
	OGR_F_Destroy(feature);
	OCTDestroyCoordinateTransformation(transform);
	return going;
}

static bool import_layer(struct dataset *dataset, OGRLayerH source)
{
	static const char *const sheets[] = { "XLSX", "XLS", "ODS", "CSV" };
	struct import *import = dataset->import;
	const char *name = OGR_L_GetName(source);
	struct layer_writer layer;
	struct dbf_table dbf;
	OGRFeatureH first;
	bool imported;

	for (size_t i = 0; i < ARRAY_SIZE(sheets); i++)
		if (!strcmp(dataset->driver, sheets[i]))
			return import_sheet(dataset, source,
			                    GDALDatasetGetLayerCount(dataset->handle) == 1
			                            ? import->stem
			                            : name);
	if (import->place.lon)
		return fail(&import->fault,
		            "%s: --lon and --lat are for text tables and spreadsheets",
		            import->shown);
	kml_begin_layer(&dataset->kml, import, source);
	dbf_survey(&dbf, dataset->handle, source, &import->typing);
	first = next_feature(source);
	if (!first && !read_failed() && dataset->several) {
		dbf_free(&dbf);
		return true;
	}
	imported = layer_begin(&layer, import, name, "feature");
	layer.dbf = &dbf;
	for (int i = 0; imported && i < dbf.count; i++)
		imported = column_check_time(&dbf.fields[i], dbf_name(source, i), &layer);
	if (!imported)
		OGR_F_Destroy(first);
	imported = imported && write_features(dataset, &layer, source, first) && layer_end(&layer);
	dbf_report(&dbf, source, &import->summary);
	dbf_free(&dbf);
	layer_free(&layer);
	return imported;
}

/* The OSM driver piles up every layer's features unless it is told, once, which one is wanted. */
static bool import_alone(struct dataset *dataset, OGRLayerH source)
{
	const char *name = OGR_L_GetName(source);
	GDALDatasetH again;
	bool imported;

	if (strcmp(dataset->driver, "OSM") != 0)
		return import_layer(dataset, source);
	again = GDALOpenEx(GDALGetDescription(dataset->handle), GDAL_OF_VECTOR, NULL, NULL, NULL);
	if (!again)
		return fail(&dataset->import->fault, "%s: %s", dataset->import->shown,
		            CPLGetLastErrorMsg());
	GDALDatasetExecuteSQL(again, CPLSPrintf("SET interest_layers = %s", name), NULL, NULL);
	imported = import_layer(dataset, GDALDatasetGetLayerByName(again, name));
	osm_tags_end(&dataset->tags, dataset->import);
	dataset->tags = (struct osm_tags){ 0 };
	GDALClose(again);
	return imported;
}

static bool refuse_choice(struct dataset *dataset, const char *cause)
{
	struct import *import = dataset->import;

	fault_set(&import->fault, "%s: %s (--source-layer); it has:", import->shown, cause);
	for (int i = 0; i < GDALDatasetGetLayerCount(dataset->handle); i++)
		fault_set(&import->fault, "%s%s %s", import->fault.text, i ? "," : "",
		          OGR_L_GetName(GDALDatasetGetLayer(dataset->handle, i)));
	return false;
}

static bool import_layers(struct dataset *dataset)
{
	int count = GDALDatasetGetLayerCount(dataset->handle);
	struct import *import = dataset->import;
	OGRLayerH chosen;

	if (import->source_layer) {
		chosen = GDALDatasetGetLayerByName(dataset->handle, import->source_layer);
		return chosen ? import_alone(dataset, chosen)
		              : refuse_choice(dataset, "no layer has that name");
	}
	dataset->several = count > 1 || import->has_several;
	for (int i = 0; i < count; i++) {
		if (!import_alone(dataset, GDALDatasetGetLayer(dataset->handle, i)))
			return false;
		if (import->layer && import->layers > 1)
			return refuse_choice(dataset,
			                     "--layer names one layer, so choose which to import");
	}
	return import->layers || import->has_several ||
	       fail(&import->fault, "%s: it has no features", import->shown);
}

/* Left to itself, GDAL takes a server's landing page, or a layer's first page, for all there is. */
static GDALDatasetH open_server(const char *url)
{
	const char *items = strstr(url, "/items");
	bool is_whole = items && (!strcmp(items, "/items") || !strcmp(items, "/items?f=json"));
	int size = (int)(is_whole ? (size_t)(items - url) : strlen(url));
	GDALDatasetH server = NULL;

	if ((STARTS_WITH_CI(url, "http://") || STARTS_WITH_CI(url, "https://")) &&
	    (!items || is_whole))
		server = GDALOpenEx(CPLSPrintf("OAPIF:%.*s", size, url), GDAL_OF_VECTOR, NULL, NULL,
		                    NULL);
	if (server && !GDALDatasetGetLayerCount(server)) {
		GDALClose(server);
		server = NULL;
	}
	CPLErrorReset();
	return server;
}

/* Opens the copy of a KML file in its place, if it needs one. */
static bool reopen_kml(struct dataset *dataset, const char *path)
{
	VSIStatBufL about;

	if (strcmp(dataset->driver, "LIBKML") != 0 || VSIStatL(path, &about) ||
	    VSI_ISDIR(about.st_mode))
		return true;
	if (!kml_open(&dataset->kml, dataset->import, path))
		return false;
	if (!dataset->kml.copy)
		return true;
	GDALClose(dataset->handle);
	dataset->handle = GDALOpenEx(dataset->kml.copy, GDAL_OF_VECTOR, NULL, NULL, NULL);
	return dataset->handle || fail(&dataset->import->fault, "%s: GDAL cannot read its fields",
	                               dataset->import->shown);
}

bool import_dataset(struct import *import, const char *path)
{
	GDALDriverH driver = GDALIdentifyDriverEx(path, GDAL_OF_VECTOR, NULL, NULL);
	static const char *const no_header[] = { "HEADERS=NO", NULL };
	bool is_csv = driver && !strcmp(GDALGetDriverShortName(driver), "CSV");
	struct dataset dataset = { .import = import };
	bool imported;

	CPLSetConfigOption("OGR_XLSX_HEADERS", "DISABLE");
	CPLSetConfigOption("OGR_XLS_HEADERS", "DISABLE");
	CPLSetConfigOption("OGR_ODS_HEADERS", "DISABLE");
	CPLSetConfigOption("OGR_XLSX_FIELD_TYPES", "STRING");
	CPLSetConfigOption("OGR_XLS_FIELD_TYPES", "STRING");
	CPLSetConfigOption("OGR_ODS_FIELD_TYPES", "STRING");
	CPLSetConfigOption("SHAPE_ENCODING", import->encoding);
	dataset.handle = open_server(path);
	CPLPushErrorHandlerEx(catch_report, &dataset);
	if (!dataset.handle)
		dataset.handle = GDALOpenEx(path, GDAL_OF_VECTOR | GDAL_OF_VERBOSE_ERROR, NULL,
		                            is_csv ? no_header : NULL, NULL);
	if (!dataset.handle)
		CPLPopErrorHandler();
	if (!dataset.handle)
		return fail(&import->fault, "%s: GDAL cannot read it: %s", import->shown,
		            import->shown == import->source ||
		                            !strstr(CPLGetLastErrorMsg(), import->source)
		                    ? CPLGetLastErrorMsg()
		                    : "no driver takes it");
	dataset.driver = GDALGetDriverShortName(GDALGetDatasetDriver(dataset.handle));
	imported = !dataset.damage.text[0] && reopen_kml(&dataset, path) && import_layers(&dataset);
	GDALClose(dataset.handle);
	kml_close(&dataset.kml);
	CPLPopErrorHandler();
	if (dataset.damage.text[0] &&
	    (imported || !strstr(import->fault.text, dataset.damage.text)))
		return fail(&import->fault, "%s: GDAL cannot read all of it: %s", import->shown,
		            import->shown == import->source ||
		                            !strstr(dataset.damage.text, import->source) ||
		                            !strchr(import->source, ':')
		                    ? dataset.damage.text
		                    : "it reported an error");
	return imported;
}
