#include "filter/temporal.h"

#include "filter/operands.h"

/* Later than any time that can be written. Zero is earlier than any. */
#define OPEN_END_US (INT64_MAX / 2)

enum {
	START,
	END,
};

enum {
	EARLIER = ORDER_LESS,
	SAME = ORDER_EQUAL,
	LATER = ORDER_GREATER,
};

struct relation {
	const char *name;
	/* How each end of the first interval stands to each end of the second; 0 for any way. */
	unsigned accepted[2][2];
	bool is_negated;
};

static const struct relation relations[] = {
	{ "T_AFTER", { [START][END] = LATER } },
	{ "T_BEFORE", { [END][START] = EARLIER } },
	{ "T_CONTAINS", { [START][START] = EARLIER, [END][END] = LATER } },
	{ "T_DISJOINT", { [START][END] = EARLIER | SAME, [END][START] = LATER | SAME }, true },
	{ "T_DURING", { [START][START] = LATER, [END][END] = EARLIER } },
	{ "T_EQUALS", { [START][START] = SAME, [END][END] = SAME } },
	{ "T_FINISHEDBY", { [START][START] = EARLIER, [END][END] = SAME } },
	{ "T_FINISHES", { [START][START] = LATER, [END][END] = SAME } },
	{ "T_INTERSECTS", { [START][END] = EARLIER | SAME, [END][START] = LATER | SAME } },
	{ "T_MEETS", { [END][START] = SAME } },
	{ "T_METBY", { [START][END] = SAME } },
	{ "T_OVERLAPPEDBY",
	  { [START][START] = LATER, [START][END] = EARLIER, [END][END] = LATER } },
	{ "T_OVERLAPS", { [START][START] = EARLIER, [END][START] = LATER, [END][END] = EARLIER } },
	{ "T_STARTEDBY", { [START][START] = SAME, [END][END] = LATER } },
	{ "T_STARTS", { [START][START] = SAME, [END][END] = EARLIER } },
};

/* `open` is what '..' stands for, or NULL where that is not allowed. */
static struct operand parse_time(struct parser *parser, const struct instant *open)
{
	struct operand operand = operand_parse(parser);
	enum value_type type = operand_type(parser, operand);
	struct value *literal = operand_literal(parser, operand);
	struct instant instant;

	if (literal && open && bytes_equal(literal->string, LITERAL("..")))
		*literal = (struct value){ VALUE_INSTANT, .instant = *open };
	else if (literal && value_as_instant(literal, false, &instant))
		*literal = (struct value){ VALUE_INSTANT, .instant = instant };
	else if (literal || (type && type != VALUE_STRING))
		parser_refuse_at(parser, operand.token,
		                 "a date, a time or a field with one was expected");
	return operand;
}

/* An instant is an interval that ends where it starts. */
static void parse_interval(struct parser *parser, struct operand ends[2])
{
	const struct value *start, *end;

	if (!parser_take_call(parser, "INTERVAL")) {
		ends[START] = ends[END] = parse_time(parser, NULL);
		return;
	}
	ends[START] = parse_time(parser, &(struct instant){ 0 });
	parser_expect(parser, ",");
	ends[END] = parse_time(parser, &(struct instant){ OPEN_END_US });
	start = operand_literal(parser, ends[START]);
	end = operand_literal(parser, ends[END]);
	if (start && end && value_compare(start, end, SCALE_TIME) == ORDER_GREATER)
		parser_refuse_at(parser, ends[END].token, "the interval ends before it starts");
	parser_expect(parser, ")");
}

/* `all`, which may be 0, and one more comparison. */
static size_t and_compare(struct parser *parser, size_t all, struct operand a, struct operand b,
                          unsigned accepted)
{
	size_t term = parser_add(
		parser, (struct term){ TERM_COMPARE, a.term, b.term, accepted, SCALE_TIME });

	return all ? parser_join(parser, TERM_AND, all, term) : term;
}

/* An interval with a null end is null, even if its other end would settle the matter. */
static size_t unless_null(struct parser *parser, size_t term, const struct operand ends[2])
{
	if (ends[START].term == ends[END].term)
		return term;
	return parser_join(parser, TERM_IF_KNOWN, term,
	                   and_compare(parser, 0, ends[START], ends[END], EARLIER | SAME | LATER));
}

static size_t parse_relation(struct parser *parser, const struct relation *relation)
{
	struct operand first[2], second[2];
	size_t all = 0;

	parse_interval(parser, first);
	parser_expect(parser, ",");
	parse_interval(parser, second);
	parser_expect(parser, ")");
	for (size_t i = START; i <= END; i++)
		for (size_t j = START; j <= END; j++)
			if (relation->accepted[i][j])
				all = and_compare(parser, all, first[i], second[j],
				                  relation->accepted[i][j]);
	if (relation->is_negated)
		all = parser_join(parser, TERM_NOT, all, 0);
	return unless_null(parser, unless_null(parser, all, first), second);
}

bool temporal_parse(struct parser *parser, size_t *term)
{
	for (size_t i = 0; i < ARRAY_SIZE(relations); i++) {
		if (parser_take_call(parser, relations[i].name)) {
			*term = parse_relation(parser, &relations[i]);
			return true;
		}
	}
	return false;
}
