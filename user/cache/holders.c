#include "cache/holders.h"

/* The masks here are signatures with one more bit, so that the disk is looked up like a neighbor.
 */
#define DISK (UINT64_C(1) << MAX_NEIGHBORS)

enum {
	/* Nodes to open in one version, in search of one item. Boxes seldom overlap this much. */
	MAX_VISITS = 32
};

/* What the tuples about one node say. */
struct claims {
	uint64_t held, whole;
};

/* Who holds an item by way of one subtree of some version. */
struct finding {
	enum {
		ITEM_ABSENT,
		ITEM_UNSEEN, /* it may be below a node that is not at hand */
		ITEM_FOUND,
	} item;
	uint64_t certain; /* if the item is in the subtree */
	uint64_t possible;
};

struct descent {
	struct holders *holders;
	const struct lead *lead;
	unsigned visits;
};

void holders_init(struct holders *holders, const struct cache *cache, struct sat *sat)
{
	holders->cache = cache;
	holders->find = NULL;
	holders->layer = 0;
	signatures_init(&holders->signatures, sat);
}

static const struct holding *stored_node(const struct holders *holders, uint32_t node)
{
	return holdings_stored(holders->cache->holdings, (struct node_key){ holders->layer, node });
}

static struct claims claims_on(struct holders *holders, uint32_t node)
{
	const struct sat_record *record =
		signatures_record(&holders->signatures, holders->layer, node);
	const struct holding *stored = stored_node(holders, node);

	return (struct claims){ record->signature | (stored ? DISK : 0),
		                record->whole | (stored && stored->whole ? DISK : 0) };
}

static uint64_t holders_of_feature(struct holders *holders, uint32_t leaf, unsigned place)
{
	const struct holding *stored = stored_node(holders, leaf);

	return signature_of_child(&holders->signatures, holders->layer, leaf, place) |
	       (stored && stored->held & BIT(place) ? DISK : 0);
}

/*
 * Versions come newest first. Of too many, those in the middle go: the newest are in use, and the
 * oldest may be a large area that has not been refreshed.
 */
static void add_version(struct holders *holders, const struct version *version)
{
	if (holders->count == HOLDERS_MAX_VERSIONS) {
		holders->count--;
		for (unsigned i = HOLDERS_MAX_VERSIONS / 2; i < holders->count; i++)
			holders->versions[i] = holders->versions[i + 1];
	}
	holders->versions[holders->count++] = version;
}

static void turn_to(struct holders *holders, uint32_t tag)
{
	const struct sat *sat = holders->signatures.sat;
	const struct catalog *catalog = holders->cache->catalog;
	const struct layer *layer;

	if (holders->layer == tag)
		return;
	holders->layer = tag;
	holders->count = 0;
	holders->hiders = holders->cache->holdings->stored_count ? DISK : 0;
	for (unsigned slot = 0; sat && slot < MAX_NEIGHBORS; slot++)
		holders->hiders |= (uint64_t)(sat->stats->subtrees[slot] != 0) << slot;
	layer = holders->hiders && catalog ? catalog_tagged(catalog, tag) : NULL;
	for (size_t age = 0; layer && age < VERSIONS_HELD && layer->versions[age]; age++)
		if (claims_on(holders, layer->versions[age]->head.root.id).held & holders->hiders)
			add_version(holders, layer->versions[age]);
}

/* The node and its parent, from the search or else the cache. The item is NULL if neither has it.
 */
static struct sighting find_node(const struct holders *holders, uint32_t id)
{
	const struct sighting *seen = holders->find ? holders->find(holders->context, id) : NULL;
	struct item *item = seen ? NULL : cache_get(holders->cache, holders->layer, id);

	if (seen)
		return *seen;
	return (struct sighting){ item,
		                  item && item->residence.parent ? item->residence.parent->id : 0 };
}

/* An empty box lies within any other. */
static bool box_is_within(struct box inner, struct box outer)
{
	return inner.west >= outer.west && inner.east <= outer.east && inner.south >= outer.south &&
	       inner.north <= outer.north;
}

/* A node has a higher id than all below it. A super entry has none. */
static bool may_lead_to(const struct entry *part, unsigned level, const struct lead *lead)
{
	return (!part->id || (level > lead->level && part->id > lead->entry.id)) &&
	       box_is_within(lead->entry.box, part->box);
}

/*
 * Looks for the item below a node. `above` is who holds an ancestor whole. Where the way leads into
 * nodes that are not at hand, only someone who holds all of them whole is certain to have the item.
 */
static struct finding descend(struct descent *descent, const struct entry *entry, unsigned level,
                              uint64_t above)
{
	struct holders *holders = descent->holders;
	const struct lead *lead = descent->lead;
	struct claims claims = claims_on(holders, entry->id);
	uint64_t whole = above | claims.whole, partial = claims.held & holders->hiders;
	struct finding all = { ITEM_ABSENT, UINT64_MAX };
	const struct item *node = find_node(holders, entry->id).item;

	if (!(whole | partial) || !item_is(node, level, &entry->hash) ||
	    descent->visits++ >= MAX_VISITS)
		return (struct finding){ ITEM_UNSEEN, whole,
			                 whole | (level > lead->level + 1U ? partial : 0) };
	for_each_bit(place, node->starts) {
		const struct entry *part = &node->content[part_index(node->starts, place)];
		struct finding one = { ITEM_UNSEEN, whole, whole | partial };

		if (part->id == lead->entry.id)
			return (struct finding){ ITEM_FOUND, whole };
		if (!may_lead_to(part, level - 1, lead))
			continue;
		if (part->id)
			one = descend(descent, part, level - 1, whole);
		if (one.item == ITEM_FOUND)
			return one;
		if (one.item == ITEM_UNSEEN)
			all = (struct finding){ ITEM_UNSEEN, all.certain & one.certain,
				                all.possible | one.possible };
	}
	return all;
}

/*
 * Adds who holds the item by way of the versions that do not have the root `top`. Ids only grow,
 * and an item that has left the tree never returns. So a version whose root is newer than the item
 * but older than `top`, one of its ancestors, is sure to have it.
 */
static void look_in_other_versions(struct holders *holders, const struct lead *lead, uint32_t top,
                                   struct finding *sum)
{
	for (unsigned i = 0; i < holders->count; i++) {
		const struct head *head = &holders->versions[i]->head;
		struct descent descent = { holders, lead };
		struct finding one;

		if (head->root.id == top || !may_lead_to(&head->root, head->root_level, lead))
			continue;
		one = descend(&descent, &head->root, head->root_level, 0);
		if (one.item == ITEM_FOUND || (one.item == ITEM_UNSEEN && head->root.id < top))
			sum->certain |= one.certain;
		sum->possible |= one.possible;
	}
}

/* Who has the item below a whole node. */
static struct finding look_above(struct holders *holders, const struct lead *lead)
{
	struct finding sum = { ITEM_UNSEEN };
	uint32_t top = lead->entry.id, next = lead->parent;

	for (unsigned depth = 0; next && depth < TREE_MAX_LEVEL; depth++) {
		top = next;
		sum.certain |= claims_on(holders, top).whole;
		next = find_node(holders, top).parent;
	}
	if (holders->hiders & ~sum.certain && lead->entry.id)
		look_in_other_versions(holders, lead, top, &sum);
	/* With one version, whoever advertises the parent in part advertises the item too, if held.
	 */
	if (holders->count == 1 && sum.possible && lead->parent)
		sum.possible &= ~claims_on(holders, lead->parent).held;
	return sum;
}

struct copies holders_of_lead(struct holders *holders, uint32_t layer, const struct lead *lead)
{
	struct finding above = { ITEM_UNSEEN };
	struct claims own;

	turn_to(holders, layer);
	own = lead->level
	              ? claims_on(holders, lead->entry.id)
	              : (struct claims){ holders_of_feature(holders, lead->parent, lead->place) };
	if (holders->hiders)
		above = look_above(holders, lead);
	own.held |= above.certain;
	return (struct copies){ (signature_t)own.held, (signature_t)(own.whole | above.certain),
		                (signature_t)(above.possible & ~own.held), own.held & DISK };
}

struct copies holders_of_cached(struct holders *holders, struct resident resident)
{
	const struct item *node = resident.node;
	uint32_t layer = node->residence.layer;
	const struct item *parent = resident_parent(resident);
	unsigned place = resident_place(resident);
	struct lead lead = { .entry = parent ? *item_entry(parent, place)
		                             : (struct entry){ BOX_EMPTY, node->id },
		             .parent = parent ? parent->id : 0,
		             .place = (uint8_t)place,
		             .level = resident_is_node(resident) ? node->level : 0 };

	return holders_of_lead(holders, layer, &lead);
}

bool holders_have_older(struct holders *holders, uint32_t layer, uint32_t node)
{
	turn_to(holders, layer);
	for (unsigned i = 0; i < holders->count; i++) {
		uint32_t root = holders->versions[i]->head.root.id;

		if (root < node && claims_on(holders, root).held & holders->hiders & ~DISK)
			return true;
	}
	return false;
}
