#include "search/overlay.h"

#include <sodium.h>

#include "geo/shape.h"
#include "tree/feature.h"

enum {
	/* A query looks at each patch that has come since the last sort. */
	MAX_UNSORTED = 32,
	/* A token may name layers that do not exist. */
	MAX_OVERLAID_LAYERS = 2 * MAX_LAYERS,
};

static void patch_free(struct patch *patch)
{
	if (patch)
		item_release(patch->feature);
	free(patch);
}

void overlay_free(struct overlay *overlay)
{
	vector_for_each(each, &overlay->layers) {
		vector_for_each(patch, &(*each)->patches)
			patch_free(*patch);
		vector_free(&(*each)->patches);
		vector_free(&(*each)->groups[0]);
		vector_free(&(*each)->groups[1]);
		table_free(&(*each)->by_key);
		free(*each);
	}
	vector_free(&overlay->layers);
	vector_free(&overlay->found);
	vector_free(&overlay->merged);
}

uint64_t overlay_key(const struct overlay *overlay, uint32_t layer, struct bytes id)
{
	uint8_t hash[crypto_shorthash_BYTES];

	if (id.size >= 2 && id.data[0] == '"')
		id = BYTES(id.data + 1, id.size - 2);
	crypto_shorthash(hash, id.data, id.size, overlay->hash_key);
	return le64_load(hash) + layer;
}

static struct layer_overlay *find_layer(const struct overlay *overlay, uint32_t layer)
{
	vector_for_each(each, &overlay->layers)
		if ((*each)->layer == layer)
			return *each;
	return NULL;
}

static struct layer_overlay *add_layer(struct overlay *overlay, uint32_t layer)
{
	struct layer_overlay *patches =
		overlay->layers.count < MAX_OVERLAID_LAYERS ? calloc(1, sizeof(*patches)) : NULL;

	if (!patches || !vector_push(&overlay->layers, patches)) {
		free(patches);
		return NULL;
	}
	patches->layer = layer;
	return patches;
}

/* It depends on the content alone, so that an ETag holds at every gateway. */
static uint64_t digest_of(const struct patch *patch)
{
	return mix64(patch->key + patch->until_version +
	             (patch->feature ? le64_load(patch->feature->hash.bytes) : 0));
}

void overlay_remove(struct overlay *overlay, uint32_t layer, struct bytes id)
{
	struct layer_overlay *patches = find_layer(overlay, layer);
	uint64_t key = overlay_key(overlay, layer, id);
	struct patch *patch = patches ? table_get(&patches->by_key, key) : NULL;

	if (!patch)
		return;
	table_remove(&patches->by_key, key);
	patches->patches.at[patch->index] = NULL;
	patches->pending -= patch->until_version == NEVER;
	patches->digest ^= digest_of(patch);
	patch_free(patch);
	/* With no queries, nothing else would clear the holes. */
	if (patches->patches.count > 2 * patches->by_key.count + MAX_UNSORTED) {
		patches->sorted = 0;
		overlay_sort(patches);
	}
}

/* Not the secret hash, since a cursor has this key, and must outlast a restart. */
uint64_t patch_key(struct bytes id)
{
	if (id.size >= 2 && id.data[0] == '"')
		id = BYTES(id.data + 1, id.size - 2);
	return FIRST_PATCH_KEY | feature_fingerprint(id) >> 3;
}

static struct patch *patch_new(struct bytes id, struct bytes text)
{
	struct patch *patch = calloc(1, sizeof(*patch));
	struct rect bounds = RECT_EMPTY;

	if (!patch)
		return NULL;
	patch->key = patch_key(id);
	patch->feature = text.size ? item_new(0, 0, text) : NULL;
	if (text.size && (!patch->feature || !shape_bounds(feature_geometry(text), &bounds))) {
		patch_free(patch);
		return NULL;
	}
	patch->box = box_around(bounds);
	return patch;
}

bool overlay_set(struct overlay *overlay, uint32_t layer, struct bytes id, struct bytes text,
                 uint64_t until_version, bool is_new)
{
	struct layer_overlay *patches = find_layer(overlay, layer) ?: add_layer(overlay, layer);
	struct patch *patch = patches ? patch_new(id, text) : NULL;

	overlay_remove(overlay, layer, id);
	if (!patch || !vector_push(&patches->patches, NULL) ||
	    !table_put(&patches->by_key, overlay_key(overlay, layer, id), patch)) {
		patch_free(patch);
		return false;
	}
	patch->index = patches->patches.count - 1;
	patch->until_version = until_version;
	patch->is_new = is_new;
	patches->patches.at[patch->index] = patch;
	patches->pending += until_version == NEVER;
	patches->latest = MAX(patches->latest, until_version == NEVER ? 0 : until_version);
	patches->digest ^= digest_of(patch);
	return true;
}

struct layer_overlay *overlay_over(const struct overlay *overlay, const struct version *version)
{
	struct layer_overlay *patches = find_layer(overlay, version->layer);

	return patches && (patches->pending ||
	                   (patches->by_key.count && patches->latest > version->head.version))
	               ? patches
	               : NULL;
}

const struct patch *overlay_find(const struct overlay *overlay, const struct version *version,
                                 struct bytes id)
{
	const struct layer_overlay *patches = overlay_over(overlay, version);
	const struct patch *patch =
		patches ? table_get(&patches->by_key, overlay_key(overlay, version->layer, id))
			: NULL;

	return patch && patch->until_version > version->head.version ? patch : NULL;
}

void overlay_describe(const struct overlay *overlay, const struct version *version, uint64_t *count,
                      struct rect *extent)
{
	const struct layer_overlay *patches = overlay_over(overlay, version);
	int64_t change = 0;

	*extent = version->description.extent;
	for (size_t i = 0; patches && i < patches->patches.count; i++) {
		const struct patch *patch = patches->patches.at[i];

		if (!patch || patch->until_version <= version->head.version)
			continue;
		change += (patch->feature != NULL) - !patch->is_new;
		if (!box_is_empty(patch->box))
			*extent = rect_union(*extent, box_to_rect(patch->box));
	}
	*count = (uint64_t)MAX((int64_t)version->description.count + change, 0);
}

/* Z-order, without interleaving: the coordinate that differs in the highest bit decides. */
static int compare_patches(const void *first, const void *second)
{
	struct box one = (*(struct patch *const *)first)->box,
		   other = (*(struct patch *const *)second)->box;
	uint32_t across = (uint32_t)one.west ^ (uint32_t)other.west;
	uint32_t up = (uint32_t)one.south ^ (uint32_t)other.south;

	return across < up && across < (across ^ up) ? COMPARE(one.south, other.south)
	                                             : COMPARE(one.west, other.west);
}

static bool add_to_group(struct boxes *groups, size_t index, struct box box)
{
	if (index % NODE_MAX_ENTRIES == 0)
		return vector_push(groups, box);
	groups->at[groups->count - 1] = box_union(groups->at[groups->count - 1], box);
	return true;
}

void overlay_sort(struct layer_overlay *patches)
{
	size_t count = 0;
	bool is_grouped = true;

	if (patches->patches.count - patches->sorted <= MAX_UNSORTED)
		return;
	vector_for_each(patch, &patches->patches)
		if (*patch)
			patches->patches.at[count++] = *patch;
	patches->patches.count = count;
	qsort(patches->patches.at, count, sizeof(struct patch *), compare_patches);
	patches->groups[0].count = patches->groups[1].count = 0;
	for (size_t i = 0; i < count; i++) {
		patches->patches.at[i]->index = i;
		is_grouped = is_grouped &&
		             add_to_group(&patches->groups[0], i, patches->patches.at[i]->box);
	}
	for (size_t i = 0; is_grouped && i < patches->groups[0].count; i++)
		is_grouped = add_to_group(&patches->groups[1], i, patches->groups[0].at[i]);
	patches->sorted = is_grouped ? count : 0;
}
