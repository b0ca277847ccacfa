/* An index that follows a filter's hints loses no match, and reads little else. */
#include <utf8proc.h>

#include "hint_check.h"
#include "support.h"

#define LONG_TEXT "0123456789012345678901234567890123456789012345678901234567890123456789"

enum {
	FEATURES = 200,
	TRIALS = 600,
};

static const char *const values[] = {
	"null",
	"true",
	"false",
	"0",
	"-0.0",
	"-2.5",
	"7",
	"7.0",
	"1e308",
	"-1e308",
	"4611686018427387904",
	"4611686018427387905",
	"[1]",
	"\"\"",
	"\"Oak\"",
	"\"oak ridge\"",
	"\"Straße\"",
	"\"ŁÓDŹ\"",
	"\"a\\\"b\"",
	("\"" LONG_TEXT "a\""),
	("\"" LONG_TEXT "b\""),
	"\"2020-01-05\"",
	"\"2020-01-05T00:00:00+02:00\"",
	"\"2020-01-05T10:00:00Z\"",
	"\"2020-01-05T23:00:00Z\"",
	"\"2020-01-06T00:00:00Z\"",
};

/* Of the values above, their hints let through just those that match. */
static const char *const exact[] = {
	"a = 7",
	"a > 0",
	"0 > b",
	"a >= -2.5",
	"a BETWEEN -3 AND 7",
	"NOT b <= 0",
	"a = TRUE",
	"a IN (0, 7, 'Oak')",
	"b = ''",
	"b > 'Oak'",
	"a LIKE 'O%'",
	"a = 'a\"b'",
	"id < 20",
	"CASEI(a) = CASEI('STRASSE')",
	"ACCENTI(b) IN ('LODZ', 'x')",
	"a ILIKE 'OAK%'",
	"WORDS('rid oa')",
	"b = DATE('2020-01-05')",
	"a >= TIMESTAMP('2020-01-05T12:00:00Z')",
	"t = '2020-01-05T'",
	"T_INTERSECTS(b, INTERVAL('2020-01-05T09:00:00Z', '2020-01-05T11:00:00Z'))",
	"S_INTERSECTS(geometry, BBOX(179, 0, -179, 2))",
	"S_INTERSECTS(geometry, POINT(-179 1))",
};

static const char *const loose[] = {
	"a <> 7",
	"a = b",
	"a IS NULL",
	"a + 1 > 2",
	"a > 4611686018427387904",
	"b < 'oak'",
	("a > '" LONG_TEXT "a'"),
	("b LIKE '" LONG_TEXT "b%'"),
	"a LIKE '%k'",
	"a LIKE 'O_k'",
	"CASEI(a) > 'oak'",
	"b < DATE('2020-01-06')",
	"t > '2020-01-05T'",
	"TRUE",
	"T_AFTER(INTERVAL(a, b), INTERVAL('..', '2020-01-04'))",
	"T_DISJOINT(a, DATE('2020-01-05'))",
	"S_DISJOINT(geometry, LINESTRING(178 0, 182 3))",
};

static void make_feature(struct buffer *out, uint64_t id)
{
	uint64_t seed = id + 1;

	buffer_clear(out);
	put_format(out,
	           "{\"type\":\"Feature\",\"id\":%u,\"geometry\":{\"type\":\"Point\","
	           "\"coordinates\":[%u,%u]},\"properties\":",
	           (unsigned)id, 177 + (unsigned)id % 7, (unsigned)id % 4);
	for (const char *name = "abt"; *name; name++)
		put_format(out, "%c\"%c\":%s", *name == 'a' ? '{' : ',', *name,
		           values[draw(&seed, ARRAY_SIZE(values))]);
	put_text(out, "}}");
}

/* Returns how many features meet the hints and do not match. */
static size_t check(struct bytes text, size_t *matches)
{
	struct field fields[] = { { LITERAL("a") },
		                  { LITERAL("b") },
		                  { LITERAL("t"), FIELD_DATE_TIME } };
	const struct description description = { .fields = { fields, ARRAY_SIZE(fields) } };
	struct filter_error error;
	struct filter *filter = filter_parse(text, &description, &error);
	struct buffer feature = { 0 };
	struct hint *hint;
	size_t spare = 0;

	assert_string_equal(error.text, "");
	hint = filter_hints(filter);
	for (uint64_t id = 0; id < FEATURES; id++) {
		bool is_match, is_candidate;

		make_feature(&feature, id);
		is_match = filter_matches(filter, buffer_bytes(&feature));
		is_candidate = hint_holds(hint, buffer_bytes(&feature));
		if (is_match && !is_candidate)
			print_error("%.*s loses feature %u\n", (int)text.size, text.data,
			            (unsigned)id);
		assert_true(is_candidate || !is_match);
		spare += is_candidate && !is_match;
		*matches += is_match;
	}
	hint_free(hint);
	filter_free(filter);
	buffer_free(&feature);
	return spare;
}

static void simple_conditions_have_exact_hints(void **state)
{
	for (size_t i = 0; i < ARRAY_SIZE(exact); i++) {
		size_t matches = 0, spare = check(bytes_of(exact[i]), &matches);

		if (spare || !matches)
			print_error("%s\n", exact[i]);
		assert_true(matches && !spare);
	}
}

static void put_condition(struct buffer *out, uint64_t *seed, unsigned depth)
{
	put_text(out, draw(seed, 4) ? "(" : "NOT (");
	if (depth && draw(seed, 4)) {
		put_condition(out, seed, depth - 1);
		put_text(out, draw(seed, 2) ? " AND " : " OR ");
		put_condition(out, seed, depth - 1);
	} else {
		put_text(out, draw(seed, 3) ? exact[draw(seed, ARRAY_SIZE(exact))]
		                            : loose[draw(seed, ARRAY_SIZE(loose))]);
	}
	put_text(out, ")");
}

static void every_match_meets_the_hints(void **state)
{
	struct buffer text = { 0 };
	size_t matches = 0;
	uint64_t seed = 1;

	for (unsigned trial = 0; trial < TRIALS; trial++) {
		buffer_clear(&text);
		put_condition(&text, &seed, trial % 4);
		check(buffer_bytes(&text), &matches);
	}
	assert_true(matches > TRIALS);
	buffer_free(&text);
}

/* The hints for CASEI, ACCENTI and ILIKE rest on this, so it is tried on the library at hand. */
static void no_other_folding_changes_the_folded_key_of_any_character(void **state)
{
	struct buffer direct = { 0 }, first = { 0 }, second = { 0 };
	size_t faults = 0;

	for (int32_t c = 0; c < 0x30000; c++) {
		uint8_t encoded[4];
		struct bytes text = BYTES(encoded, (size_t)utf8proc_encode_char(c, encoded));

		buffer_clear(&direct);
		put_folded(&direct, text, FOLD_ALL);
		for (enum folding folding = FOLD_CASE; folding < FOLD_ALL; folding++) {
			buffer_clear(&first);
			buffer_clear(&second);
			put_folded(&first, text, folding);
			put_folded(&second, buffer_bytes(&first), FOLD_ALL);
			if (!bytes_equal(buffer_bytes(&direct), buffer_bytes(&second)) &&
			    faults++ < 20)
				print_error("U+%04X, folding %u\n", (unsigned)c, folding);
		}
	}
	assert_int_equal(faults, 0);
	buffer_free(&direct);
	buffer_free(&first);
	buffer_free(&second);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(simple_conditions_have_exact_hints),
		cmocka_unit_test(every_match_meets_the_hints),
		cmocka_unit_test(no_other_folding_changes_the_folded_key_of_any_character),
	};

	return cmocka_run_group_tests(tests, start_sodium, NULL);
}
