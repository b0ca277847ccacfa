#include "import/layer.h"

#include <cpl_string.h>
#include <ctype.h>
#include <inttypes.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <strings.h>
#include <time.h>
#include <unistd.h>

#include "base/datetime.h"
#include "base/text.h"
#include "cli/log.h"
#include "edit/rules.h"
#include "geo/shape.h"
#include "import/declared.h"
#include "store/layer_admin.h"
#include "tree/feature.h"

enum {
	PROGRESS_ROWS = 256, /* between looks at the clock */
	PROGRESS_LOG_S = 5,
};

void layer_fault(struct layer_writer *layer, const char *format, ...)
{
	struct fault cause;
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(cause.text, sizeof(cause.text), format, arguments);
	va_end(arguments);
	fault_set(&layer->import->fault, "%s: %s %" PRIu64 ": %s", layer->import->shown,
	          layer->unit, layer->place, cause.text);
}

void layer_tally(struct layer_writer *layer, struct tally *tally)
{
	if (tally->count < ARRAY_SIZE(tally->places))
		tally->places[tally->count] = layer->place;
	tally->count++;
}

void put_quoted_name(struct buffer *out, const char *name)
{
	put_u8(out, '\'');
	put_printable(out, bytes_of(name));
	put_u8(out, '\'');
}

const char *import_name_layer(struct import *import, const char *wanted)
{
	char name[LAYER_NAME_MAX_BYTES + 16];
	struct bytes rest = bytes_of(wanted);
	size_t size = 0, length;

	if (import->layer)
		return import->layer;
	for (; rest.size; rest = BYTES(rest.data + length, rest.size - length)) {
		bool is_allowed =
			utf8_length(rest) && rest.data[0] >= ' ' && !strchr("/\x7f", rest.data[0]);

		length = MAX(utf8_length(rest), 1);
		if (size + length > LAYER_NAME_MAX_BYTES)
			break;
		memcpy(name + size, is_allowed ? (const char *)rest.data : "-", length);
		size += length;
	}
	name[size] = 0;
	if (size <= 2 && strspn(name, ".") == size)
		size = (size_t)snprintf(name, sizeof(name), "layer");
	for (unsigned copy = 2; CSLFindStringCaseSensitive(import->layer_names, name) >= 0; copy++)
		snprintf(name + size, sizeof(name) - size, " (#%u)", copy);
	if (strcmp(name, wanted) != 0) {
		put_quoted_name(&import->summary, wanted);
		put_format(
			&import->summary,
			" is renamed '%s': a layer's name is short, is its own, and has no slash\n",
			name);
	}
	import->layer_names = CSLAddString(import->layer_names, name);
	return import->layer_names[CSLCount(import->layer_names) - 1];
}

bool layer_begin(struct layer_writer *layer, struct import *import, const char *name,
                 const char *unit)
{
	*layer = (struct layer_writer){ .import = import,
		                        .name = import_name_layer(import, name),
		                        .unit = unit,
		                        .crs_is_known = import->crs };
	if (!draft_begin_layer(import->draft, layer->name, &import->fault) ||
	    !draft_last_description(import->draft, &layer->last, &import->fault))
		return false;
	if (layer->last.tile_set.size)
		return fail(&import->fault,
		            "'%s' is a tile set; give --tiles to update it, or choose another name "
		            "(--layer)",
		            layer->name);
	layer->last.rules.is_dropped = false; /* an import brings the name back */
	if (import->time)
		layer->last.time_field = bytes_of(import->time);
	survey_keep_rules(&layer->survey, &layer->last);
	return import->overwrites_edits
	               ? draft_forget_edits(import->draft, &layer->edits, &import->fault)
	               : draft_hold_edited(import->draft, &import->fault);
}

struct buffer *layer_begin_property(struct layer_writer *layer, struct bytes name)
{
	put_u8(&layer->properties, layer->properties.size ? ',' : '{');
	put_json_string(&layer->properties, name);
	put_u8(&layer->properties, ':');
	layer->value_at = layer->properties.size;
	layer->property = name;
	return &layer->properties;
}

static bool is_time_or_null(struct bytes json)
{
	struct instant instant;

	return bytes_equal(json, LITERAL("null")) ||
	       (json.size > 2 && json.data[0] == '"' &&
	        instant_parse(&instant, BYTES(json.data + 1, json.size - 2)));
}

static struct bytes bytes_from(const struct buffer *buffer, size_t at)
{
	return BYTES(buffer_bytes(buffer).data + at, buffer->size - at);
}

/* Returns the spelling as it stands in layer->spelled. */
static struct bytes keep_spelling(struct layer_writer *layer, struct bytes spelling)
{
	size_t at;

	put_bytes(&layer->spelled, BYTES(layer->properties.data + layer->spelled_size,
	                                 layer->value_at - layer->spelled_size));
	layer->spelled_size = layer->properties.size;
	at = layer->spelled.size;
	put_bytes(&layer->spelled, spelling);
	declared_convert(&layer->last, layer->property, &layer->spelled, at);
	layer->properties.failed |= layer->spelled.failed;
	return bytes_from(&layer->spelled, at);
}

void layer_end_property(struct layer_writer *layer)
{
	layer_end_respelled(layer, LITERAL(""));
}

void layer_end_respelled(struct layer_writer *layer, struct bytes spelling)
{
	struct bytes wanted = bytes_of(layer->import->id ? layer->import->id : "id"), value;

	declared_convert(&layer->last, layer->property, &layer->properties, layer->value_at);
	if (layer->properties.failed)
		return;
	value = bytes_from(&layer->properties, layer->value_at);
	spelling = spelling.size ? keep_spelling(layer, spelling) : value;
	survey_property(&layer->survey, layer->property, value);
	if (layer->last.time_field.size && bytes_equal(layer->property, layer->last.time_field) &&
	    !is_time_or_null(value))
		layer_tally(layer, &layer->not_time);
	if (layer->property.size == wanted.size &&
	    !strncasecmp((const char *)layer->property.data, (const char *)wanted.data,
	                 wanted.size) &&
	    (!layer->field_id.size || bytes_equal(layer->property, wanted))) {
		buffer_clear(&layer->field_id);
		put_bytes(&layer->field_id, spelling);
		layer->saw_id_field = true;
	}
}

/* The same row gets the same id in every import, wherever in the file it has moved to. */
static uint64_t content_id(struct layer_writer *layer)
{
	buffer_clear(&layer->feature);
	put_bytes(&layer->feature, buffer_bytes(&layer->geometry));
	put_bytes(&layer->feature, buffer_bytes(&layer->spelled));
	put_bytes(&layer->feature, bytes_from(&layer->properties, layer->spelled_size));
	return feature_fingerprint(buffer_bytes(&layer->feature)) & MADE_ID_MASK;
}

/* How many rows have wanted this id so far, the present one too. */
static uint64_t count_repeat(struct layer_writer *layer, struct bytes id)
{
	uint64_t key = feature_fingerprint(id);
	uint64_t *count = table_get(&layer->repeats, key);

	if (!count) {
		count = malloc(sizeof(*count));
		if (!count || !table_put(&layer->repeats, key, count)) {
			free(count);
			return 0;
		}
		*count = 1;
	}
	return ++*count;
}

static enum draft_added add_as(struct layer_writer *layer, struct bytes id)
{
	struct import *import = layer->import;
	enum draft_added added;
	uint32_t serial;

	buffer_clear(&layer->feature);
	feature_write(&layer->feature, id, buffer_bytes(&layer->geometry),
	              buffer_bytes(&layer->properties));
	if (layer->feature.failed || layer->geometry.failed || layer->properties.failed ||
	    layer->id.failed) {
		layer_fault(layer, "out of memory");
		return DRAFT_FAILED;
	}
	if (!rules_check_row(&layer->last, buffer_bytes(&layer->feature), &import->fault)) {
		layer_fault(layer,
		            "%s To replace the layer and its rules, use 'cairn layer drop' first.",
		            import->fault.text);
		return DRAFT_FAILED;
	}
	added = draft_add(import->draft, buffer_bytes(&layer->feature), &serial, &import->fault);
	if (added == DRAFT_ADDED)
		survey_feature(&layer->survey, serial, buffer_bytes(&layer->feature));
	else if (added == DRAFT_HELD)
		survey_skip(&layer->survey);
	else if (added == DRAFT_FAILED)
		layer_fault(layer, "%s", import->fault.text);
	return added;
}

/* A second "a" becomes "a~2". An id made from the content stays a number. */
static enum draft_added add_repeat(struct layer_writer *layer, uint64_t made_id)
{
	struct bytes first = buffer_bytes(&layer->id);
	uint64_t count = count_repeat(layer, first);
	char id[FEATURE_ID_MAX_BYTES + 32];
	bool quoted = first.data[0] == '"';

	if (!count) {
		layer_fault(layer, "out of memory");
		return DRAFT_FAILED;
	}
	if (made_id)
		snprintf(id, sizeof(id), "%" PRIu64,
		         (uint64_t)mix64(made_id + count) & MADE_ID_MASK);
	else
		snprintf(id, sizeof(id), "\"%.*s~%" PRIu64 "\"", (int)first.size - 2 * quoted,
		         first.data + quoted, count);
	return add_as(layer, bytes_of(id));
}

struct ranger {
	struct shape_visitor visitor;
	bool any;
};

static bool note_position(struct shape_visitor *visitor, struct point a, struct point b,
                          bool in_ring)
{
	container_of(visitor, struct ranger, visitor)->any = true;
	return false;
}

static bool check_geometry(struct layer_writer *layer)
{
	struct ranger ranger = { .visitor.edge = note_position };

	if (!layer->geometry.size)
		put_text(&layer->geometry, "null");
	if (shape_scan(buffer_bytes(&layer->geometry), &ranger.visitor) == SHAPE_MALFORMED)
		return layer_fail(layer,
		                  "its geometry is malformed, or not in degrees: %.*s...; %s",
		                  (int)MIN(layer->geometry.size, 80), layer->geometry.data,
		                  layer->crs_is_known ? "is the coordinate system right? (--crs)"
		                                      : "name its coordinate system (--crs)");
	if (!ranger.any)
		layer_tally(layer, &layer->without_geometry);
	return true;
}

void import_progress(struct import *import, const char *name, uint64_t count, const char *what)
{
	uint64_t now_s = (uint64_t)time(NULL);

	if (now_s == import->reported_s)
		return;
	if (isatty(STDERR_FILENO))
		fprintf(stderr, "%s%s: %" PRIu64 " %s\r", import->reported_s ? "\033[K" : "", name,
		        count, what);
	else if (now_s >= MAX(import->started_s, import->reported_s) + PROGRESS_LOG_S)
		log_line("%s: %" PRIu64 " %s so far", name, count, what);
	else
		return;
	import->reported_s = now_s;
}

bool layer_add_row(struct layer_writer *layer)
{
	bool by_flag = layer->import->id;
	enum draft_added added;
	uint64_t made_id = 0;

	put_text(&layer->properties, layer->properties.size ? "}" : "{}");
	if (!check_geometry(layer))
		return false;
	buffer_clear(&layer->id);
	if ((by_flag || !feature_put_id(&layer->id, buffer_bytes(&layer->own_id))) &&
	    !feature_put_id(&layer->id, buffer_bytes(&layer->field_id))) {
		made_id = content_id(layer);
		put_unsigned(&layer->id, made_id);
		layer_tally(layer, &layer->without_id);
	}
	added = add_as(layer, buffer_bytes(&layer->id));
	if (added == DRAFT_REPEATED_ID && !made_id)
		layer_tally(layer, &layer->repeated_id);
	while (added == DRAFT_REPEATED_ID)
		added = add_repeat(layer, made_id);
	buffer_clear(&layer->own_id);
	buffer_clear(&layer->field_id);
	buffer_clear(&layer->geometry);
	buffer_clear(&layer->properties);
	buffer_clear(&layer->spelled);
	layer->spelled_size = 0;
	layer->written++;
	if (layer->written % PROGRESS_ROWS == 0)
		import_progress(layer->import, layer->name, layer->written, "features");
	return added != DRAFT_FAILED;
}

static void put_tally(const struct layer_writer *layer, const struct tally *tally, const char *what)
{
	struct buffer *out = &layer->import->summary;

	if (!tally->count)
		return;
	put_format(out, "  %" PRIu64 " %s: %s%s", tally->count, what, layer->unit,
	           tally->count > 1 ? "s" : "");
	for (size_t i = 0; i < MIN(tally->count, ARRAY_SIZE(tally->places)); i++)
		put_format(out, "%s %" PRIu64, i ? "," : "", tally->places[i]);
	put_text(out, tally->count > ARRAY_SIZE(tally->places) ? ", ...\n" : "\n");
}

static void put_edited(struct buffer *out, uint64_t count, const char *fate)
{
	if (count)
		put_format(out, "  %" PRIu64 " feature%s with field edits %s\n", count,
		           count > 1 ? "s" : "", fate);
}

static void put_examples(struct buffer *out, const char *fate, uint64_t count,
                         const struct first_ids *ids)
{
	if (!count)
		return;
	put_format(out, "  would be %s: ", fate);
	put_printable(out, BYTES(ids->text, ids->size));
	put_text(out, count > ids->count ? ", ...\n" : "\n");
}

bool import_account(struct import *import, const char *name, const struct draft_changes *changes)
{
	uint64_t before = changes->changed + changes->removed + changes->unchanged;
	struct buffer *out = &import->summary;

	if (!changes->published)
		put_text(out, "  nothing has changed, so no version is published\n");
	else if (changes->version > 1 || import->is_dry_run)
		put_format(out,
		           "  %" PRIu64 " added, %" PRIu64 " changed, %" PRIu64 " removed, %" PRIu64
		           " unchanged\n",
		           changes->added, changes->changed, changes->removed, changes->unchanged);
	if (import->is_dry_run) {
		put_examples(out, "added", changes->added, &changes->added_ids);
		put_examples(out, "changed", changes->changed, &changes->changed_ids);
		put_examples(out, "removed", changes->removed, &changes->removed_ids);
	}
	if (!changes->removed ||
	    100 * (double)changes->removed / (double)before <= import->max_removed_percent)
		return true;
	return fail(&import->fault,
	            "layer '%s' would lose %" PRIu64 " of its %" PRIu64 " features (%.4g%%), and "
	            "--max-removed allows %g%%; nothing was changed%s",
	            name, changes->removed, before, 100 * (double)changes->removed / (double)before,
	            import->max_removed_percent,
	            changes->added >= changes->removed
	                    ? ". As many are new, so their ids may have changed (--id)"
	                    : "");
}

static bool summarize(const struct layer_writer *layer, const struct draft_changes *changes)
{
	struct buffer *out = &layer->import->summary;
	bool is_allowed;

	put_format(out,
	           "%s: version %" PRIu64 ", %" PRIu64 " rows read, %" PRIu64 " features written\n",
	           layer->name, changes->version, layer->written + layer->blank.count,
	           layer->written);
	is_allowed = import_account(layer->import, layer->name, changes);
	put_edited(out, layer->edits.kept, "kept (--overwrite-edits discards them)");
	put_edited(out, layer->edits.lost, "that lost to the source, now listed as conflicts");
	put_edited(out, layer->edits.overwritten, "overwritten");
	put_tally(layer, &layer->blank, "blank, and skipped");
	put_tally(layer, &layer->without_geometry, "without geometry");
	put_tally(layer, &layer->repeated_id, "with a repeated id, kept as ID~2 and so on");
	if (layer->without_id.count < layer->written)
		put_tally(layer, &layer->without_id, "without an id, and given one");
	put_tally(layer, &layer->unclosed, "with an open ring, now closed");
	put_tally(layer, &layer->cut, "across 180 degrees or round a pole, and cut there");
	put_tally(layer, &layer->spanning, "with a line break inside quotes");
	put_tally(layer, &layer->swallowing,
	          "with what look like other rows inside quotes, so look for a stray quote");
	put_tally(layer, &layer->cut_short,
	          "with too few cells and no line end, so the file may be cut short");
	put_tally(layer, &layer->not_finite, "values that are NaN or infinite, written as null");
	put_tally(layer, &layer->recoded,
	          "values that were not UTF-8, and were recoded (--encoding)");
	if (!layer->crs_is_known && layer->without_geometry.count < layer->written)
		put_text(out, "  no coordinate system is declared; taken as WGS 84 (--crs)\n");
	if (layer->survey.too_many_fields)
		put_format(out,
		           "  the features keep all their fields, but the schema lists only %zu\n",
		           layer->survey.fields.count);
	return is_allowed;
}

static bool refuse_field(struct layer_writer *layer, struct bytes name, const char *flag)
{
	struct buffer names = { 0 };

	vector_for_each(field, &layer->survey.fields)
		put_format(&names, "%s%.*s", names.size ? ", " : "", (int)field->name.size,
		           buffer_bytes(&field->name).data);
	fault_set(&layer->import->fault, "%s: no field is named '%.*s' (%s); it has: %.*s",
	          layer->import->shown, (int)name.size, name.data, flag, (int)names.size,
	          buffer_bytes(&names).data);
	buffer_free(&names);
	return false;
}

static bool check_time_field(struct layer_writer *layer)
{
	const char *flag =
		layer->import->time ? "--time" : "an earlier --time; --time auto forgets it";
	struct bytes name = layer->last.time_field;

	if (layer->not_time.count) {
		layer->place = layer->not_time.places[0];
		return layer_fail(layer,
		                  "'%.*s' is not a date such as 2020-12-31, nor a time such as "
		                  "2020-12-31T23:59:00Z (%s)",
		                  (int)name.size, name.data, flag);
	}
	vector_for_each(field, &layer->survey.fields)
		if (bytes_equal(buffer_bytes(&field->name), name))
			return true;
	return !name.size || !layer->written || refuse_field(layer, name, flag);
}

bool layer_end(struct layer_writer *layer)
{
	struct import *import = layer->import;
	struct description description;
	struct draft_terms terms = { import->ttl_s, import->ttl_s == UINT_MAX, import->grace_s };
	struct draft_changes changes;
	bool ended;

	if (import->id && layer->written && !layer->saw_id_field)
		return refuse_field(layer, bytes_of(import->id), "--id");
	if (!check_time_field(layer) ||
	    !draft_merge_edited(import->draft, &layer->survey, &layer->edits, &import->fault))
		return false;
	ended = survey_describe(&layer->survey, &description)
	                ? draft_end_layer(import->draft, &description, &terms, &changes,
	                                  &import->fault)
	                : fail(&import->fault, "out of memory");
	description_free(&description);
	ended = ended && summarize(layer, &changes);
	import->layers++;
	import->published |= ended && changes.published;
	return ended;
}

void layer_free(struct layer_writer *layer)
{
	struct buffer *buffers[] = { &layer->own_id,   &layer->geometry, &layer->properties,
		                     &layer->field_id, &layer->id,       &layer->feature };

	for (size_t i = 0; i < ARRAY_SIZE(buffers); i++)
		buffer_free(buffers[i]);
	buffer_free(&layer->spelled);
	description_free(&layer->last);
	survey_free(&layer->survey);
	table_free_values(&layer->repeats);
}
