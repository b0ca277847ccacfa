/* Writes names and values from a request into CQL2 text, so that they cannot change its meaning. */
#pragma once

#include "base/buffer.h"

void cql_put_name(struct buffer *out, struct bytes name);
/* A string literal. Each backslash is doubled, which is how a LIKE pattern spells one. */
void cql_put_string(struct buffer *out, struct bytes text);
/* A test that a field has exactly this text. */
void cql_put_text_equality(struct buffer *out, struct bytes name, struct bytes text);
/* A DATE or a TIMESTAMP. False, with nothing written, unless `text` is an RFC 3339 date or time. */
bool cql_put_instant(struct buffer *out, struct bytes text);
