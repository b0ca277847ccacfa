/*
 * The tree cannot prove which features pass a filter, short of showing them all. So a gateway puts
 * the question to an origin, whose signed reply is a *selection*: a pruning that leads to the
 * features. Those then come, and are verified, like any others.
 */
#pragma once

#include "tree/node.h"
#include "tree/pruning.h"
#include "tree/query.h"

enum {
	CALL_SELECT = 32, /* a lasting call; see search/calls.h */
	/* Few enough that their ways fit a pruning, in any layer of up to a billion features. */
	SELECTION_MAX_FEATURES = 2560,
};

/* Its texts are borrowed. */
struct question {
	uint32_t layer;
	uint64_t version;
	struct hash root; /* two copies of a store may give one number to different versions */
	/*
	 * Of this, the window, the place, `from.key`, `until` and `limit` count. Wanted are the
	 * first `limit` matches with keys in that range, and all others that share the last one's
	 * key.
	 */
	struct query query;
	struct bytes filter; /* CQL2 text; or empty */
	/* If not empty, only the feature with this id is wanted, as feature_id_matches() takes it.
	 */
	struct bytes name;
	/*
	 * If `sortby` is not empty, wanted are the `limit` matches with the lowest sort keys above
	 * `after`, wherever they lie in the tree. See filter/sorting.h. Never with a place.
	 */
	struct bytes sortby, after;
};

/* The first byte of a reply. Only after SELECTION_DONE does more follow. */
enum selection_status {
	SELECTION_DONE = 0,
	SELECTION_NOT_UNDERSTOOD = 1, /* an origin of the first release says this too */
	SELECTION_TOO_MANY = 2,       /* features share one key */
	SELECTION_BUSY = 3,
	SELECTION_FAILED = 4, /* the version is unknown, or the store cannot be read */
	SELECTION_TOO_COSTLY = 5,
};

void question_encode(struct buffer *out, const struct question *question);
bool question_decode(struct question *question, struct bytes request);

/*
 * A reply of SELECTION_DONE. `boughs` lead to every match with a key up to `until`. That is the
 * question's own `until` if there are no more, and with `sortby` or `name`.
 */
void selection_put(struct buffer *out, uint64_t until, struct boughs *boughs);
