#include "filter/sorting.h"

#include <math.h>
#include <stdio.h>

#include "base/datetime.h"
#include "base/json_scan.h"
#include "base/text.h"
#include "tree/feature.h"

/* A value starts with one of these, which orders the values of a field of mixed types. */
enum rank {
	RANK_BOOLEAN = 1,
	RANK_NUMBER,
	RANK_INSTANT,
	RANK_TEXT,
	RANK_OTHER,
	RANK_NULL = 0xff,
};

struct criterion {
	struct buffer name; /* as a JSON string; empty for the feature's id */
	bool is_descending, is_time;
};

struct sorting {
	size_t count;
	struct criterion criteria[SORTING_MAX_FIELDS];
	struct buffer scratch;
};

static bool describe(struct criterion *criterion, struct bytes name,
                     const struct description *description)
{
	vector_for_each(field, &description->fields) {
		if (bytes_equal(field->name, name)) {
			criterion->is_time =
				field->type == FIELD_DATE || field->type == FIELD_DATE_TIME;
			put_json_string(&criterion->name, name);
			return true;
		}
	}
	if (bytes_equal(name, LITERAL("id")))
		return true;
	/* A description that is full may have left the field out. */
	put_json_string(&criterion->name, name);
	return name.size && description->fields.count == DESCRIPTION_MAX_FIELDS;
}

static bool add_criterion(struct sorting *sorting, struct bytes name,
                          const struct description *description, struct filter_error *error)
{
	struct criterion *criterion = &sorting->criteria[sorting->count];

	if (sorting->count == SORTING_MAX_FIELDS) {
		snprintf(error->text, sizeof(error->text), "has more than %d fields",
		         SORTING_MAX_FIELDS);
		return false;
	}
	sorting->count++;
	criterion->is_descending = bytes_skip(&name, LITERAL("-"));
	/* A plus that was not escaped in the URL has become a space. */
	if (!criterion->is_descending && !bytes_skip(&name, LITERAL("+")))
		bytes_skip(&name, LITERAL(" "));
	snprintf(error->text, sizeof(error->text), "the layer has no field '%.*s'",
	         (int)MIN(name.size, 80), name.data);
	return describe(criterion, name, description) && !criterion->name.failed;
}

struct sorting *sorting_parse(struct bytes text, const struct description *description,
                              struct filter_error *error)
{
	struct sorting *sorting = calloc(1, sizeof(*sorting));

	*error = (struct filter_error){ 1, "memory has run out" };
	for (struct bytes rest = text; sorting && rest.size;) {
		error->character = text.size - rest.size + 1;
		if (!add_criterion(sorting, bytes_split(&rest, ','), description, error)) {
			sorting_free(sorting);
			return NULL;
		}
	}
	return sorting;
}

void sorting_free(struct sorting *sorting)
{
	if (!sorting)
		return;
	for (size_t i = 0; i < sorting->count; i++)
		buffer_free(&sorting->criteria[i].name);
	buffer_free(&sorting->scratch);
	free(sorting);
}

static void put_big_endian(struct buffer *key, uint64_t value, unsigned size)
{
	while (size--)
		put_u8(key, (uint8_t)(value >> 8 * size));
}

/* The double, and then by how much it misses an integer that it cannot hold. */
static void put_number_key(struct buffer *key, double number, struct bytes text)
{
	bool is_negative = bytes_skip(&text, LITERAL("-")) && number != 0;
	uint64_t bits, magnitude, excess = 0;

	number = fabs(number);
	memcpy(&bits, &number, sizeof(bits));
	if (parse_unsigned(text, &magnitude) && magnitude < UINT64_MAX)
		excess = magnitude - (number < 0x1p64 ? (uint64_t)number : 0);
	put_u8(key, RANK_NUMBER);
	put_big_endian(key, is_negative ? ~bits & INT64_MAX : bits | UINT64_C(1) << 63, 8);
	put_big_endian(key, is_negative ? 0x8000 - excess : 0x8000 + excess, 2);
}

/* UTF-8 has no byte 0xff, so adding one leaves 0 free to end the text. */
static void put_text_key(struct buffer *key, enum rank rank, struct bytes text)
{
	put_u8(key, (uint8_t)rank);
	for (size_t i = 0; i < MIN(text.size, SORTING_TEXT_BYTES); i++)
		put_u8(key, (uint8_t)MIN(text.data[i] + 1, 0xff));
	put_u8(key, 0);
}

static void put_value_key(struct sorting *sorting, struct buffer *key, struct bytes json,
                          bool is_time)
{
	struct instant instant;
	struct bytes text;
	double number;

	if (json.data[0] == 't' || json.data[0] == 'f') {
		put_u8(key, RANK_BOOLEAN);
		put_u8(key, json.data[0] == 't');
	} else if (json.data[0] == '"') {
		text = json_unquote(json, &sorting->scratch);
		if (is_time && instant_parse(&instant, text)) {
			put_u8(key, RANK_INSTANT);
			put_big_endian(key, (uint64_t)instant.us, 8);
		} else {
			put_text_key(key, RANK_TEXT, text);
		}
	} else if (parse_number(json, &number)) {
		put_number_key(key, number, json);
	} else {
		put_text_key(key, RANK_OTHER, json);
	}
}

static struct bytes value_in(struct bytes feature, const struct criterion *criterion)
{
	struct bytes rest = feature_properties(feature), name, json;

	if (!criterion->name.size)
		return feature_id(feature);
	while (json_next_member(&rest, &name, &json))
		if (bytes_equal(name, buffer_bytes(&criterion->name)))
			return json;
	return LITERAL("");
}

void sorting_put_key(struct sorting *sorting, struct bytes feature, struct buffer *key)
{
	struct bytes id = feature_id(feature);

	for (size_t i = 0; i < sorting->count; i++) {
		const struct criterion *criterion = &sorting->criteria[i];
		struct bytes json = value_in(feature, criterion);
		size_t start = key->size;

		if (!json.size || json.data[0] == 'n') {
			put_u8(key, RANK_NULL);
			continue;
		}
		put_value_key(sorting, key, json, criterion->is_time);
		for (size_t at = start; criterion->is_descending && at < key->size; at++)
			key->data[at] = (uint8_t)~key->data[at];
	}
	if (id.size)
		put_value_key(sorting, key, id, false);
	/* No shorter id is cut, or is a number beyond 64 bits. */
	if (id.size >= 19)
		put_u64(key, feature_fingerprint(id));
	key->failed |= sorting->scratch.failed;
}
