/* Parses what a filter compares: fields, literals, CASEI and ACCENTI, and arithmetic. */
#pragma once

#include "filter/parser.h"

struct operand operand_parse(struct parser *parser);

/* VALUE_NULL if it could be anything. Times are stored as text, so they count as that. */
enum value_type operand_type(const struct parser *parser, struct operand operand);
/* Its value if it is a literal; else NULL. */
struct value *operand_literal(const struct parser *parser, struct operand operand);
/* FIELD_ANY unless it is a field. */
enum field_type operand_field_type(const struct parser *parser, struct operand operand);

/* A term for the folded text of `operand`. A literal must be the last term, and is replaced. */
size_t operand_fold(struct parser *parser, struct operand operand, enum folding folding);
