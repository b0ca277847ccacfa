/* Cuts an exact tile from features: each with all its properties, at the tile's full precision. */
#pragma once

#include "tile/clip.h"

enum {
	/* Of clipping one feature: some tens of milliseconds. A feature that needs more is
	 * coarsened. */
	FEATURE_WORK = 1 << 23,
};

/* Whether the features that meet a tile, with texts of this size, are few enough to cut it from. */
bool exact_is_possible(struct tile_address address, uint64_t features, uint64_t bytes);

/* Adds a feature to the tile. False if the tile would be too large, or the feature too intricate.
 */
bool exact_add(struct mvt *mvt, const struct frame *frame, struct bytes feature, bool is_pending);
