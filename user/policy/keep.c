/* The list of kept areas, and an operator's changes to it. */
#include "policy/keep.h"

#include <stdio.h>

#include "policy/policy.h"

extern const struct policy policy_keep;

struct kept_areas *kept_areas_of(const struct policies *policies)
{
	return policy_state(policies, &policy_keep);
}

struct area *keep_find(const struct kept_areas *kept, const char *name, bool is_replaced)
{
	vector_for_each(area, &kept->areas)
		if (area->is_replaced == is_replaced && !strcmp(area->name, name))
			return area;
	return NULL;
}

struct area *keep_find_serial(const struct kept_areas *kept, uint32_t serial)
{
	vector_for_each(area, &kept->areas)
		if (area->serial == serial)
			return area;
	return NULL;
}

struct area_layer *area_find_layer(const struct area *area, uint32_t tag)
{
	vector_for_each(layer, &area->layers)
		if (layer->tag == tag)
			return layer;
	return NULL;
}

bool keep_drop(struct kept_areas *kept, struct area *area)
{
	if (!area)
		return false;
	vector_free(&area->layers);
	kept->areas.count--;
	memmove(area, area + 1,
	        (size_t)(kept->areas.at + kept->areas.count - area) * sizeof(*area));
	kept->changes++;
	return true;
}

static bool drop_refusal(struct kept_areas *kept, const char *name)
{
	vector_for_each(at, &kept->refusals) {
		if (strcmp(at->name, name) != 0)
			continue;
		kept->refusals.count--;
		memmove(at, at + 1,
		        (size_t)(kept->refusals.at + kept->refusals.count - at) * sizeof(*at));
		return true;
	}
	return false;
}

void keep_refuse(struct kept_areas *kept, struct area *area, struct refusal refusal)
{
	struct area *replaced = keep_find(kept, area->name, true);

	memcpy(refusal.name, area->name, sizeof(refusal.name));
	if (kept->refusals.count == MAX_AREAS)
		drop_refusal(kept, kept->refusals.at[0].name);
	(void)vector_push(&kept->refusals, refusal);
	if (replaced)
		replaced->is_replaced = false;
	keep_drop(kept, area);
}

static bool is_same(const struct area *one, const struct area *other)
{
	bool same = one->bbox.west == other->bbox.west && one->bbox.south == other->bbox.south &&
	            one->bbox.east == other->bbox.east && one->bbox.north == other->bbox.north &&
	            one->max_zoom == other->max_zoom &&
	            one->has_every_layer == other->has_every_layer &&
	            (one->has_every_layer || one->layers.count == other->layers.count);

	vector_for_each(layer, &other->layers)
		same = same && area_find_layer(one, layer->tag);
	return same;
}

/* After an operator's change there may be room, so nothing waits for its retry. */
static void review_afresh(struct policies *policies, uint64_t now_us)
{
	for_each_area_layer(area, layer, kept_areas_of(policies))
		layer->retry_us = 0;
	keep_review(policies, now_us);
}

/* Takes over the area's layers if it returns true. */
static bool put_area(struct kept_areas *kept, const struct area *area)
{
	size_t listed = 0;
	struct area *old;

	vector_for_each(each, &kept->areas)
		listed += !each->is_replaced && strcmp(each->name, area->name) != 0;
	if (listed >= MAX_AREAS || !vector_push(&kept->areas, *area))
		return false;
	kept->changes++;
	old = keep_find(kept, area->name, false);
	if (old == &kept->areas.at[kept->areas.count - 1])
		return true;
	if (old->is_accepted && !keep_find(kept, area->name, true))
		old->is_replaced = true;
	else
		keep_drop(kept, old);
	return true;
}

bool keep_add(struct policies *policies, const char *name, struct rect bbox, unsigned max_zoom,
              const uint32_t *tags, size_t tag_count, uint64_t now_us)
{
	struct kept_areas *kept = kept_areas_of(policies);
	const struct area *old = keep_find(kept, name, false);
	struct area area = { .serial = ++kept->last_serial,
		             .bbox = bbox,
		             .max_zoom = max_zoom,
		             .has_every_layer = !tag_count };
	bool is_made = true, is_known;

	snprintf(area.name, sizeof(area.name), "%s", name);
	for (size_t i = 0; i < tag_count; i++)
		if (!area_find_layer(&area, tags[i]))
			is_made &= vector_push(&area.layers, (struct area_layer){ tags[i] });
	is_known = is_made && old && is_same(old, &area);
	if (is_known || !is_made || !put_area(kept, &area)) {
		vector_free(&area.layers);
		if (!is_known)
			return false;
	}
	drop_refusal(kept, name);
	review_afresh(policies, now_us);
	return true;
}

bool keep_remove(struct policies *policies, const char *name, uint64_t now_us)
{
	struct kept_areas *kept = kept_areas_of(policies);
	bool was_refused = drop_refusal(kept, name);

	keep_drop(kept, keep_find(kept, name, true));
	if (!keep_drop(kept, keep_find(kept, name, false)))
		return was_refused;
	review_afresh(policies, now_us);
	return true;
}

static void stop(struct policies *policies)
{
	struct kept_areas *kept = kept_areas_of(policies);

	vector_for_each(area, &kept->areas)
		vector_free(&area->layers);
	vector_free(&kept->areas);
	vector_free(&kept->refusals);
}

const struct policy policy_keep = {
	.state_bytes = sizeof(struct kept_areas),
	.stop = stop,
	.on_time = keep_review_on_time,
};
