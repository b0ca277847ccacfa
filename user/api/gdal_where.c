/*
 * All that GDAL writes is:
 *
 *	test = "(" test ") AND (" test ")" | "(" test ") OR (" test ")" | "NOT (" test ")"
 *	     | "(" NAME " IS NULL)" | NAME " " OPERATOR " " (NUMBER | "'" TEXT "'")
 */
#include "api/gdal_where.h"

#include <ctype.h>

#include "api/cql_write.h"
#include "base/text.h"

enum {
	DAY_BYTES = sizeof("2020-12-31") - 1
};

enum comparison {
	EQUAL,
	UNEQUAL,
	LESS,
	LESS_OR_EQUAL,
	GREATER,
	GREATER_OR_EQUAL,
	LIKE,
	ILIKE,
	COMPARISONS,
};

static const char *const operators[COMPARISONS] = { " = ", " <> ", " < ",    " <= ",
	                                            " > ", " >= ", " LIKE ", " ILIKE " };

struct test {
	const struct field *field;
	enum comparison comparison; /* COMPARISONS for IS NULL */
};

struct translator {
	const struct description *description;
	struct buffer *out;
	struct bytes rest;
	bool negates_nulls;
	struct buffer text; /* the last string, without its quoting */
	size_t tests;
	struct test last, before_last;
	const char *complaint;
};

/*
 * GDAL drops the zone and the fraction from a time, and all of the time of day from
 * '2020-12-31 10:30:00'. A field of no one type may have another type in GDAL than here.
 */
bool gdal_where_takes(const struct field *field)
{
	return field->type == FIELD_INTEGER || field->type == FIELD_NUMBER ||
	       field->type == FIELD_STRING || field->type == FIELD_DATE;
}

static bool take(struct translator *translator, const char *text)
{
	return bytes_skip(&translator->rest, bytes_of(text));
}

static bool copy(struct translator *translator, const char *text)
{
	if (!take(translator, text))
		return false;
	put_text(translator->out, text);
	return true;
}

/* Takes a field's name and one of the texts that may follow it. A name may hold anything. */
static const struct field *take_field(struct translator *translator, const char *const *followers,
                                      size_t count, size_t *follower)
{
	vector_for_each(field, &translator->description->fields) {
		struct bytes rest = translator->rest;

		if (!bytes_skip(&rest, field->name))
			continue;
		for (*follower = 0; *follower < count; ++*follower) {
			if (bytes_skip(&rest, bytes_of(followers[*follower]))) {
				translator->rest = rest;
				return field;
			}
		}
	}
	return NULL;
}

static bool take_string(struct translator *translator)
{
	buffer_clear(&translator->text);
	if (!take(translator, "'"))
		return false;
	while (translator->rest.size) {
		uint8_t c = translator->rest.data[0];

		bytes_skip(&translator->rest, BYTES(&c, 1));
		if (c == '\'' && !take(translator, "'"))
			return true;
		put_u8(&translator->text, c);
	}
	return false;
}

static void put_start(struct buffer *out, const struct field *field, enum comparison comparison)
{
	cql_put_name(out, field->name);
	put_text(out, operators[comparison]);
}

static void put_caseless(struct buffer *out, const struct field *field, enum comparison comparison,
                         struct bytes text)
{
	put_text(out, "CASEI(");
	cql_put_name(out, field->name);
	put_format(out, ")%sCASEI(", operators[comparison]);
	cql_put_string(out, text);
	put_u8(out, ')');
}

/* A pattern for the texts that are the same but for their ASCII letters. */
static void put_letters_blanked(struct buffer *out, struct bytes text)
{
	put_u8(out, '\'');
	for (size_t i = 0; i < text.size; i++) {
		uint8_t c = text.data[i];

		if (c == '\'')
			put_u8(out, c);
		put_u8(out, isalpha(c) || c == '%' ? '_' : c);
	}
	put_u8(out, '\'');
}

/* OGR SQL ignores the case of ASCII letters only, so LIKE holds the other characters as they are.
 */
static void put_text_equality(struct buffer *out, const struct field *field, struct bytes text)
{
	bool has_letter = false, is_ascii = true;

	for (size_t i = 0; i < text.size; i++) {
		has_letter |= isalpha(text.data[i]) != 0;
		is_ascii &= text.data[i] < 0x80;
	}
	if (!has_letter) {
		cql_put_text_equality(out, field->name, text);
		return;
	}
	put_caseless(out, field, EQUAL, text);
	if (!is_ascii && text.size <= FILTER_PATTERN_MAX_BYTES / 2) {
		put_text(out, " AND ");
		put_start(out, field, LIKE);
		put_letters_blanked(out, text);
	}
}

static void put_text_test(struct translator *translator, const struct field *field,
                          enum comparison comparison)
{
	struct bytes text = buffer_bytes(&translator->text);
	struct buffer *out = translator->out;

	if (comparison < LIKE && memchr(text.data, '\\', text.size)) {
		translator->complaint = "compares with a text that has a backslash; use IN or LIKE";
	} else if (comparison == LIKE) {
		put_start(out, field, LIKE);
		cql_put_string(out, text);
	} else if (comparison == EQUAL || comparison == UNEQUAL) {
		put_text(out, comparison == EQUAL ? "(" : "NOT (");
		put_text_equality(out, field, text);
		put_u8(out, ')');
	} else {
		put_caseless(out, field, comparison == ILIKE ? LIKE : comparison, text);
	}
}

/* To GDAL a date is its midnight. It writes 2020-12-31T, perhaps with a time of day and a Z. */
static bool put_date_test(struct translator *translator, const struct field *field,
                          enum comparison comparison)
{
	struct bytes time = buffer_bytes(&translator->text),
		     day = BYTES(time.data, MIN(time.size, DAY_BYTES));
	bool is_midnight = true;

	if (!bytes_skip(&time, day) || !bytes_skip(&time, LITERAL("T")) || comparison >= LIKE)
		return false;
	for (size_t i = 0; i < time.size; i++)
		is_midnight &= time.data[i] < '1' || time.data[i] > '9';
	if (!is_midnight && comparison <= UNEQUAL) {
		cql_put_name(translator->out, field->name);
		put_text(translator->out, comparison == EQUAL ? " <> " : " = ");
		cql_put_name(translator->out, field->name);
		return true;
	}
	if (!is_midnight)
		comparison = comparison <= LESS_OR_EQUAL ? LESS_OR_EQUAL : GREATER;
	put_start(translator->out, field, comparison);
	return cql_put_instant(translator->out, day);
}

/* GDAL sends such a field only if it has the name of one of the API's parameters. */
static bool put_time_test(struct translator *translator, const struct field *field,
                          enum comparison comparison)
{
	struct bytes time = buffer_bytes(&translator->text);

	put_start(translator->out, field, comparison);
	cql_put_string(translator->out, time);
	if (time.size == DAY_BYTES + 1 && time.data[DAY_BYTES] == 'T')
		translator->complaint =
			"has a time that GDAL may have cut short; write it in full, with "
			"a T, as in '2020-12-31T10:30:00'";
	return true;
}

static bool translate_comparison(struct translator *translator, const struct field *field,
                                 enum comparison comparison)
{
	struct bytes number = translator->rest;
	double value;

	if (scan_number(&translator->rest, &value)) {
		put_start(translator->out, field, comparison);
		put_bytes(translator->out, BYTES(number.data, number.size - translator->rest.size));
		return comparison < LIKE &&
		       (field->type == FIELD_INTEGER || field->type == FIELD_NUMBER);
	}
	if (!take_string(translator))
		return false;
	if (field->type == FIELD_DATE)
		return put_date_test(translator, field, comparison);
	if (field->type == FIELD_DATE_TIME)
		return put_time_test(translator, field, comparison);
	put_text_test(translator, field, comparison);
	return field->type == FIELD_STRING;
}

static bool translate(struct translator *translator, unsigned depth);

static void note_test(struct translator *translator, struct test test)
{
	translator->tests++;
	translator->before_last = translator->last;
	translator->last = test;
}

/* Whether the last `count` tests are those of IS NOT NULL, NOT LIKE or NOT BETWEEN. */
static bool has_own_negation(const struct translator *translator, size_t count)
{
	struct test first = translator->before_last, last = translator->last;

	return count == 1 ? last.comparison >= LIKE
	                  : count == 2 && first.field == last.field &&
	                            first.comparison == GREATER_OR_EQUAL &&
	                            last.comparison == LESS_OR_EQUAL;
}

/*
 * From NOT (A AND B), GDAL sends NOT (A) if it cannot write B, and so loses rows. That looks the
 * same as a real NOT (A), so both are refused, except for the tests that SQL has a NOT for.
 */
static bool translate_negation(struct translator *translator, unsigned depth)
{
	size_t tests = translator->tests;

	put_text(translator->out, "(NOT (");
	if (!translate(translator, depth + 1))
		return false;
	if (!has_own_negation(translator, translator->tests - tests))
		translator->complaint = "has a NOT, of which GDAL may have sent only a part; write "
					"it without NOT, or "
					"as (...) OR 0=1, which GDAL tests by itself";
	put_u8(translator->out, ')');
	if (translator->negates_nulls && translator->last.comparison != COMPARISONS) {
		put_text(translator->out, " OR ");
		cql_put_name(translator->out, translator->last.field->name);
		put_text(translator->out, " IS NULL");
	}
	return copy(translator, ")");
}

static bool translate(struct translator *translator, unsigned depth)
{
	static const char *const is_null = " IS NULL)";
	const struct field *field;
	size_t follower;

	if (depth > FILTER_MAX_DEPTH)
		return false;
	field = take_field(translator, operators, COMPARISONS, &follower);
	if (field) {
		note_test(translator, (struct test){ field, (enum comparison)follower });
		return translate_comparison(translator, field, (enum comparison)follower);
	}
	if (take(translator, "NOT ("))
		return translate_negation(translator, depth);
	if (!copy(translator, "("))
		return false;
	field = take_field(translator, &is_null, 1, &follower);
	if (field) {
		note_test(translator, (struct test){ field, COMPARISONS });
		cql_put_name(translator->out, field->name);
		put_text(translator->out, is_null);
		return true;
	}
	return translate(translator, depth + 1) &&
	       (copy(translator, ") AND (") || copy(translator, ") OR (")) &&
	       translate(translator, depth + 1) && copy(translator, ")");
}

bool gdal_where_translate(struct buffer *out, struct bytes text,
                          const struct description *description, bool negates_nulls,
                          const char **complaint)
{
	struct translator translator = { description, out, text, negates_nulls };
	bool is_gdals = translate(&translator, 0) && !translator.rest.size;

	out->failed |= translator.text.failed;
	*complaint = translator.complaint;
	buffer_free(&translator.text);
	return is_gdals;
}
