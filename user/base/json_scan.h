/* Looks into stored JSON where it lies. The text has no white space between its tokens. */
#pragma once

#include "base/buffer.h"

/* Takes the next member off `object`, which starts at its brace or at a comma. Both parts are JSON.
 */
bool json_next_member(struct bytes *object, struct bytes *name, struct bytes *value);
/* The JSON of the member whose name, as it stands between its quotes, is `wanted`; or empty. */
struct bytes json_member_named(struct bytes object, struct bytes wanted);
#define JSON_MEMBER(object, name) json_member_named(object, LITERAL(name))

/* Takes the next element off an array, in the same way. */
bool json_next_element(struct bytes *array, struct bytes *value);

/* The value of a JSON string as put_json_string() writes it. It may be in `scratch`. */
struct bytes json_unquote(struct bytes string, struct buffer *scratch);
