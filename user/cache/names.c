#include "cache/names.h"

#include "tree/feature.h"

uint32_t name_hash(uint32_t layer, struct bytes id)
{
	uint64_t hash = layer;

	if (id.size >= 2 && id.data[0] == '"')
		id = BYTES(id.data + 1, id.size - 2);
	for (; id.size >= 8; id = BYTES(id.data + 8, id.size - 8))
		hash = mix64(hash) ^ le64_load(id.data);
	hash = mix64(hash);
	for (size_t i = 0; i < id.size; i++)
		hash ^= (uint64_t)id.data[i] << 8 * i;
	return (uint32_t)mix64(hash);
}

/* Follows a feature's parents, which are those of the newest cached version that has it. */
static bool climb(struct resident feature, const struct lead *root, uint64_t *key)
{
	const struct item *node = feature.node;

	*key = path_key(0, node->level, feature.place);
	for (; node->id != root->entry.id && node->residence.parent; node = node->residence.parent)
		*key = path_key(*key, node->level + 1U, node->residence.place);
	return item_is(node, root->level, &root->entry.hash);
}

static bool is_in_version(struct resident feature, struct locator *locator, const struct lead *root)
{
	const struct entry *entry = item_entry(feature.node, feature.place);
	struct locator by_box = { locator->source, .id = entry->id, .box = entry->box };

	if (climb(feature, root, &locator->key))
		return true;
	if (!locate(&by_box, root))
		return false;
	locator->key = by_box.key;
	return true;
}

/* A node is not marked as whole if a newer one has taken over some of what is below it. */
static bool is_whole(const struct cache *cache, uint32_t layer, const struct entry *entry,
                     unsigned level)
{
	const struct item *node = cache_find(cache, layer, entry->id, level, &entry->hash).node;

	if (!node || !level || node->residence.whole)
		return node;
	for (unsigned place = 0; place < node->count; place++)
		if (!item_entry(node, place) ||
		    !is_whole(cache, layer, item_entry(node, place), level - 1))
			return false;
	return true;
}

bool cache_locate(const struct cache *cache, uint32_t layer, struct locator *locator,
                  const struct lead *root)
{
	uint32_t hash = name_hash(layer, locator->name), id;

	if (!root->entry.id)
		return false;
	/* Each version may have its own feature with this id. */
	for (size_t probes = 0; (id = index_next(&cache->names, hash, &probes));) {
		struct resident feature = cache_find(cache, layer, id, 0, NULL);

		if (feature.node &&
		    feature_id_matches(record_id(resident_record(feature)), locator->name) &&
		    is_in_version(feature, locator, root))
			return true;
	}
	locator->saw_gap = !is_whole(cache, layer, &root->entry, root->level);
	return false;
}
