/* Where the next page starts. A cursor belongs to one query, and stays on one version. */
#pragma once

#include "base/buffer.h"
#include "join/traversal.h"

enum gap {
	GAP_NONE,
	GAP_BEHIND, /* an earlier page was incomplete */
	GAP_END,    /* and there are no more pages: this cursor answers 503 */
};

struct cursor {
	uint64_t version;
	struct position position;
	uint64_t listed; /* how many features the earlier pages had */
	enum gap gap;
	/* A join's has these too. Set `is_of_join` before reading one. */
	bool is_of_join;
	uint64_t right_version;
	struct pair_position pair; /* an attribute join has only `inner_key`: the next place */
};

/* Stands for all that a cursor belongs to. `filter` is 0, or a hash of one. */
uint64_t cursor_scope(uint32_t layer, const struct query *query, uint64_t filter);

/* The text needs no escaping in a URL or in JSON. `sort_key` is empty without `sortby`. */
void cursor_write(struct buffer *out, const struct cursor *cursor, uint64_t scope,
                  struct bytes sort_key);

/* False unless it is whole, and was written for this scope. `is_sifted` allows SKIPS_MATCHES. */
bool cursor_read(struct cursor *cursor, struct bytes text, uint64_t scope, bool is_sifted);
/* Appends the sort key of a cursor that cursor_read() has taken. */
void cursor_put_sort_key(struct buffer *out, struct bytes text);
