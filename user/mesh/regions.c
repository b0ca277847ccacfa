#include "geo/window.h"
#include "mesh/core.h"

/* A gateway keeps its regions until it is this share of a side past the point where they change. */
#define MARGIN 0.1
/* Nor do they change more often than this, whatever a receiver says. */
#define CHANGE_GAP_US (2 * SECOND_US)

void regions_free(struct regions *regions)
{
	for (unsigned i = 0; i < regions->count; i++)
		vector_free(&regions->at[i].stocks);
}

bool regions_take_in(const struct regions *regions, struct box box)
{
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

/* The nearest four are those around the nearest corner. At a zone's edge some are of the next zone.
 */
static void anchor_at(struct mesh *mesh, struct point place, uint64_t now_us)
{
	struct regions *regions = &mesh->regions;
	unsigned side_m = mesh->settings.region_m, count = 0;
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
			handover_add(mesh, old->square.bounds, now_us);
			vector_free(&old->stocks);
		}
	}
	memcpy(regions->at, next, count * sizeof(*next));
	regions->count = count;
	regions->anchored_us = regions->top_up_due_us = now_us;
	regions->changes++;
	mesh_wake_at(mesh, now_us);
}

void mesh_set_position(struct mesh *mesh, struct point place, uint64_t now_us)
{
	struct regions *regions = &mesh->regions;

	if (!(fabs(place.lon) <= 180 && fabs(place.lat) <= 90)) {
		regions->positions_refused++;
		return;
	}
	regions->position = place;
	if (!regions->count || (now_us >= regions->anchored_us + CHANGE_GAP_US &&
	                        has_strayed(regions, place, mesh->settings.region_m)))
		anchor_at(mesh, place, now_us);
}

void regions_note(struct search *search, const struct walk *walk, uint64_t now_us)
{
	struct mesh *mesh = search->mesh;
	const struct layer *layer = catalog_tagged(&mesh->catalog, search->task.layer);
	struct parcel parcel = { MOTIVE_REFRESH, search->task.layer,
		                 layer->versions[0]->head.version, .until = NEVER };
	uint32_t horizon = 0;
	struct offer *offer;

	for (size_t age = 1; !horizon && age < VERSIONS_HELD && layer->versions[age]; age++)
		horizon = layer->versions[age]->used ? layer->versions[age]->head.root.id : 0;
	if (!horizon || mesh->settings.handover == HANDOVER_OFF ||
	    mesh_serves(mesh, search->task.origin))
		return;
	vector_for_each(sighting, &walk->touched) {
		struct box box =
			sighting->item->level ? BOX_EMPTY : view_box(&search->view, sighting);

		if (sighting->provenance == FROM_ORIGIN && sighting->item->id > horizon &&
		    !box_is_empty(box) && regions_take_in(&mesh->regions, box) &&
		    parcel.probes.count < JOIN_MAX_PROBES)
			(void)vector_push(&parcel.probes, box);
	}
	offer = parcel.probes.count ? offer_start(mesh, parcel, NULL, now_us) : NULL;
	if (offer) {
		offer->is_regional = true;
		offer->chance = UINT8_MAX;
		mesh->regions.refreshes_offered++;
	}
}
