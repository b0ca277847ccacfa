/*
 * If-Match and If-None-Match (RFC 9110, section 13). Cairn's ETags are numbers, and are marked weak
 * since gzip and links vary the bytes, so both headers compare weakly. The tag 0 matches nothing.
 */
#pragma once

#include "base/buffer.h"

/* Each is a header's value: ETags or `*`, between commas. It is empty only if there is no header.
 */
struct condition {
	struct bytes match, none_match;
};

/* Takes the list's next ETag that Cairn could have made. False at its end. */
bool etags_next(struct bytes *list, uint64_t *tag);
/* Whether the list has this tag, or `*`. */
bool etags_include(struct bytes list, uint64_t tag);
/* False if a member is neither `*` nor in quotes. */
bool etags_are_valid(struct bytes list);

/* For something that exists and has this tag: NULL if the condition holds, or else why not. */
const char *condition_complaint(const struct condition *condition, uint64_t tag);
/* Whether it can fail for something that exists. */
bool condition_can_fail(const struct condition *condition);

/* Copies its texts into `storage`, which must be empty, and points it there. Check `failed`. */
void condition_retain(struct condition *condition, struct buffer *storage);
