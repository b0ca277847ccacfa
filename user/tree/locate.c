#include "tree/locate.h"

#include "tree/feature.h"

static bool may_hold(const struct locator *locator, const struct entry *entry, unsigned level)
{
	if (!locator->id)
		return true;
	if (!level)
		return entry->id == locator->id;
	return box_is_empty(locator->box) || box_meets(entry->box, locator->box);
}

static bool descend(struct locator *locator, const struct entry *entry, unsigned level,
                    uint64_t key)
{
	const struct item *item;
	uint8_t provenance;

	if (!entry->id || !may_hold(locator, entry, level))
		return false;
	if (!level && locator->id) {
		locator->key = key;
		return true;
	}
	item = locator->source->find(locator->source, entry->id, level, &entry->hash, &provenance);
	if (!item) {
		locator->saw_gap = true;
		return false;
	}
	if (!level) {
		locator->key = key;
		return feature_id_matches(feature_id(item_text(item)), locator->name);
	}
	/* From the end, where the rows without geometry are. */
	for (unsigned place = item->count; place--;) {
		const struct entry *child = item_entry(item, place);

		locator->saw_gap |= !child;
		if (child && descend(locator, child, level - 1, path_key(key, level, place)))
			return true;
	}
	return false;
}

bool locate(struct locator *locator, const struct lead *root)
{
	return descend(locator, &root->entry, root->level, 0);
}
