#include "tree/update.h"

#include "base/vector.h"

struct entries {
	VECTOR(struct entry) list;
};

/* The changes that may concern one subtree. Each removal is struck out, by a 0 id, once done. */
struct changes {
	struct entry *removed, *added;
	size_t removed_count, added_count;
};

static bool box_holds(struct box outer, struct box inner)
{
	return box_is_empty(inner) || (outer.west <= inner.west && outer.south <= inner.south &&
	                               outer.east >= inner.east && outer.north >= inner.north);
}

/* Half the perimeter, which unlike the area still tells flat boxes apart. */
static double margin(struct box box)
{
	return box_is_empty(box) ? 0
	                         : ((double)box.east - box.west) + ((double)box.north - box.south);
}

/* The child that grows least, and then the smallest. Rows without geometry gather in the last. */
static unsigned best_place(const struct node *node, struct box box)
{
	double least_growth = INFINITY, least_margin = 0;
	unsigned best = node->count - 1U;

	for (unsigned place = 0; place < node->count && !box_is_empty(box); place++) {
		struct box child = node->entries[place].box;
		double growth = margin(box_union(child, box)) - margin(child);

		if (!box_is_empty(child) &&
		    (growth < least_growth ||
		     (growth == least_growth && margin(child) < least_margin))) {
			least_growth = growth;
			least_margin = margin(child);
			best = place;
		}
	}
	return best;
}

static void move_to_front(struct entry *entries, size_t at, size_t *front)
{
	struct entry moved = entries[at];

	entries[at] = entries[*front];
	entries[(*front)++] = moved;
}

/* Splits off the additions that go to one child, and gathers the removals that it may hold. */
static struct changes changes_for(struct changes *all, const struct node *node, unsigned place)
{
	struct changes some = { all->removed, all->added };

	for (size_t i = 0; i < all->removed_count; i++)
		if (all->removed[i].id && box_holds(node->entries[place].box, all->removed[i].box))
			move_to_front(all->removed, i, &some.removed_count);
	for (size_t i = 0; i < all->added_count; i++)
		if (best_place(node, all->added[i].box) == place)
			move_to_front(all->added, i, &some.added_count);
	all->added += some.added_count;
	all->added_count -= some.added_count;
	return some;
}

static bool strike_out(struct changes *changes, uint32_t id)
{
	for (size_t i = 0; i < changes->removed_count; i++) {
		if (changes->removed[i].id == id) {
			changes->removed[i].id = 0;
			return true;
		}
	}
	return false;
}

/* Makes as few nodes as will hold the entries, and appends theirs to `out`. */
static bool emit_nodes(struct tree_builder *builder, struct entry *entries, size_t count,
                       unsigned level, struct entries *out)
{
	size_t nodes = (count + builder->fanout - 1) / builder->fanout;
	struct entry entry;

	if (nodes > 1) {
		size_t share = (size_t)((uint64_t)count * partition_first_half(nodes) / nodes);

		tree_halve(entries, count, share);
		return emit_nodes(builder, entries, share, level, out) &&
		       emit_nodes(builder, entries + share, count - share, level, out);
	}
	return !count || (tree_emit_node(builder, entries, count, level, &entry) &&
	                  vector_push(&out->list, entry));
}

/* Appends what takes the place of `entry`: itself, nothing, or one or more new nodes. */
static bool revise(struct tree_updater *updater, const struct entry *entry, unsigned level,
                   struct changes changes, struct entries *out)
{
	struct entries children = { 0 };
	bool going, same;
	struct node node;

	if (!changes.removed_count && !changes.added_count)
		return vector_push(&out->list, *entry);
	if (!updater->load(updater, entry->id, &node) || node.level != level)
		return false;
	going = true;
	for (unsigned place = 0; going && place < node.count; place++)
		going = level > 1 ? revise(updater, &node.entries[place], level - 1,
		                           changes_for(&changes, &node, place), &children)
		                  : strike_out(&changes, node.entries[place].id) ||
		                            vector_push(&children.list, node.entries[place]);
	for (size_t i = 0; going && i < changes.added_count; i++)
		going = vector_push(&children.list, changes.added[i]);
	same = children.list.count == node.count;
	for (size_t i = 0; same && i < children.list.count; i++)
		same = children.list.at[i].id == node.entries[i].id;
	if (going && same)
		going = vector_push(&out->list, *entry);
	else if (going)
		going = updater->retire(updater, entry->id) &&
		        emit_nodes(&updater->builder, children.list.at, children.list.count, level,
		                   out);
	vector_free(&children.list);
	return going;
}

static bool all_struck_out(const struct entry *removed, size_t count)
{
	while (count && !removed[count - 1].id)
		count--;
	return !count;
}

bool tree_update(struct tree_updater *updater, struct entry *removed, size_t removed_count,
                 struct entry *added, size_t added_count)
{
	struct tree_builder *builder = &updater->builder;
	struct changes changes = { removed, added, removed_count, added_count };
	struct entries tops = { 0 };
	bool going;

	if (!builder->root.id)
		return !removed_count && tree_build(builder, added, added_count);
	going = revise(updater, &builder->root, builder->root_level, changes, &tops) &&
	        all_struck_out(removed, removed_count);
	while (going && tops.list.count > 1) {
		struct entries below = tops;

		tops = (struct entries){ 0 };
		going = ++builder->root_level <= TREE_MAX_LEVEL &&
		        emit_nodes(builder, below.list.at, below.list.count, builder->root_level,
		                   &tops);
		vector_free(&below.list);
	}
	if (going && tops.list.count)
		builder->root = tops.list.at[0];
	else if (going)
		going = tree_build(builder, NULL, 0);
	vector_free(&tops.list);
	return going;
}

static int by_id(const void *a, const void *b)
{
	return COMPARE(((const struct entry *)a)->id, ((const struct entry *)b)->id);
}

static bool gather(struct tree_updater *updater, const struct entry *entry, unsigned level,
                   struct changes *changes, struct entries *kept)
{
	struct node node;

	if (!level)
		return (changes->removed_count &&
		        bsearch(entry, changes->removed, changes->removed_count, sizeof(*entry),
		                by_id)) ||
		       vector_push(&kept->list, *entry);
	if (!updater->load(updater, entry->id, &node) || node.level != level)
		return false;
	for (unsigned place = 0; place < node.count; place++)
		if (!gather(updater, &node.entries[place], level - 1, changes, kept))
			return false;
	return updater->retire(updater, entry->id);
}

bool tree_repack(struct tree_updater *updater, struct entry *removed, size_t removed_count,
                 struct entry *added, size_t added_count)
{
	struct changes changes = { .removed = removed, .removed_count = removed_count };
	struct tree_builder *builder = &updater->builder;
	struct entries kept = { 0 };
	bool going;

	if (!builder->root.id)
		return tree_build(builder, added, added_count);
	if (removed_count)
		qsort(removed, removed_count, sizeof(*removed), by_id);
	going = gather(updater, &builder->root, builder->root_level, &changes, &kept);
	for (size_t i = 0; going && i < added_count; i++)
		going = vector_push(&kept.list, added[i]);
	going = going && tree_build(builder, kept.list.at, kept.list.count);
	vector_free(&kept.list);
	return going;
}
