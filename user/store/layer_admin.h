/* Creates and drops layers. Each is a draft's only change to that layer. */
#pragma once

#include "store/draft.h"

/*
 * Publishes an empty version with the fields and rules of `declared`. Fails if the name is in use.
 */
bool draft_create_layer(struct draft *draft, const char *name, const struct description *declared,
                        uint64_t *version, struct fault *fault);

/* Publishes an empty version that is marked as dropped, and collects all the earlier ones. */
bool draft_drop_layer(struct draft *draft, const char *name, struct draft_changes *changes,
                      struct fault *fault);

/*
 * Gives the description of the last version of the layer that has been begun; an empty one if the
 * layer is new. If that version dropped the layer, `dropped_at` is its number. It lasts until the
 * next version is published, and owes description_free().
 */
bool draft_last_description(struct draft *draft, struct description *last, struct fault *fault);

/* Whether the last version of the layer that has been begun dropped it. */
bool draft_follows_drop(struct draft *draft);
