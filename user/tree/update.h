/* Makes the next version of a tree by copying the paths to what changed. The rest keeps its ids. */
#pragma once

#include "tree/build.h"

/* The builder's result is the old root on the way in, and the new one on the way out. */
struct tree_updater {
	struct tree_builder builder;
	bool (*load)(struct tree_updater *updater, uint32_t id, struct node *node);
	/* Says that a node of the old version is not in the new one. */
	bool (*retire)(struct tree_updater *updater, uint32_t id);
};

/*
 * Of `removed`, only ids and boxes count. Reorders both lists. False if a callback failed, memory
 * or ids ran out, or something to be removed is not in the tree.
 */
bool tree_update(struct tree_updater *updater, struct entry *removed, size_t removed_count,
                 struct entry *added, size_t added_count);

/*
 * Whether a tree is due for a repack after this many changes. Splits leave nodes half full and
 * boxes overlapping; a repack costs a gateway only the index, and its cost is spread over them.
 */
static inline bool tree_is_worn(uint64_t changes, uint64_t features)
{
	return changes > features / 4;
}

/* The same, but packs the whole tree afresh. Every node is new; the features keep their ids. */
bool tree_repack(struct tree_updater *updater, struct entry *removed, size_t removed_count,
                 struct entry *added, size_t added_count);
