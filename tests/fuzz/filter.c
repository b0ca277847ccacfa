/*
 * A filter is refused at a place within it, or is false of all that its negation is true of. What
 * it is true of meets its hints.
 */
#include "../unit/hint_check.h"
#include "fuzz.h"

static const char sample[] =
	"{\"type\":\"Feature\",\"id\":7,\"geometry\":{\"type\":\"Point\",\"coordinates\":[1,2]},"
	"\"properties\":{\"a\":\"x\\\"\\u0000é\","
	"\"n\":-2,\"t\":\"2020-02-29T01:02:03Z\",\"any\":[1,{}]}}";

static bool matches_sample(struct filter *filter)
{
	bool matches = filter_matches(filter, bytes_of(sample));
	struct hint *hint = filter_hints(filter);

	require(filter_cost(filter) && (!matches || hint_holds(hint, bytes_of(sample))));
	hint_free(hint);
	return matches;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct field fields[] = { { LITERAL("a"), FIELD_STRING },
		                  { LITERAL("n"), FIELD_NUMBER },
		                  { LITERAL("t"), FIELD_DATE_TIME },
		                  { LITERAL("any"), FIELD_ANY } };
	const struct description description = { .fields = { fields, ARRAY_SIZE(fields) } };
	struct bytes rest = fuzz_input(data, size).rest, text = bytes_split(&rest, '\n');
	struct filter *filter, *negation;
	struct buffer negated = { 0 };
	struct filter_error error;

	filter = filter_parse(text, &description, &error);
	if (!filter) {
		require(error.character >= 1 && error.character <= text.size + 1 && error.text[0]);
		return 0;
	}
	put_text(&negated, "NOT (");
	put_bytes(&negated, text);
	put_text(&negated, ")");
	negation = filter_parse(buffer_bytes(&negated), &description, &error);
	if (negation)
		require(matches_sample(filter) + matches_sample(negation) < 2);
	filter_matches(filter, rest);
	filter_free(filter);
	filter_free(negation);
	buffer_free(&negated);
	return 0;
}
