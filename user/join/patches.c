#include "join/patches.h"

#include "geo/window.h"
#include "tree/feature.h"

enum {
	STEP_PAIRS = 4096
};

const struct layer_overlay *side_overlay(const struct side *side, struct searches *searches)
{
	const struct version *version =
		side->shows_pending ? side_version(side, searches_catalog(searches)) : NULL;

	return version ? overlay_over(searches_overlay(searches), version) : NULL;
}

uint64_t side_overlay_digest(const struct side *side, struct searches *searches)
{
	const struct layer_overlay *overlay = side_overlay(side, searches);

	return overlay ? overlay->digest | 1 : 0;
}

static void add_row(struct buffer *rows, struct side *side, const struct patch *patch)
{
	struct bytes feature = item_text(patch->feature);
	struct window window;

	if (side->has_window) {
		window_init(&window, side->window);
		if (!window_meets_box(&window, patch->box) ||
		    !window_meets_shape(&window, feature_geometry(feature)))
			return;
	}
	if (side_selects(side, feature) && side_take(side, feature).size)
		side_put_row(side, feature, rows);
}

static bool copy_side(struct side_patches *copy, struct side *side, struct searches *searches)
{
	const struct layer_overlay *overlay = side_overlay(side, searches);

	for (size_t i = 0; overlay && i < overlay->patches.count; i++) {
		const struct patch *patch = overlay->patches.at[i];

		if (!patch || patch->until_version <= side->version)
			continue;
		if (!table_put(&copy->hidden, patch->key, copy))
			return false;
		if (patch->feature)
			add_row(&copy->rows, side, patch);
	}
	return !copy->rows.failed;
}

struct join_patches *patches_copy(struct side *sides, struct searches *searches)
{
	struct join_patches *patches = calloc(1, sizeof(*patches));

	for (unsigned side = 0; patches && side < SIDES; side++) {
		if (!copy_side(&patches->sides[side], &sides[side], searches)) {
			patches_free(patches);
			return NULL;
		}
	}
	return patches;
}

void patches_free(struct join_patches *patches)
{
	if (!patches)
		return;
	for (unsigned side = 0; side < SIDES; side++) {
		table_free(&patches->sides[side].hidden);
		buffer_free(&patches->sides[side].rows);
	}
	buffer_free(&patches->pairs);
	buffer_free(&patches->pending);
	free(patches);
}

bool patches_append(struct side_patches *patches, struct bytes *table)
{
	struct buffer whole = { 0 };

	patches->signed_bytes = table->size;
	if (!patches->rows.size)
		return true;
	put_bytes(&whole, *table);
	put_bytes(&whole, buffer_bytes(&patches->rows));
	buffer_free(&patches->rows);
	patches->rows = whole;
	*table = buffer_bytes(&whole);
	return !whole.failed;
}

static void place(struct join_patches *patches, const struct bytes *tables, struct row_pair pair,
                  struct buffer *out)
{
	struct placed_pair placed = { 0, pair };
	bool is_pending = false, is_hidden = false;
	uint64_t hash = 0;

	for (unsigned side = 0; side < SIDES; side++) {
		uint64_t key = patch_key(row_at(tables[side], pair.at[side]).id);

		if (pair.at[side] >= patches->sides[side].signed_bytes)
			is_pending = true;
		else if (table_get(&patches->sides[side].hidden, key))
			is_hidden = true;
		hash = mix64(hash + key);
	}
	placed.place = is_pending ? FIRST_PATCH_KEY | hash >> 3 : patches->signed_pairs++;
	if (!is_hidden)
		put_bytes(is_pending ? &patches->pending : out, BYTES(&placed, sizeof(placed)));
}

static int compare_places(const void *one, const void *other)
{
	return COMPARE(((const struct placed_pair *)one)->place,
	               ((const struct placed_pair *)other)->place);
}

bool patches_place(struct join_patches *patches, const struct bytes *tables, struct buffer *out)
{
	struct row_pair pair;

	for (unsigned i = 0; i < STEP_PAIRS && patches->placed_bytes < patches->pairs.size; i++) {
		memcpy(&pair, patches->pairs.data + patches->placed_bytes, sizeof(pair));
		patches->placed_bytes += sizeof(pair);
		place(patches, tables, pair, out);
	}
	if (patches->placed_bytes < patches->pairs.size)
		return false;
	if (patches->pending.size)
		qsort(patches->pending.data, patches->pending.size / sizeof(struct placed_pair),
		      sizeof(struct placed_pair), compare_places);
	put_bytes(out, buffer_bytes(&patches->pending));
	out->failed |= patches->pending.failed;
	buffer_free(&patches->pending);
	buffer_free(&patches->pairs);
	return true;
}
