#include "edit/rules.h"

#include "base/datetime.h"
#include "base/json_scan.h"
#include "base/text.h"
#include "edit/fields.h"

enum {
	/* A message must have room for all of its parts. */
	SHOWN_VALUE_BYTES = 60,
	SHOWN_LIST_BYTES = 240,
};

struct checker {
	const struct description *description;
	bool takes_new_fields;
	struct buffer message; /* about the first field at fault */
	struct buffer scratch;
};

/* Cuts between characters, so that the message stays UTF-8. */
static void put_shortened(struct buffer *out, struct bytes text, size_t most)
{
	size_t size = MIN(text.size, most);

	while (size && size < text.size && (text.data[size] & 0xc0) == 0x80)
		size--;
	put_bytes(out, BYTES(text.data, size));
	put_text(out, size < text.size ? "..." : "");
}

static bool is_among(struct bytes choices, struct bytes text)
{
	while (choices.size)
		if (bytes_equal(bytes_split(&choices, ','), text))
			return true;
	return false;
}

/* Clients that hold all numbers as doubles write 3 as 3.0. */
static bool is_integer(struct bytes value)
{
	double number;

	return parse_number(value, &number) && number == floor(number) && fabs(number) <= 0x1p63;
}

/* A client that has only one type for dates and times writes a date as its midnight. */
static bool is_date(struct bytes text)
{
	const size_t day = strlen("2000-01-31"), time = strlen("T00:00:00");
	struct instant instant;

	return instant_parse(&instant, text) &&
	       (instant.is_date ||
	        (text.size >= day + time && !memcmp(text.data + day, "T00:00:00", time)));
}

static bool text_fits(const struct field *field, struct bytes text)
{
	struct instant instant;

	if (field->type == FIELD_DATE)
		return is_date(text);
	if (field->type == FIELD_DATE_TIME)
		return instant_parse(&instant, text) && !instant.is_date;
	return !field->choices.size || is_among(field->choices, text);
}

static bool value_fits(const struct field *field, struct bytes value, struct buffer *scratch)
{
	double number;

	switch (field->type) {
	case FIELD_BOOLEAN:
		return bytes_equal(value, LITERAL("true")) || bytes_equal(value, LITERAL("false"));
	case FIELD_INTEGER:
		return is_integer(value);
	case FIELD_NUMBER:
		return parse_number(value, &number);
	case FIELD_STRING:
	case FIELD_DATE:
	case FIELD_DATE_TIME:
		return value.data[0] == '"' && text_fits(field, json_unquote(value, scratch));
	default:
		return true; /* a type that only a later release can declare */
	}
}

static void refuse_value(struct buffer *message, const struct field *field, struct bytes value)
{
	static const char *const allowed[FIELD_OBJECT + 1] = {
		[FIELD_BOOLEAN] = "true or false",
		[FIELD_INTEGER] = "a whole number of up to 64 bits",
		[FIELD_NUMBER] = "a number",
		[FIELD_STRING] = "text",
		[FIELD_DATE] = "a date such as 2030-01-31",
		[FIELD_DATE_TIME] = "a date and time such as 2030-01-31T14:05:00Z",
	};

	put_text(message, "Field '");
	put_shortened(message, field->name, LAYER_NAME_MAX_BYTES);
	put_text(message, "' cannot be ");
	put_shortened(message, value, SHOWN_VALUE_BYTES);
	put_format(message, "; it takes %s",
	           field->choices.size ? "one of " : allowed[field->type]);
	put_shortened(message, field->choices, SHOWN_LIST_BYTES);
	put_u8(message, '.');
}

static void refuse_name(struct checker *checker, struct bytes name)
{
	struct buffer names = { 0 };

	vector_for_each(field, &checker->description->fields) {
		put_text(&names, names.size ? ", " : "");
		put_bytes(&names, field->name);
	}
	put_text(&checker->message, "The layer has no field '");
	put_shortened(&checker->message, name, SHOWN_VALUE_BYTES);
	put_text(&checker->message, "'; its fields are ");
	put_shortened(&checker->message, buffer_bytes(&names), SHOWN_LIST_BYTES);
	put_u8(&checker->message, '.');
	buffer_free(&names);
}

/* The fields after the declared ones came with an import, and take any value. */
static void check_property(struct checker *checker, struct bytes name, struct bytes value)
{
	const struct description *description = checker->description;

	for (size_t i = 0; i < description->fields.count; i++) {
		const struct field *field = &description->fields.at[i];

		if (!bytes_equal(field->name, name))
			continue;
		if (i < description->rules.declared_fields &&
		    !value_fits(field, value, &checker->scratch))
			refuse_value(&checker->message, field, value);
		return;
	}
	if (!checker->takes_new_fields)
		refuse_name(checker, name);
}

static void check_geometry(struct checker *checker, struct bytes geometry)
{
	uint8_t allowed = checker->description->rules.geometry_kinds,
		kind = geometry_kind_of(geometry);

	if (!allowed || kind & allowed)
		return;
	put_format(&checker->message, "The geometry cannot be a %s; this layer takes a %s",
	           geometry_kind_name(kind), geometry_kind_name(allowed));
	while ((allowed &= (uint8_t)(allowed - 1)))
		put_format(&checker->message, " or a %s", geometry_kind_name(allowed));
	put_u8(&checker->message, '.');
}

static void check_change(void *context, struct bytes name, struct bytes was, struct bytes is)
{
	struct checker *checker = context;

	if (checker->message.size || field_values_equal(is, LITERAL("null")))
		return;
	if (bytes_equal(name, GEOMETRY_FIELD))
		check_geometry(checker, is);
	else if (checker->description->rules.declared_fields)
		check_property(checker, json_unquote(name, &checker->scratch), is);
}

static bool check(struct checker *checker, struct bytes before, struct bytes after,
                  struct fault *fault)
{
	const struct layer_rules *rules = &checker->description->rules;
	bool fits = true;

	if (rules->is_dropped)
		return fail(fault, "The layer has been dropped.");
	if (checker->description->tile_set.size)
		return fail(fault, "The layer is a tile set, which only an import can change.");
	if (after.size && (rules->geometry_kinds || rules->declared_fields))
		feature_each_change(before, after, check_change, checker);
	if (checker->message.failed || checker->scratch.failed)
		fits = fail(fault, "Memory has run out.");
	else if (checker->message.size)
		fits = fail(fault, "%.*s", (int)checker->message.size, checker->message.data);
	buffer_free(&checker->message);
	buffer_free(&checker->scratch);
	return fits;
}

bool rules_check(const struct description *description, struct bytes before, struct bytes after,
                 struct fault *fault)
{
	return check(&(struct checker){ description }, before, after, fault);
}

bool rules_check_row(const struct description *description, struct bytes feature,
                     struct fault *fault)
{
	return check(&(struct checker){ description, .takes_new_fields = true }, LITERAL(""),
	             feature, fault);
}
