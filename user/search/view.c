#include "search/view.h"

static struct viewed *append(struct view *view, const struct sighting *sighting)
{
	struct item *item = sighting->item;
	size_t bytes = view->bytes + sizeof(struct viewed) + sizeof(*item) + item->size;
	struct viewed *viewed = bytes <= VIEW_MAX_BYTES ? malloc(sizeof(*viewed)) : NULL;
	struct item *held = viewed ? item_hold(item) : NULL;

	if (!held || !table_put(&view->by_id, item->id, viewed)) {
		item_release(held);
		free(viewed);
		return NULL;
	}
	*viewed = (struct viewed){ .sighting = *sighting };
	viewed->sighting.item = held;
	*(view->last ? &view->last->next : &view->first) = viewed;
	view->last = viewed;
	view->bytes = bytes;
	return viewed;
}

struct viewed *view_add(struct view *view, const struct sighting *sighting)
{
	struct viewed *viewed = view_get(view, sighting->item->id);
	struct sighting merged = *sighting;

	if (!viewed || !item_is(viewed->sighting.item, merged.item->level, &merged.item->hash))
		return append(view, sighting);
	if (!item_is_refined_by(viewed->sighting.item, merged.item))
		return viewed;
	merged.item = item_merge(viewed->sighting.item, merged.item);
	viewed = merged.item ? append(view, &merged) : NULL;
	item_release(merged.item);
	return viewed;
}

void view_clear(struct view *view)
{
	for (struct viewed *viewed = view->first, *next; viewed; viewed = next) {
		next = viewed->next;
		item_release(viewed->sighting.item);
		free(viewed);
	}
	table_free(&view->by_id);
	*view = (struct view){ 0 };
}

static const struct sighting *find_sighting(const void *view, uint32_t id)
{
	const struct viewed *viewed = view_get(view, id);

	return viewed ? &viewed->sighting : NULL;
}

void view_init_holders(const struct view *view, struct holders *holders, const struct cache *cache,
                       struct sat *sat)
{
	holders_init(holders, cache, sat);
	holders->find = find_sighting;
	holders->context = view;
}

static const struct entry *expected_entry(const struct view *view, const struct lead *leads,
                                          size_t lead_count, const struct sighting *where,
                                          unsigned *level)
{
	const struct viewed *parent = view_get(view, where->parent);

	if (parent && item_entry(parent->sighting.item, where->place)) {
		*level = parent->sighting.item->level - 1U;
		return item_entry(parent->sighting.item, where->place);
	}
	for (size_t i = 0; i < lead_count; i++) {
		const struct lead *lead = &leads[i];

		if (lead->parent == where->parent && lead->place == where->place && !lead->brief) {
			*level = lead->level;
			return &lead->entry;
		}
	}
	return NULL;
}

enum merge_outcome view_merge(struct view *view, const struct lead *leads, size_t lead_count,
                              struct sighting where, struct bytes body)
{
	unsigned level = 0;
	const struct entry *entry = expected_entry(view, leads, lead_count, &where, &level);
	const struct viewed *known = entry ? view_get(view, entry->id) : NULL;
	enum merge_outcome outcome = MERGE_REJECTED;

	if (!entry)
		return MERGE_REJECTED;
	if (known && item_is(known->sighting.item, level, &entry->hash) &&
	    !item_is_compact(known->sighting.item))
		return MERGE_DUPLICATE;
	where.item = item_new(entry->id, level, body);
	if (item_is(where.item, level, &entry->hash)) {
		const struct viewed *added = view_add(view, &where);

		outcome = !added ? MERGE_FULL : added == known ? MERGE_DUPLICATE : MERGE_ADDED;
	}
	item_release(where.item);
	return outcome;
}
