#include "values/dbf.h"

#include <cpl_conv.h>
#include <cpl_string.h>
#include <cpl_vsi.h>
#include <stdlib.h>

#include "base/text.h"
#include "values/code_page.h"

enum {
	DESCRIPTOR_BYTES = 32,
	DESCRIPTOR_TYPE = 11,
	/* Reading ahead stops here unless some field has held only dates. */
	FIRST_ROWS = 1000,
	SAMPLE_BYTES = 4096,
};

static OGRFieldDefnH field_at(OGRLayerH layer, int index)
{
	return OGR_FD_GetFieldDefn(OGR_L_GetLayerDefn(layer), index);
}

struct bytes dbf_name(OGRLayerH layer, int index)
{
	return bytes_of(OGR_Fld_GetNameRef(field_at(layer, index)));
}

/* GDAL 3.6 does not tell a logical field from one letter of text, but the file's header does. */
static void find_logical_fields(struct dbf_table *table, GDALDatasetH dataset, OGRLayerH layer)
{
	char **files = GDALGetFileList(dataset);
	uint8_t descriptor[DESCRIPTOR_BYTES];
	VSILFILE *in = NULL;

	for (char **file = files; !in && file && *file; file++)
		if (EQUAL(CPLGetExtension(*file), "dbf") &&
		    EQUAL(CPLGetBasename(*file), OGR_L_GetName(layer)))
			in = VSIFOpenL(*file, "rb");
	CSLDestroy(files);
	if (!in)
		return;
	for (int i = -1; i < table->count && VSIFReadL(descriptor, sizeof(descriptor), 1, in); i++)
		if (i >= 0 && descriptor[DESCRIPTOR_TYPE] == 'L' &&
		    OGR_Fld_GetType(field_at(layer, i)) == OFTString)
			table->fields[i].type = TYPE_BOOLEAN;
	VSIFCloseL(in);
}

/* Gathers text as the file has it. `as_latin1` says that GDAL has recoded it from that. */
static void add_sample(struct buffer *sample, struct bytes text, bool as_latin1)
{
	size_t ascii = 0;

	while (ascii < text.size && text.data[ascii] < 0x80)
		ascii++;
	if (ascii == text.size || sample->size > SAMPLE_BYTES || as_latin1 != utf8_valid(text))
		return;
	for (size_t i = 0; i < text.size; i++) {
		uint8_t byte = text.data[i];

		if (as_latin1 && byte >= 0x80)
			byte = (uint8_t)(byte << 6 | (text.data[++i] & 0x3f));
		put_u8(sample, byte);
	}
	put_u8(sample, '\n');
}

/* Returns whether any field may yet be one of dates. */
static bool note_row(struct dbf_table *table, OGRFeatureH feature, uint64_t place,
                     struct buffer *sample, bool as_latin1)
{
	bool any = false;

	for (int i = 0; i < table->count; i++) {
		struct typing *field = &table->fields[i];
		struct bytes text;

		if (field->type || OGR_Fld_GetType(OGR_F_GetFieldDefnRef(feature, i)) != OFTString)
			continue;
		text = bytes_of(OGR_F_GetFieldAsString(feature, i));
		typing_note(field, bytes_trim(text), false, place);
		add_sample(sample, text, as_latin1);
		any |= field->dates && !field->first_not_date;
	}
	return any;
}

void dbf_survey(struct dbf_table *table, GDALDatasetH dataset, OGRLayerH layer,
                const struct typing_flags *flags)
{
	const char *geometry[] = { "OGR_GEOMETRY", NULL }, *encoding;
	int count = OGR_FD_GetFieldCount(OGR_L_GetLayerDefn(layer));
	struct buffer sample = { 0 };
	OGRFeatureH feature;
	bool going = true;

	*table = (struct dbf_table){ 0 };
	if (!EQUAL(GDALGetDriverShortName(GDALGetDatasetDriver(dataset)), "ESRI Shapefile") ||
	    count <= 0)
		return;
	table->fields = calloc((size_t)count, sizeof(*table->fields));
	table->count = table->fields ? count : 0;
	encoding = GDALGetMetadataItem(layer, "SOURCE_ENCODING", "SHAPEFILE");
	find_logical_fields(table, dataset, layer);
	OGR_L_SetIgnoredFields(layer, geometry);
	for (uint64_t place = 1; going && (feature = OGR_L_GetNextFeature(layer)); place++) {
		going = note_row(table, feature, place, &sample,
		                 encoding && EQUAL(encoding, "ISO-8859-1")) ||
		        place < FIRST_ROWS;
		OGR_F_Destroy(feature);
	}
	OGR_L_SetIgnoredFields(layer, NULL);
	OGR_L_ResetReading(layer);
	/* A text field of digits was declared as text, so only dates are looked for. */
	for (int i = 0; i < table->count; i++)
		if (table->fields[i].dates)
			typing_choose(&table->fields[i], dbf_name(layer, i), flags, MARK_POINT,
			              false);
	if (sample.size && !CPLGetConfigOption("SHAPE_ENCODING", NULL))
		table->likely_encoding = utf8_valid(buffer_bytes(&sample))
		                                 ? "UTF-8"
		                                 : code_page_guess(buffer_bytes(&sample));
	buffer_free(&sample);
}

void dbf_free(struct dbf_table *table)
{
	free(table->fields);
}

bool dbf_put(struct dbf_table *table, struct buffer *out, OGRFeatureH feature, int index)
{
	const char *text;

	if (index >= table->count || !table->fields[index].type ||
	    !OGR_F_IsFieldSetAndNotNull(feature, index))
		return false;
	text = OGR_F_GetFieldAsString(feature, index);
	if (table->fields[index].type == TYPE_BOOLEAN && *text && strchr("TtYy1FfNn0", *text))
		text = strchr("TtYy1", *text) ? "true" : "false";
	typing_put(&table->fields[index], out, bytes_trim(bytes_of(text)));
	return true;
}

void dbf_report(const struct dbf_table *table, OGRLayerH layer, struct buffer *summary)
{
	for (int i = 0; i < table->count; i++)
		typing_report(&table->fields[i], summary, dbf_name(layer, i), "feature");
	if (table->likely_encoding)
		put_format(summary, "  if its letters are wrong, try --encoding %s\n",
		           table->likely_encoding);
}
