/* Looks into stored JSON where it lies. The text has no white space between its tokens. */
#pragma once

#include "base/buffer.h"

/* Takes the next member off `object`, which starts at its brace or at a comma. Both parts are JSON.
 */
bool json_next_member(struct bytes *object, struct bytes *name, struct bytes *value);
/* The same for an array. */
bool json_next_element(struct bytes *array, struct bytes *value);

/* The value of a JSON string as put_json_string() writes it. It may be in `scratch`. */
struct bytes json_unquote(struct bytes string, struct buffer *scratch);
