#include "import/kml.h"

#include <cpl_conv.h>
#include <cpl_string.h>
#include <cpl_vsi.h>
#include <ctype.h>
#include <gdal.h>

#include "base/text.h"
#include "cairn_limits.h"
#include "import/packed.h"

#define COPY_FOLDER "/vsimem/kml"
#define ALIAS "cairn_alias_"

enum {
	KML_MAX_BYTES = 1024 * MIB, /* GDAL's own limit */
	MAX_NAMES = DESCRIPTION_MAX_FIELDS * 4,
};

struct rewriter {
	struct kml *kml;
	struct buffer out;
	uint64_t placemark;
	bool is_mixed; /* this placemark has typed and untyped data, of which GDAL reads the first
	                */
	bool changed, too_many;
};

/* The fields that GDAL gives a placemark, or reads as something else. */
static bool is_reserved(const char *name)
{
	static const char words[] = " name description timestamp begin end altitudemode tessellate "
				    "extrude visibility draworder icon snippet heading tilt roll ";

	return strcasestr(words, CPLSPrintf(" %.32s ", name));
}

static bool needs_alias(const struct kml *kml, const char *name)
{
	for (const char *c = name; *c; c++)
		if (!isalnum((unsigned char)*c) && *c != '_')
			return true;
	vector_for_each(other, &kml->names)
		if (EQUAL(other->real, name))
			return true;
	return !*name || is_reserved(name) || STARTS_WITH_CI(name, ALIAS);
}

/* NULL if there are too many. */
static struct kml_name *find_name(struct kml *kml, const char *real)
{
	struct kml_name added = { 0 };

	vector_for_each(name, &kml->names)
		if (!strcmp(name->real, real))
			return name;
	if (kml->names.count == MAX_NAMES)
		return NULL;
	added.real = CPLStrdup(real);
	added.given =
		CPLStrdup(needs_alias(kml, added.real) ? CPLSPrintf(ALIAS "%zu", kml->names.count)
	                                               : added.real);
	if (vector_push(&kml->names, added))
		return &kml->names.at[kml->names.count - 1];
	CPLFree(added.real);
	CPLFree(added.given);
	return NULL;
}

/* A name that comes twice in one placemark is NAME_2 the second time. */
static void put_name(struct rewriter *rewriter, struct bytes spelled, bool is_value)
{
	char *raw = CPLStrdup(CPLSPrintf("%.*s", (int)MIN(spelled.size, KIB), spelled.data));
	char *text = CPLRecode(raw, utf8_valid(bytes_of(raw)) ? CPL_ENC_UTF8 : CPL_ENC_ISO8859_1,
	                       CPL_ENC_UTF8);
	char *real = CPLUnescapeString(text, NULL, CPLES_XML);
	struct kml_name *name = rewriter->too_many ? NULL : find_name(rewriter->kml, real);

	for (unsigned copy = 2; name && is_value && name->last_placemark == rewriter->placemark;
	     copy++)
		name = copy < 100 ? find_name(rewriter->kml, CPLSPrintf("%s_%u", real, copy))
		                  : NULL;
	if (name) {
		name->last_placemark = is_value ? rewriter->placemark : name->last_placemark;
		rewriter->changed |= !bytes_equal(spelled, bytes_of(name->given));
		put_text(&rewriter->out, name->given);
	}
	rewriter->too_many |= !name;
	CPLFree(real);
	CPLFree(text);
	CPLFree(raw);
}

/* `tag` is all from < to >. `element` begins with a slash for an end tag. */
static bool is_tag(struct bytes tag, const char *element)
{
	return bytes_skip(&tag, LITERAL("<")) && bytes_skip(&tag, bytes_of(element)) && tag.size &&
	       (isspace(tag.data[0]) || tag.data[0] == '>' || tag.data[0] == '/');
}

/* The value of the attribute `name`, as a part of `tag`; its data is NULL if there is none. */
static struct bytes name_in(struct bytes tag)
{
	for (size_t at = 0; at < tag.size; at++) {
		struct bytes before, rest = BYTES(tag.data + at + 1, tag.size - at - 1), value;

		if (tag.data[at] != '"' && tag.data[at] != '\'')
			continue;
		value = bytes_split(&rest, (char)tag.data[at]);
		before = bytes_trim(BYTES(tag.data, at));
		before = bytes_trim(BYTES(before.data, before.size - 1));
		if (before.size > 5 && isspace(before.data[before.size - 5]) &&
		    !memcmp(before.data + before.size - 4, "name", 4))
			return value;
		at += value.size + 1;
	}
	return BYTES(NULL, 0);
}

/* Takes text, a comment, a CDATA section or a tag off the front. */
static struct bytes take_token(struct bytes *rest)
{
	struct bytes probe = *rest, token;
	const char *closer = bytes_skip(&probe, LITERAL("<!--"))        ? "-->"
	                     : bytes_skip(&probe, LITERAL("<![CDATA[")) ? "]]>"
	                                                                : NULL;
	const uint8_t *end = NULL;
	uint8_t quote = 0;

	if (closer) {
		end = memmem(probe.data, probe.size, closer, 3);
		end = end ? end + 3 : NULL;
	} else if (rest->data[0] != '<') {
		end = memchr(rest->data, '<', rest->size);
	} else {
		for (const uint8_t *c = rest->data; !end && c < rest->data + rest->size; c++) {
			if (quote ? *c == quote : *c == '"' || *c == '\'')
				quote = quote ? 0 : *c;
			else if (!quote && *c == '>')
				end = c + 1;
		}
	}
	token = BYTES(rest->data, end ? (size_t)(end - rest->data) : rest->size);
	*rest = BYTES(rest->data + token.size, rest->size - token.size);
	return token;
}

/* `rest` follows the start of an ExtendedData element. */
static bool has_both_kinds(struct bytes rest)
{
	bool typed = false, untyped = false;

	while (rest.size) {
		struct bytes token = take_token(&rest);

		if (is_tag(token, "/ExtendedData") || is_tag(token, "ExtendedData"))
			break;
		typed |= is_tag(token, "SchemaData");
		untyped |= is_tag(token, "Data");
	}
	return typed && untyped;
}

static void put_token(struct rewriter *rewriter, struct bytes token)
{
	bool is_typed = is_tag(token, "SimpleData"), is_value = is_typed || is_tag(token, "Data");
	struct bytes name =
		is_value || is_tag(token, "SimpleField") ? name_in(token) : BYTES(NULL, 0);
	struct buffer *out = &rewriter->out;

	if (rewriter->is_mixed && is_typed && name.data) {
		put_text(out, "<Data name=\"");
		put_name(rewriter, name, true);
		put_text(out, token.data[token.size - 2] == '/' ? "\"/>" : "\"><value>");
	} else if (rewriter->is_mixed && is_tag(token, "/SimpleData")) {
		put_text(out, "</value></Data>");
	} else if (name.data) {
		size_t before = (size_t)(name.data - token.data);

		put_bytes(out, BYTES(token.data, before));
		put_name(rewriter, name, is_value);
		put_bytes(out, BYTES(name.data + name.size, token.size - before - name.size));
	} else if (!rewriter->is_mixed ||
	           !(is_tag(token, "SchemaData") || is_tag(token, "/SchemaData"))) {
		put_bytes(out, token);
	}
}

static bool copy_document(struct rewriter *rewriter, const char *from, const char *to)
{
	GByte *data = NULL;
	vsi_l_offset size = 0;
	bool copied = VSIIngestFile(NULL, from, &data, &size, KML_MAX_BYTES);
	VSILFILE *out;

	buffer_clear(&rewriter->out);
	for (struct bytes rest = BYTES(data, copied ? size : 0); rest.size;) {
		struct bytes token = take_token(&rest);

		if (is_tag(token, "ExtendedData")) {
			rewriter->placemark++;
			rewriter->is_mixed = has_both_kinds(rest);
			rewriter->changed |= rewriter->is_mixed;
		}
		put_token(rewriter, token);
	}
	VSIFree(data);
	out = copied && !rewriter->out.failed ? VSIFOpenL(to, "wb") : NULL;
	if (!out)
		return false;
	copied = VSIFWriteL(buffer_bytes(&rewriter->out).data, 1, rewriter->out.size, out) ==
	         rewriter->out.size;
	return !VSIFCloseL(out) && copied;
}

static bool copy_archive(struct rewriter *rewriter, const char *path)
{
	char *inside = packed_inside(path, PACKING_ZIP), **names = VSIReadDirRecursive(inside);
	bool copied = true;

	for (char **name = names; copied && name && *name; name++) {
		char *from = CPLStrdup(CPLSPrintf("%s/%s", inside, *name));
		char *to = CPLStrdup(CPLSPrintf("/vsizip/%s/%s", rewriter->kml->copy, *name));

		copied = !EQUAL(CPLGetExtension(*name), "kml") || copy_document(rewriter, from, to);
		CPLFree(to);
		CPLFree(from);
	}
	CSLDestroy(names);
	CPLFree(inside);
	return copied;
}

static void drop_copy(struct kml *kml)
{
	if (kml->copy)
		VSIUnlink(kml->copy);
	CPLFree(kml->copy);
	kml->copy = NULL;
}

bool kml_open(struct kml *kml, struct import *import, const char *path)
{
	static unsigned copies; /* GDAL remembers what an archive held by its path */
	struct rewriter rewriter = { .kml = kml, .placemark = 1 };
	bool is_archive = packing_of(path) == PACKING_ZIP, copied;

	/* A layer with no name of its own is named after the file. */
	kml->copy = CPLStrdup(CPLSPrintf(COPY_FOLDER "%u/%s.%s", copies++, CPLGetBasename(path),
	                                 is_archive ? "kmz" : "kml"));
	copied = is_archive ? copy_archive(&rewriter, path)
	                    : copy_document(&rewriter, path, kml->copy);
	buffer_free(&rewriter.out);
	if (!rewriter.changed)
		drop_copy(kml);
	if (rewriter.too_many)
		return fail(&import->fault,
		            "%s: it has over %d names of fields, or 99 of one name in a placemark, "
		            "which is the limit",
		            import->shown, MAX_NAMES);
	return copied || fail(&import->fault, "%s: it cannot be read: %s", import->shown,
	                      CPLGetLastErrorMsg());
}

static void end_layer(struct kml *kml)
{
	if (kml->fields)
		OGR_FD_Release(kml->fields);
	CPLFree(kml->places);
	kml->fields = NULL;
	kml->places = NULL;
}

void kml_close(struct kml *kml)
{
	end_layer(kml);
	drop_copy(kml);
	vector_for_each(name, &kml->names) {
		CPLFree(name->real);
		CPLFree(name->given);
	}
	vector_free(&kml->names);
}

/* One of the fields that GDAL reads. */
struct column {
	const char *real;
	int twin;              /* the placemark's own field of the same name; -1 for none */
	bool is_used, differs; /* from its twin, in some placemark */
};

/* GDAL fills in three of a placemark's fields when the file does not. */
static bool is_given(OGRFeatureH feature, int index)
{
	const char *name = OGR_Fld_GetNameRef(OGR_F_GetFieldDefnRef(feature, index));
	int unset = EQUAL(name, "extrude") ? 0 : -1;

	return OGR_F_IsFieldSetAndNotNull(feature, index) &&
	       (!(EQUAL(name, "extrude") || EQUAL(name, "tessellate") ||
	          EQUAL(name, "visibility")) ||
	        OGR_F_GetFieldAsInteger(feature, index) != unset);
}

static bool differs_from_twin(OGRFeatureH feature, int index, int twin)
{
	OGRFieldType type = OGR_Fld_GetType(OGR_F_GetFieldDefnRef(feature, index));
	char *own;
	bool differs;

	if (twin < 0 || !is_given(feature, twin))
		return false;
	if (!OGR_F_IsFieldSetAndNotNull(feature, index))
		return type != OGR_Fld_GetType(OGR_F_GetFieldDefnRef(feature, twin));
	own = CPLStrdup(OGR_F_GetFieldAsString(feature, twin));
	differs = strcmp(own, OGR_F_GetFieldAsString(feature, index)) != 0;
	CPLFree(own);
	return differs;
}

static void survey_columns(OGRLayerH layer, struct column *columns, int count)
{
	for (OGRFeatureH feature; (feature = OGR_L_GetNextFeature(layer)); OGR_F_Destroy(feature)) {
		for (int i = 0; i < count; i++) {
			columns[i].is_used |= OGR_F_IsFieldSetAndNotNull(feature, i);
			columns[i].differs |= differs_from_twin(feature, i, columns[i].twin);
		}
	}
	OGR_L_ResetReading(layer);
}

static void add_field(OGRFeatureDefnH fields, const char *name, OGRFieldDefnH like)
{
	OGRFieldDefnH field = OGR_Fld_Create(name, like ? OGR_Fld_GetType(like) : OFTString);

	OGR_Fld_SetSubType(field, like ? OGR_Fld_GetSubType(like) : OFSTNone);
	OGR_FD_AddFieldDefn(fields, field);
	OGR_Fld_Destroy(field);
}

/* GDAL drops the values of a field that no schema of the layer declares. */
static void add_missing(const struct kml *kml, OGRFeatureDefnH read)
{
#if GDAL_VERSION_NUM < GDAL_COMPUTE_VERSION(3, 9, 0) /* since when a layer's fields are sealed */
	vector_for_each(name, &kml->names)
		if (OGR_FD_GetFieldIndex(read, name->given) < 0)
			add_field(read, name->given, NULL);
#endif
}

static bool is_taken(const struct column *columns, int count, const char *name)
{
	for (int i = 0; i < count; i++)
		if (!strcmp(columns[i].real, name))
			return true;
	return false;
}

/* A field shares the place of the placemark's own if no value is lost by that. */
static void place_column(struct kml *kml, struct import *import, struct column *columns,
                         OGRFeatureDefnH read, int index)
{
	OGRFieldDefnH field = OGR_FD_GetFieldDefn(read, index);
	const struct column *column = &columns[index];
	struct column *twin = column->twin < 0 ? NULL : &columns[column->twin];
	char name[64];

	if (twin && (!column->is_used || (!column->differs && !twin->differs))) {
		if (!column->is_used)
			return;
		kml->places[index] = kml->places[column->twin];
		OGR_Fld_SetType(OGR_FD_GetFieldDefn(kml->fields, kml->places[index]),
		                OGR_Fld_GetType(field));
		twin->differs = true; /* so that no other takes the same place */
		return;
	}
	kml->places[index] = OGR_FD_GetFieldCount(kml->fields);
	if (!twin || strcmp(twin->real, column->real) != 0) {
		add_field(kml->fields, column->real, field);
		return;
	}
	for (unsigned copy = 2; copy == 2 || is_taken(columns, OGR_FD_GetFieldCount(read), name);
	     copy++)
		snprintf(name, sizeof(name), "%s_%u", column->real, copy);
	add_field(kml->fields, name, field);
	put_format(&import->summary, "the field '%s' is renamed '%s': placemarks have their own\n",
	           column->real, name);
}

void kml_begin_layer(struct kml *kml, struct import *import, OGRLayerH layer)
{
	OGRFeatureDefnH read = OGR_L_GetLayerDefn(layer);
	int declared = OGR_FD_GetFieldCount(read), count;
	struct column *columns;

	end_layer(kml);
	add_missing(kml, read);
	count = OGR_FD_GetFieldCount(read);
	if (!kml->copy && count == declared)
		return;
	columns = CPLCalloc((size_t)count, sizeof(*columns));
	for (int i = 0; i < count; i++) {
		const char *given = OGR_Fld_GetNameRef(OGR_FD_GetFieldDefn(read, i));
		size_t number = STARTS_WITH(given, ALIAS) ? strtoul(given + strlen(ALIAS), NULL, 10)
		                                          : SIZE_MAX;
		const char *real = number < kml->names.count ? kml->names.at[number].real : given;
		int twin =
			real != given && is_reserved(real) ? OGR_FD_GetFieldIndex(read, real) : -1;

		columns[i] = (struct column){ .real = real, .twin = twin < i ? twin : -1 };
	}
	survey_columns(layer, columns, count);
	kml->fields = OGR_FD_Create("");
	OGR_FD_Reference(kml->fields);
	kml->places = CPLCalloc((size_t)count, sizeof(*kml->places));
	for (int i = 0; i < count; i++) {
		kml->places[i] = -1;
		if (i < declared || columns[i].is_used)
			place_column(kml, import, columns, read, i);
	}
	CPLFree(columns);
}

OGRFeatureH kml_restore(const struct kml *kml, OGRFeatureH feature)
{
	OGRFeatureH restored;

	if (!feature || !kml->fields)
		return feature;
	restored = OGR_F_Create(kml->fields);
	for (int i = 0; i < OGR_F_GetFieldCount(feature); i++) {
		int place = kml->places[i];

		/* Of two that share a place, the file's field comes later and sets the type. */
		if (place >= 0 && OGR_F_IsFieldSetAndNotNull(feature, i) &&
		    OGR_Fld_GetType(OGR_F_GetFieldDefnRef(feature, i)) ==
		            OGR_Fld_GetType(OGR_FD_GetFieldDefn(kml->fields, place)))
			OGR_F_SetFieldRaw(restored, place, OGR_F_GetRawFieldRef(feature, i));
	}
	OGR_F_SetGeometryDirectly(restored, OGR_F_StealGeometry(feature));
	OGR_F_Destroy(feature);
	return restored;
}
