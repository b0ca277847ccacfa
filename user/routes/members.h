/* Writes the members of a JSON object. */
#pragma once

#include "base/text.h"

/* Writes a key, after a comma unless it is the first of its object. */
static inline void put_key(struct buffer *body, const char *key)
{
	if (body->size && body->data[body->size - 1] != '{')
		put_u8(body, ',');
	put_format(body, "\"%s\":", key);
}

static inline void put_count(struct buffer *body, const char *key, uint64_t count)
{
	put_key(body, key);
	put_unsigned(body, count);
}

#define PUT_FIELD(body, from, field) put_count(body, #field, (from)->field)

static inline void put_real(struct buffer *body, const char *key, double number)
{
	put_key(body, key);
	put_number(body, number);
}

static inline void put_raw(struct buffer *body, const char *key, const char *json)
{
	put_key(body, key);
	put_text(body, json);
}

static inline void put_string(struct buffer *body, const char *key, const char *text)
{
	put_key(body, key);
	put_json_string(body, bytes_of(text));
}

static inline void put_flag(struct buffer *body, const char *key, bool flag)
{
	put_raw(body, key, flag ? "true" : "false");
}
