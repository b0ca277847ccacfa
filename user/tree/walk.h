/*
 * The one traversal: best first, over whatever part of a tree is at hand. It yields the results
 * that it can reach and the entries that it cannot, which make up the remainder query. To resume
 * after more of the tree has come, walk again.
 */
#pragma once

#include "base/vector.h"
#include "tree/item.h"
#include "tree/query.h"
#include "tree/scratch.h"

enum provenance {
	FROM_LOCAL,
	FROM_PEERS,
	FROM_ORIGIN,
	PROVENANCES,
};

/* An entry to start from, or one that is missing. */
struct lead {
	struct entry entry;
	uint64_t key;     /* nothing below it has a lower one */
	uint64_t certain; /* some result below it has this key or a lower one; NEVER if unsure */
	uint32_t parent;  /* 0 for a root */
	/* If not 0, only these places of the node are wanted, and the box is theirs alone. */
	uint32_t places;
	uint8_t place, level;
	bool brief; /* the entry has only its id: whoever sent the lead checks the rest */
};

/* An item, and where in the tree it was met. */
struct sighting {
	struct item *item;
	uint32_t parent;
	uint8_t place;
	uint8_t provenance;
	uint8_t arrival; /* for the cache */
};

/* A walk gives only the first kind. See search/overlay.h. */
enum result_mark {
	RESULT_SIGNED,
	RESULT_HIDDEN, /* an edit has replaced or deleted it; it only holds its place in the order
	                */
	RESULT_PENDING,
};

struct result {
	const struct item *item;
	uint64_t key;
	enum provenance provenance;
	enum result_mark mark;
};

/* A feature that a walk needs. */
struct wanted_feature {
	unsigned place;
	const struct item *leaf; /* NULL for a lead */
	const struct entry *entry;
	bool brief; /* the entry has only its id */
	struct scratch *scratch;
};

struct tree_source {
	/* NULL if the item is missing. `hash` is NULL for a brief lead. */
	struct item *(*find)(struct tree_source *source, uint32_t id, unsigned level,
	                     const struct hash *hash, uint8_t *provenance);
	/* A hint that the children of these parts of a node are about to be wanted. May be NULL. */
	void (*expect)(struct tree_source *source, const struct item *node, uint32_t parts);
	/* If set, a walk finds features with this, which may unpack them into its scratch. */
	struct item *(*find_feature)(struct tree_source *source,
	                             const struct wanted_feature *wanted, uint8_t *provenance);
};

struct walk_plan {
	struct query query;
	const struct lead *leads;
	size_t lead_count;
	const uint64_t *marks; /* keys of results that someone else holds; they use up the limit */
	size_t mark_count;
	size_t budget_bytes; /* of results; when `serving`, of all that is touched */
	bool serving;        /* what is touched will be sent, so touch no more than is needed */
	bool lenient;        /* what is missing will not come: fill the limit with what is here */
	bool gaps_only;      /* only `missing` is wanted, so the features met are dropped */
};

enum walk_end {
	WALK_EXHAUSTED,
	WALK_LIMIT,
	WALK_CUT,      /* by the budget, or by the length of the remainder */
	WALK_OVERFLOW, /* of the queue or of memory; the walk says nothing */
};

struct step;
struct fan;

/* A step that precedes the top of the stack goes there, so a window seldom needs the heap. */
struct steps {
	VECTOR(struct step) stack, heap;
};

/*
 * All zeros to begin with. It keeps its memory from one walk to the next. Its items last until
 * then, or until the source changes; item_hold() keeps one longer.
 */
struct walk {
	enum walk_end end;
	VECTOR(struct result) results;   /* in order */
	size_t proven;                   /* how many of them no missing entry precedes */
	VECTOR(struct sighting) touched; /* parents first */
	VECTOR(struct lead) missing;     /* by key, at most REMAINDER_MAX_ENTRIES */
	struct box more_missing;         /* around the rest, if a lenient walk had no result yet */
	VECTOR(uint64_t) marks;          /* results and marks that follow a missing entry */
	size_t bytes;                    /* how much of the budget is used */
	uint64_t bound;                  /* no entry with a higher key was opened or missed */
	struct query remainder;          /* what to ask about `missing` */
	bool more;                       /* there may be results past these */
	struct steps queue;
	VECTOR(struct fan) fans;
	struct scratch scratch;
};

void walk_run(struct walk *walk, const struct walk_plan *plan, struct tree_source *source);
void walk_free(struct walk *walk);

/* The lead of a whole tree. */
struct lead lead_of_root(const struct entry *root, unsigned level);

/* The position that follows the first `count` results of a walk of `query`. */
struct position walk_position(const struct result *results, const struct query *query,
                              size_t count);

/* The highest path key of anything below a lead. */
static inline uint64_t last_key_of(const struct lead *lead)
{
	return lead->key | ((UINT64_C(1) << 5 * lead->level) - 1);
}

/* The path key of child `place` of a node at `level`. */
static inline uint64_t path_key(uint64_t node_key, unsigned level, unsigned place)
{
	return node_key | (uint64_t)place << 5 * (level - 1);
}
