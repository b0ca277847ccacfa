/* Packs a layer's features into a tree, from the top down. */
#pragma once

#include "tree/node.h"

struct tree_builder {
	/* Keeps one encoded node; false ends the build. Children come before their parents. */
	bool (*emit)(struct tree_builder *builder, uint32_t id, struct bytes body);
	uint32_t next_id;
	unsigned fanout; /* from 2 to NODE_MAX_ENTRIES */

	/* The result. An empty layer has a root whose id and level are 0. */
	struct entry root;
	uint8_t root_level;
};

/* The entry of a feature; false if its text or its geometry is malformed. */
bool feature_entry(struct entry *entry, uint32_t id, struct bytes feature);

/* Moves to the front the `share` entries that lie lowest along the longer side of them all. */
void tree_halve(struct entry *entries, size_t count, size_t share);

/* Emits one node of these entries, as they are ordered, and gives the entry for it. */
bool tree_emit_node(struct tree_builder *builder, const struct entry *entries, size_t count,
                    unsigned level, struct entry *entry);

/* Reorders `features`. False if `emit` failed, memory ran out or the ids did. */
bool tree_build(struct tree_builder *builder, struct entry *features, size_t count);
