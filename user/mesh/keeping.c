#include "mesh/keeping.h"

#include "mesh/mesh_internal.h"
#include "policy/keep.h"

struct restorer {
	struct mesh *mesh;
	struct keeper *keeper;
	uint32_t layer;
	size_t damaged;
};

static struct item *restore_item(struct restorer *restorer, const struct entry *entry,
                                 unsigned level, struct sighting where)
{
	struct mesh *mesh = restorer->mesh;
	struct cache *cache = &mesh->cache;

	buffer_clear(&mesh->context.loaded);
	if (cache->occupancy.bytes >= cache->occupancy.limit ||
	    !restorer->keeper->get(restorer->keeper, restorer->layer, entry->id,
	                           &mesh->context.loaded))
		return NULL;
	where.item = item_new(entry->id, level, buffer_bytes(&mesh->context.loaded));
	if (item_is(where.item, level, &entry->hash))
		cache_admit(cache, &mesh->catalog, restorer->layer, &where);
	else
		restorer->damaged++;
	item_release(where.item);
	where.item = cache_get(cache, restorer->layer, entry->id);
	if (where.item)
		cache_note_saved(cache, where.item);
	return where.item;
}

static void restore_subtree(struct restorer *restorer, const struct entry *entry, unsigned level,
                            struct sighting where)
{
	struct item *item = cache_get(&restorer->mesh->cache, restorer->layer, entry->id);

	/*
	 * A cached item was restored with a newer version, along with its subtree. A pinned one
	 * came with a kept area, and with only that part of its subtree, so it is visited once
	 * more.
	 */
	if (item && !item->residence.kept)
		return;
	if (item)
		item->residence.kept = false;
	else
		item = restore_item(restorer, entry, level, where);
	for (unsigned place = 0; item && place < item->count; place++)
		if (item_entry(item, place))
			restore_subtree(
				restorer, item_entry(item, place), level - 1,
				(struct sighting){ .parent = item->id, .place = (uint8_t)place });
}

/* Features are counted by their parent's mask, which misses those that a newer parent has taken. */
static uint64_t count_cached(const struct cache *cache, const struct item *node)
{
	uint64_t count = node != NULL;

	if (node && node->level == 1)
		return count + (uint64_t)__builtin_popcount(node->residence.held);
	for (unsigned place = 0; node && place < node->count; place++)
		count += count_cached(cache, cache_child(cache, node, place));
	return count;
}

void mesh_restore_head(struct mesh *mesh, struct bytes signed_head, struct bytes description,
                       uint64_t now_us)
{
	const struct version *version = NULL;
	struct head head;

	if (mesh_publish(mesh, signed_head, description, now_us) && head_open(&head, signed_head))
		version = catalog_version(&mesh->catalog, layer_tag(&head.key, head.name),
		                          head.version);
	/* Until mesh_restore() has counted, so that the heads that follow do not push it out. */
	if (version) {
		catalog_add_stock(&mesh->catalog, version, 1);
		keep_hold_restored(mesh->policies, version);
	}
}

static struct item *restore_kept(void *context, uint32_t layer, const struct entry *entry,
                                 unsigned level, struct sighting where)
{
	struct restorer *restorer = context;

	restorer->layer = layer;
	return restore_item(restorer, entry, level, where);
}

size_t mesh_restore(struct mesh *mesh, struct keeper *keeper)
{
	struct restorer restorer = { mesh, keeper };

	keep_pin_restored(mesh->policies,
	                  (struct pin_sweep){ .load = restore_kept, .context = &restorer });
	restorer.damaged = 0; /* the same items are tried again below */
	for (size_t age = 0; age < VERSIONS_HELD; age++) {
		vector_for_each(layer, &mesh->catalog.layers) {
			struct version *version = layer->versions[age];

			if (!version)
				continue;
			restorer.layer = version->layer;
			restore_subtree(&restorer, &version->head.root, version->head.root_level,
			                (struct sighting){ 0 });
			version->restored = true;
			version->stock =
				count_cached(&mesh->cache, cache_get(&mesh->cache, version->layer,
			                                             version->head.root.id));
			version->used = version->stock;
		}
	}
	mesh->saved_heads = mesh->catalog.revision;
	keep_pin_restored(mesh->policies, (struct pin_sweep){ 0 });
	searches_trim_cache(mesh->searches, 0);
	return restorer.damaged;
}

bool mesh_has_saved(const struct mesh *mesh, uint32_t layer, uint32_t id)
{
	const struct item *item = cache_get(&mesh->cache, layer, id);

	return item && (item->residence.saved || item->residence.kept);
}

bool mesh_needs_saving(const struct mesh *mesh)
{
	return mesh->saved_heads != mesh->catalog.revision || mesh->cache.unsaved ||
	       mesh->cache.saved_and_evicted.count;
}

/* Saves the newest head, and the older ones that have cached data or that an area relies on. */
static bool save_layer(struct mesh *mesh, struct keeper *keeper, const struct layer *layer)
{
	const struct version *chosen[VERSIONS_HELD] = { layer->versions[0] };
	size_t count = 1;
	bool saved = true;

	for (struct version *const *at = layer->versions + 1; *at; at++)
		if (keep_relies_on(*at) ||
		    ((*at)->stock && cache_get(&mesh->cache, (*at)->layer, (*at)->head.root.id)))
			chosen[count++] = *at;
	while (saved && count--)
		saved = keeper->put_head(keeper, buffer_bytes(&chosen[count]->signed_head),
		                         buffer_bytes(&chosen[count]->encoded_description));
	return saved;
}

static bool save_heads(struct mesh *mesh, struct keeper *keeper)
{
	bool saved = keeper->drop_heads(keeper);

	vector_for_each(layer, &mesh->catalog.layers)
		saved = saved && (mesh_serves(mesh, layer->versions[0]->origin) ||
		                  save_layer(mesh, keeper, layer));
	mesh->saved_heads = mesh->catalog.revision;
	return saved;
}

bool mesh_save_areas(struct mesh *mesh, struct keeper *keeper)
{
	struct buffer *record = &mesh->context.loaded;

	buffer_clear(record);
	keep_encode(record, kept_areas_of(mesh->policies));
	return !record->failed && keeper->put_areas(keeper, buffer_bytes(record)) &&
	       save_heads(mesh, keeper);
}

bool mesh_save(struct mesh *mesh, struct keeper *keeper, size_t max_bytes)
{
	struct cache *cache = &mesh->cache;
	struct item *item;
	size_t bytes = 0;

	if (mesh->saved_heads != mesh->catalog.revision && !save_heads(mesh, keeper))
		return false;
	vector_for_each(key, &cache->saved_and_evicted)
		if (!keeper->drop(keeper, key->layer, key->node))
			return false;
	vector_free(&cache->saved_and_evicted);
	/* Start with the most recently used: new items are there, and parents precede children. */
	list_for_each_reverse(item, &cache->recency, residence.recency) {
		if (!cache->unsaved || bytes >= max_bytes)
			break;
		if (item->residence.saved)
			continue;
		buffer_clear(&mesh->context.loaded);
		item_encode(&mesh->context.loaded, item);
		if (mesh->context.loaded.failed ||
		    !keeper->put(keeper, item->residence.layer, item->id,
		                 buffer_bytes(&mesh->context.loaded)))
			return false;
		cache_note_saved(cache, item);
		bytes += mesh->context.loaded.size;
	}
	return true;
}

void mesh_forget_saves(struct mesh *mesh)
{
	struct item *item;

	list_for_each(item, &mesh->cache.recency, residence.recency)
		item->residence.saved = false;
	mesh->cache.unsaved = mesh->cache.items.count;
	mesh->saved_heads = 0;
}
