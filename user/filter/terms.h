/* A filter from the inside: filter_parse.c makes its terms, and filter_match.c evaluates them. */
#pragma once

#include "base/datetime.h"
#include "filter/filter.h"

enum value_type {
	VALUE_NULL,
	VALUE_BOOLEAN,
	VALUE_NUMBER,
	VALUE_STRING,
	VALUE_INSTANT,
	VALUE_OTHER, /* an array or an object */
};

struct value {
	enum value_type type;
	struct bytes string;
	double number;      /* a boolean's is 0 or 1 */
	uint64_t magnitude; /* of an integer, which a double may not hold */
	bool is_integer;
	struct instant instant;
};

/* What a comparison accepts. */
enum order {
	ORDER_NONE = 0,
	ORDER_LESS = 1 << 0,
	ORDER_EQUAL = 1 << 1,
	ORDER_GREATER = 1 << 2,
};

enum term_kind {
	TERM_LITERAL,
	TERM_PROPERTY,
	TERM_AND,
	TERM_OR,
	TERM_NOT,
	TERM_COMPARE,
	TERM_LIKE,
	TERM_IS_NULL,
};

/* Terms are numbered from 1, and come after those that they refer to. IN and BETWEEN become
 * comparisons. */
struct term {
	enum term_kind kind;
	size_t left, right; /* a property's `left` is its index */
	unsigned accepted;
	struct value literal;
	uint8_t truth; /* for the feature at hand */
};

enum property_source {
	SOURCE_FIELD,
	SOURCE_ID,
	SOURCE_GEOMETRY,
};

struct property {
	struct buffer name; /* as a JSON string */
	enum property_source source;
	enum field_type type;
	struct value value; /* in the feature at hand */
	struct buffer scratch;
};

struct filter {
	VECTOR(struct term) terms; /* the last is the whole */
	VECTOR(struct property) properties;
	uint8_t *strings; /* those of the literals */
};

/* False unless `text` is a finite number. */
bool value_of_number(struct value *value, struct bytes text);
