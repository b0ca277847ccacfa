/*
 * Each node's share of the features is halved again and again along its longer side, in the
 * shape of the node's partition tree. So siblings barely overlap, and neither do super entries.
 */
#include "tree/build.h"

#include "endian_le.h"
#include "geo/shape.h"
#include "tree/feature.h"

bool feature_entry(struct entry *entry, uint32_t id, struct bytes feature)
{
	struct rect bounds;

	if (!shape_bounds(feature_geometry(feature), &bounds))
		return false;
	*entry = (struct entry){ box_around(bounds), id, hash_object(DOMAIN_FEATURE, id, feature) };
	return true;
}

static int32_t centre(struct box box, bool by_latitude)
{
	if (box_is_empty(box))
		return INT32_MAX; /* rows without geometry gather at the end of the tree */
	return by_latitude ? box.south / 2 + box.north / 2 : box.west / 2 + box.east / 2;
}

/* The id makes keys distinct, so the tree does not depend on how they are selected. */
static int64_t sort_key(const struct entry *entry, bool by_latitude)
{
	return (int64_t)centre(entry->box, by_latitude) * (INT64_C(1) << 32) + entry->id;
}

static bool taller_than_wide(const struct entry *entries, size_t count)
{
	struct box centres = BOX_EMPTY;
	struct rect span;

	for (size_t i = 0; i < count; i++) {
		int32_t x = centre(entries[i].box, false), y = centre(entries[i].box, true);

		if (!box_is_empty(entries[i].box))
			centres = box_union(centres, (struct box){ x, y, x, y });
	}
	span = box_to_rect(centres);
	return span.north - span.south >
	       (span.east - span.west) * cos((span.north + span.south) * M_PI / 360);
}

static void swap(struct entry *a, struct entry *b)
{
	struct entry kept = *a;

	*a = *b;
	*b = kept;
}

/* Quickselect: moves the `wanted` lowest entries to the front. */
static void select_lowest(struct entry *entries, size_t count, size_t wanted, bool by_latitude)
{
	while (wanted && wanted < count && count > 1) {
		size_t below = 0;
		int64_t pivot;

		swap(&entries[mix64(count + entries[0].id) % count], &entries[count - 1]);
		pivot = sort_key(&entries[count - 1], by_latitude);
		for (size_t i = 0; i < count - 1; i++)
			if (sort_key(&entries[i], by_latitude) < pivot)
				swap(&entries[i], &entries[below++]);
		swap(&entries[below], &entries[count - 1]);
		if (wanted <= below) {
			count = below;
		} else {
			entries += below + 1;
			count -= below + 1;
			wanted -= below + 1;
		}
	}
}

void tree_halve(struct entry *entries, size_t count, size_t share)
{
	select_lowest(entries, count, share, taller_than_wide(entries, count));
}

bool tree_emit_node(struct tree_builder *builder, const struct entry *entries, size_t count,
                    unsigned level, struct entry *entry)
{
	struct node node = { (uint8_t)level, (uint8_t)count };
	struct buffer body = { 0 };
	bool emitted;

	if (builder->next_id == UINT32_MAX)
		return false;
	memcpy(node.entries, entries, count * sizeof(*entries));
	*entry = node_entry(&node, builder->next_id++);
	node_encode(&body, level, entries, count);
	emitted = !body.failed && builder->emit(builder, entry->id, buffer_bytes(&body));
	buffer_free(&body);
	return emitted;
}

static uint64_t capacity(const struct tree_builder *builder, unsigned level)
{
	uint64_t features = 1;

	while (level--)
		features *= builder->fanout;
	return features;
}

static bool build_node(struct tree_builder *builder, struct entry *features, size_t count,
                       unsigned level, struct entry *entry);

/* Appends `children` entries to `node`, which share the features evenly. */
static bool build_children(struct tree_builder *builder, struct entry *features, size_t count,
                           size_t children, struct node *node)
{
	size_t half = partition_first_half(children), share;

	if (children <= 1)
		return build_node(builder, features, count, node->level - 1U,
		                  &node->entries[node->count++]);
	share = (size_t)((uint64_t)count * half / children);
	tree_halve(features, count, share);
	return build_children(builder, features, share, half, node) &&
	       build_children(builder, features + share, count - share, children - half, node);
}

static bool build_node(struct tree_builder *builder, struct entry *features, size_t count,
                       unsigned level, struct entry *entry)
{
	struct node node = { .level = (uint8_t)level };
	uint64_t per_child;

	if (!level) {
		*entry = features[0];
		return true;
	}
	per_child = capacity(builder, level - 1);
	return build_children(builder, features, count,
	                      (size_t)((count + per_child - 1) / per_child), &node) &&
	       tree_emit_node(builder, node.entries, node.count, level, entry);
}

bool tree_build(struct tree_builder *builder, struct entry *features, size_t count)
{
	builder->root = (struct entry){ .box = BOX_EMPTY };
	builder->root_level = 0;
	if (!count)
		return true;
	do
		builder->root_level++;
	while (capacity(builder, builder->root_level) < count);
	return builder->root_level <= TREE_MAX_LEVEL &&
	       build_node(builder, features, count, builder->root_level, &builder->root);
}
