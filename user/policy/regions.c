#include "policy/regions.h"
#include "geo/window.h"
#include "policy/handover.h"

/* Hysteresis: regions change only this fraction of a side past the boundary. */
#define MARGIN 0.1
/* Regions change at most this often, however the GPS position jumps. */
#define CHANGE_GAP_US (2 * SECOND_US)

static void stop(struct policies *policies)
{
	struct regions *regions = regions_of(policies);

	for (unsigned i = 0; i < regions->count; i++)
		vector_free(&regions->at[i].stocks);
}

/* A gateway with no position is assumed to be stationary, so it accepts any box. */
static bool takes_in(struct policies *policies, struct box box)
{
	const struct regions *regions = regions_of(policies);
	struct window window;

	for (unsigned i = 0; i < regions->count; i++) {
		window_init(&window, regions->at[i].square.bounds);
		if (window_meets_box(&window, box))
			return true;
	}
	return !regions->count;
}

static bool has_strayed(const struct regions *regions, struct point place, double side_m)
{
	struct grid_point at = grid_point_in(place, regions->anchor);

	return !(fabs(at.easting - regions->anchor.easting) <= side_m * (0.5 + MARGIN) &&
	         fabs(at.northing - regions->anchor.northing) <= side_m * (0.5 + MARGIN));
}

static struct region *find(struct region *all, unsigned count, const struct square *square)
{
	for (unsigned i = 0; i < count; i++)
		if (square_is(&all[i].square, square))
			return &all[i];
	return NULL;
}

/*
 * Chooses the four squares around the grid corner nearest to `place`. At the edge of a UTM zone,
 * some belong to the next zone.
 */
static void anchor_at(struct policies *policies, struct point place, uint64_t now_us)
{
	struct regions *regions = regions_of(policies);
	unsigned side_m = policies->context->settings.region_m, count = 0;
	struct grid_point at = grid_point_at(place);
	struct region next[REGIONS];

	regions->anchor = at;
	regions->anchor.easting = round(at.easting / side_m) * side_m;
	regions->anchor.northing = round(at.northing / side_m) * side_m;
	for (unsigned i = 0; i < REGIONS; i++) {
		struct grid_point probe = at;
		struct square square;

		if (i & 1)
			probe.easting +=
				copysign(side_m / 2.0 + 0.01, regions->anchor.easting - at.easting);
		if (i & 2)
			probe.northing += copysign(side_m / 2.0 + 0.01,
			                           regions->anchor.northing - at.northing);
		square = square_at(i ? grid_place(probe) : place, side_m);
		if (!find(next, count, &square))
			next[count++] = (struct region){ square };
	}
	for (struct region *old = regions->at; old < regions->at + regions->count; old++) {
		struct region *kept = find(next, count, &old->square);

		if (kept) {
			kept->stocks = old->stocks;
		} else {
			handover_add(policies, old->square.bounds, now_us);
			vector_free(&old->stocks);
		}
	}
	memcpy(regions->at, next, count * sizeof(*next));
	regions->count = count;
	regions->anchored_us = now_us;
	regions->changes++;
	context_wake_at(policies->context, now_us);
}

void regions_set_position(struct policies *policies, struct point place, uint64_t now_us)
{
	struct regions *regions = regions_of(policies);

	if (!(fabs(place.lon) <= 180 && fabs(place.lat) <= 90)) {
		regions->positions_refused++;
		return;
	}
	regions->position = place;
	if (!regions->count || (now_us >= regions->anchored_us + CHANGE_GAP_US &&
	                        has_strayed(regions, place, policies->context->settings.region_m)))
		anchor_at(policies, place, now_us);
}

/* Offers neighbors in the region the new version's features that a query has just fetched. */
static void offer_refreshed(struct policies *policies, const struct search_report *report,
                            const struct walk *walk, uint64_t now_us)
{
	const struct layer *layer = catalog_tagged(policies->catalog, report->task->layer);
	struct parcel parcel = { MOTIVE_REFRESH, report->task->layer,
		                 layer->versions[0]->head.version, .until = NEVER };
	uint32_t newest_old_id = 0;
	struct offer *offer;

	for (size_t age = 1; !newest_old_id && age < VERSIONS_HELD && layer->versions[age]; age++)
		newest_old_id = layer->versions[age]->used ? layer->versions[age]->head.root.id : 0;
	if (!newest_old_id || policies->context->settings.handover == HANDOVER_OFF ||
	    context_serves(policies->context, report->task->origin))
		return;
	vector_for_each(sighting, &walk->touched) {
		struct box box =
			sighting->item->level ? BOX_EMPTY : search_box(report->search, sighting);

		if (sighting->provenance == FROM_ORIGIN && sighting->item->id > newest_old_id &&
		    !box_is_empty(box) && takes_in(policies, box) &&
		    parcel.probes.count < JOIN_MAX_PROBES)
			(void)vector_push(&parcel.probes, box);
	}
	offer = parcel.probes.count ? offer_start(policies, parcel, NULL, now_us) : NULL;
	if (offer) {
		offer->is_regional = true;
		offer->chance = UINT8_MAX;
		regions_of(policies)->refreshes_offered++;
	}
}

static void on_used(struct policies *policies, const struct search_report *report,
                    const struct walk *walk, uint64_t now_us)
{
	if (report->view->first && !report->asker && regions_of(policies)->count)
		offer_refreshed(policies, report, walk, now_us);
}

static void report_status(const struct policies *policies, struct policy_status *status)
{
	const struct regions *regions = regions_of(policies);

	status->has_position = regions->count;
	status->position = regions->position;
	status->region_count = regions->count;
	status->region_changes = regions->changes;
	status->positions_refused = regions->positions_refused;
	status->refreshes_offered = regions->refreshes_offered;
	for (unsigned i = 0; i < regions->count; i++) {
		memcpy(status->regions[i].name, regions->at[i].square.name,
		       sizeof(status->regions[i].name));
		vector_for_each(stock, &regions->at[i].stocks)
			status->regions[i].features += stock->count;
	}
}

const struct policy policy_regions = {
	.state_bytes = sizeof(struct regions),
	.stop = stop,
	.on_used = on_used,
	.takes_in = takes_in,
	.report = report_status,
};
