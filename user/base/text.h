/* Numbers and strings as text, for JSON, URLs and terminals. Assumes the "C" numeric locale. */
#pragma once

#include "base/buffer.h"

/* Takes a finite decimal number, correctly rounded, off the front of `text`. */
bool scan_number(struct bytes *text, double *value);
/* The whole of `text` as one number. */
bool parse_number(struct bytes text, double *value);
/* The whole of `text` as decimal digits. Too many saturate at UINT64_MAX. */
bool parse_unsigned(struct bytes text, uint64_t *value);
/* Numbers between commas. Returns how many, or 0 if one is malformed or there are over `max`. */
size_t parse_numbers(struct bytes text, double *values, size_t max);

/* The length of the UTF-8 character that `text` starts with; 0 if it is not well formed. */
size_t utf8_length(struct bytes text);
bool utf8_valid(struct bytes text);

void put_unsigned(struct buffer *buffer, uint64_t value);
/* A finite value in the fewest digits that read back as the same value. */
void put_number(struct buffer *buffer, double value);
/* A JSON string with its quotes. A byte that is not UTF-8 becomes U+FFFD. */
void put_json_string(struct buffer *buffer, struct bytes text);
/* Percent-encodes all but the unreserved characters of RFC 3986. */
void put_url_encoded(struct buffer *buffer, struct bytes text);
/* Undoes percent-encoding; false if an escape is malformed. */
bool put_url_decoded(struct buffer *buffer, struct bytes text, bool plus_is_space);
/* For a log or a terminal: control characters and stray bytes become \xNN. */
void put_printable(struct buffer *buffer, struct bytes text);
