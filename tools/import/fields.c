#include "import/fields.h"

#include <stdio.h>

#include "base/json_write.h"
#include "base/text.h"
#include "import/declared.h"
#include "import/text_file.h"
#include "values/dbf.h"

/* A Shapefile that does not say otherwise is most often in the Western code page. */
static void put_any_text(struct layer_writer *layer, struct buffer *out, const char *text)
{
	const char *encoding = layer->import->encoding ? layer->import->encoding : "WINDOWS-1252";
	struct buffer decoded = { 0 };
	size_t good;

	if (utf8_valid(bytes_of(text))) {
		put_json_string(out, bytes_of(text));
	} else {
		put_json_string(out, text_decode(&decoded, bytes_of(text), encoding, &good)
		                             ? buffer_bytes(&decoded)
		                             : bytes_of(text));
		layer_tally(layer, &layer->recoded);
	}
	buffer_free(&decoded);
}

static void put_string(struct layer_writer *layer, struct buffer *out, const char *text,
                       bool is_json)
{
	json_object *value = is_json ? json_tokener_parse(text) : NULL;

	if (!value)
		put_any_text(layer, out, text);
	else if (json_write(out, value))
		layer_tally(layer, &layer->not_finite);
	json_object_put(value);
}

/* A whole value keeps its point, so that clients still see a real. */
static void put_real(struct layer_writer *layer, struct buffer *out, double value, bool is_single)
{
	char text[32];

	if (!isfinite(value)) {
		layer_tally(layer, &layer->not_finite);
		put_text(out, "null");
		return;
	}
	for (int digits = 1; is_single && digits <= 9; digits++) {
		snprintf(text, sizeof(text), "%.*g", digits, value);
		if (strtof(text, NULL) == (float)value) {
			value = strtod(text, NULL);
			break;
		}
	}
	put_number(out, value);
	if (value == floor(value) && fabs(value) < 1e15)
		put_text(out, ".0");
}

static void put_integer(struct buffer *out, long long value, bool is_boolean)
{
	if (is_boolean) {
		put_text(out, value ? "true" : "false");
		return;
	}
	if (value < 0)
		put_u8(out, '-');
	put_unsigned(out, value < 0 ? -(uint64_t)value : (uint64_t)value);
}

static void put_time(struct buffer *out, OGRFeatureH feature, int index, OGRFieldType type)
{
	int year, month, day, hour, minute, zone;
	float second;

	OGR_F_GetFieldAsDateTimeEx(feature, index, &year, &month, &day, &hour, &minute, &second,
	                           &zone);
	put_u8(out, '"');
	if (type != OFTTime)
		put_format(out, "%04d-%02d-%02d%s", year, month, day, type == OFTDate ? "" : "T");
	if (type != OFTDate && second == floorf(second))
		put_format(out, "%02d:%02d:%02.0f", hour, minute, (double)second);
	else if (type != OFTDate)
		put_format(out, "%02d:%02d:%06.3f", hour, minute, (double)second);
	/* GDAL counts quarter hours from 100; 0 and 1 are an unknown zone. */
	if (type == OFTDateTime && zone == 100)
		put_u8(out, 'Z');
	else if (type == OFTDateTime && zone > 1)
		put_format(out, "%c%02d:%02d", zone < 100 ? '-' : '+', abs(zone - 100) / 4,
		           abs(zone - 100) % 4 * 15);
	put_u8(out, '"');
}

static void put_list(struct layer_writer *layer, struct buffer *out, OGRFeatureH feature, int index,
                     OGRFieldDefnH field)
{
	OGRFieldSubType subtype = OGR_Fld_GetSubType(field);
	const OGRField *raw = OGR_F_GetRawFieldRef(feature, index);
	OGRFieldType type = OGR_Fld_GetType(field);

	put_u8(out, '[');
	/* Every kind of list has its count in the same place. */
	for (int i = 0; i < raw->IntegerList.nCount; i++) {
		if (i)
			put_u8(out, ',');
		if (type == OFTIntegerList)
			put_integer(out, raw->IntegerList.paList[i], subtype == OFSTBoolean);
		else if (type == OFTInteger64List)
			put_integer(out, raw->Integer64List.paList[i], false);
		else if (type == OFTRealList)
			put_real(layer, out, raw->RealList.paList[i], subtype == OFSTFloat32);
		else
			put_any_text(layer, out, raw->StringList.paList[i]);
	}
	put_u8(out, ']');
}

static void put_value(struct layer_writer *layer, struct buffer *out, OGRFeatureH feature,
                      int index, OGRFieldDefnH field)
{
	OGRFieldSubType subtype = OGR_Fld_GetSubType(field);
	OGRFieldType type = OGR_Fld_GetType(field);

	if (!OGR_F_IsFieldSetAndNotNull(feature, index))
		put_text(out, "null");
	else if (type == OFTInteger || type == OFTInteger64)
		put_integer(out, OGR_F_GetFieldAsInteger64(feature, index), subtype == OFSTBoolean);
	else if (type == OFTReal)
		put_real(layer, out, OGR_F_GetFieldAsDouble(feature, index),
		         subtype == OFSTFloat32);
	else if (type == OFTDate || type == OFTTime || type == OFTDateTime)
		put_time(out, feature, index, type);
	else if (type == OFTIntegerList || type == OFTInteger64List || type == OFTRealList ||
	         type == OFTStringList)
		put_list(layer, out, feature, index, field);
	else /* Binary comes as hexadecimal. */
		put_string(layer, out, OGR_F_GetFieldAsString(feature, index), subtype == OFSTJSON);
}

static void write_field(struct layer_writer *layer, OGRFeatureH feature, int index,
                        OGRFieldDefnH field, struct bytes name)
{
	struct buffer *out = layer_begin_property(layer, name), spelling = { 0 };
	bool respelled = layer->dbf && !declared_as_text(&layer->last, name) &&
	                 dbf_put(layer->dbf, out, feature, index);

	put_value(layer, respelled ? &spelling : out, feature, index, field);
	out->failed |= spelling.failed;
	layer_end_respelled(layer, buffer_bytes(&spelling));
	buffer_free(&spelling);
}

void fields_write(struct layer_writer *layer, OGRFeatureH feature)
{
	for (int index = 0; index < OGR_F_GetFieldCount(feature); index++) {
		OGRFieldDefnH field = OGR_F_GetFieldDefnRef(feature, index);

		write_field(layer, feature, index, field, bytes_of(OGR_Fld_GetNameRef(field)));
	}
}
