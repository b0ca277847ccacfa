/*
 * Pins the overviews that a kept area needs. A tile that lies wholly in the area can be made from
 * its features, so only those that reach past its edge are pinned. What is held is read from the
 * disk's list of pins, so it cannot drift from what is there.
 */
#pragma once

#include "policy/keep.h"

struct overviews_report {
	enum area_state state; /* AREA_KEPT also if no origin is there to make them */
	bool has_some_version; /* or need not wait for one */
};

/* For the version of the layer that is whole. */
struct overviews_report overviews_report(const struct policies *policies, const struct area *area,
                                         const struct area_layer *layer);
