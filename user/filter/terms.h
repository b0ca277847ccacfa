/* A filter from the inside: parse.c makes its terms, and match.c evaluates them. */
#pragma once

#include "base/datetime.h"
#include "filter/filter.h"
#include "filter/words.h"
#include "geo/outline.h"
#include "geo/window.h"

enum {
	FILTER_MAX_WORDS = 32,   /* one bit each in `missing_words` */
	FILTER_MAX_LIST = 16384, /* the values of one IN, or the positions of one geometry */
};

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

/* How a comparison takes its operands. */
enum scale {
	SCALE_VALUES,
	SCALE_TIME,  /* as instants; a date equals every time of its day in UTC */
	SCALE_CLOCK, /* as they are written, without their zones; a date is its midnight */
};

enum term_kind {
	/* These have a value. */
	TERM_LITERAL,
	TERM_PROPERTY,
	TERM_FOLD,
	TERM_ARITHMETIC,
	/* These are true, false or unknown. */
	TERM_AND,
	TERM_OR,
	TERM_NOT,
	TERM_IF_KNOWN, /* `left`, unless `right` is unknown */
	TERM_COMPARE,
	TERM_IN,
	TERM_LIKE,
	TERM_IS_NULL,
	TERM_WORDS,
	TERM_INTERSECTS,
};

/* A geometry that a filter spells out. */
struct place {
	bool is_bbox;
	struct rect bounds;
	struct window window;   /* of a BBOX */
	struct outline outline; /* of any other */
};

/*
 * Terms are numbered from 1, and come after those that they refer to. BETWEEN and the temporal
 * functions become comparisons.
 */
struct term {
	enum term_kind kind;
	size_t left, right; /* a property's `left` is its index */
	unsigned accepted;
	enum scale scale;
	enum folding folding;
	char operation;            /* one of + - * / % ^, or d for DIV */
	VECTOR(struct value) list; /* the words, or the values of IN: of one type, and in order */
	struct place *place;
	/* For the feature at hand, unless it is a literal. */
	struct value value;
	struct buffer scratch;
	uint8_t truth;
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
	VECTOR(struct buffer) strings; /* those of the literals */
	struct word_visitor words;
	struct term *seeking;   /* the WORDS that is being evaluated */
	uint32_t missing_words; /* a bit for each of its words that has not been seen */
	struct outline outline; /* of the feature at hand, once a term has needed it */
	bool has_outline;
};

static inline struct term *term_at(const struct filter *filter, size_t number)
{
	return &filter->terms.at[number - 1];
}

/* Sets the value of a TERM_FOLD or a TERM_ARITHMETIC from those of its operands. */
void term_compute(const struct filter *filter, struct term *term);

/* False unless `text` is a finite number. */
bool value_of_number(struct value *value, struct bytes text);
/* Empty text is a null. A string may be in `scratch`. */
void value_of_json(struct value *value, struct bytes json, struct buffer *scratch);
bool value_as_instant(const struct value *value, bool ignores_zone, struct instant *instant);
enum order value_compare(const struct value *a, const struct value *b, enum scale scale);
/* For qsort() and bsearch(), on values of one type. */
int value_sort_order(const void *a, const void *b);
/* Null unless both are numbers and the result is finite. */
struct value value_calculate(const struct value *a, char operation, const struct value *b);
