#include "geo/window.h"
#include "mesh/core.h"

/* The rest is for the index, and for the queries that come meanwhile. */
#define CACHE_SHARE 0.8

enum {
	GRID = 48
};

static struct parcel parcel_of(const struct seeding *seeding, enum motive motive)
{
	struct parcel parcel = { motive, seeding->layer, seeding->version, .from = seeding->key,
		                 .until = NEVER };

	/* With no probes it would be the whole layer. */
	if (!probes_add_window(&parcel.probes, seeding->area) || !parcel.probes.count)
		parcel.layer = 0;
	return parcel;
}

static void note_progress(struct seeding *seeding, const struct parcel *parcel)
{
	seeding->key = parcel->from;
	*(parcel->motive == MOTIVE_SEED ? &seeding->features_here
	                                : &seeding->features_at_neighbors) = parcel->features;
}

static bool is_unseen(const struct walk *walk, struct point place)
{
	struct box spot = box_around(rect_between(place, place));

	vector_for_each(lead, &walk->missing)
		if (box_meets(lead->entry.box, spot))
			return true;
	return box_meets(walk->more_missing, spot);
}

/* Of a grid of places in the area, those that are in no box from `key` on that this cache lacks. */
static void measure_share(struct mesh *mesh, struct seeding *seeding)
{
	const struct version *version = mesh_version(mesh, seeding->layer, seeding->version);
	struct search *search = version ? search_borrow(mesh, version) : NULL;
	struct rect area = seeding->area;
	struct walk *walk = &mesh->searches.side_walk;
	double width = fmin(area.east - area.west + (area.west > area.east ? 360 : 0), 360);
	struct lead root;
	unsigned held = 0;

	if (!search)
		return;
	root = lead_of_root(&version->head.root, version->head.root_level);
	walk_run(walk,
	         &(struct walk_plan){ { true, .window = area, .from.key = seeding->key,
	                                .until = NEVER, .limit = UINT32_MAX },
	                              &root,
	                              1,
	                              .budget_bytes = SIZE_MAX,
	                              .lenient = true },
	         &search->source);
	search_discard(search);
	for (unsigned row = 0; row < GRID && walk->end == WALK_EXHAUSTED; row++)
		for (unsigned column = 0; column < GRID; column++)
			held += !is_unseen(
				walk, (struct point){ longitude_wrap(area.west +
			                                             width * (column + 0.5) / GRID),
			                              area.south + (area.north - area.south) *
			                                                   (row + 0.5) / GRID });
	seeding->share = fmax(seeding->share, fmin((double)held / (GRID * GRID), 0.99));
}

static void conclude(struct mesh *mesh, bool is_whole)
{
	struct seeding *seeding = &mesh->seeding;
	const struct version *version = mesh_version(mesh, seeding->layer, seeding->version);

	measure_share(mesh, seeding);
	seeding->share = is_whole ? 1 : seeding->share;
	if (is_whole)
		seeding->state = SEED_DONE;
	else
		seeding->state = version && routes_hops(mesh, version->origin) != NO_ROUTE
		                         ? SEED_NO_ROOM
		                         : SEED_NO_ORIGIN;
}

static void on_path(struct mesh *mesh, const struct parcel *parcel, uint64_t now_us)
{
	conclude(mesh, false);
}

/* To tell which part is left, this gateway needs the path to where the neighbors stopped. */
static void on_spread(struct mesh *mesh, const struct parcel *parcel, uint64_t now_us)
{
	struct seeding *seeding = &mesh->seeding;
	struct parcel path;

	note_progress(seeding, parcel);
	seeding->state = SEED_ENDING;
	if (parcel->is_whole) {
		conclude(mesh, true);
		return;
	}
	path = parcel_of(seeding, MOTIVE_SEED);
	path.until = path.from;
	if (!pull_start(mesh, path, on_path, now_us))
		conclude(mesh, false);
}

static void on_filled(struct mesh *mesh, const struct parcel *parcel, uint64_t now_us)
{
	struct seeding *seeding = &mesh->seeding;

	note_progress(seeding, parcel);
	seeding->state = SEED_NEIGHBORS;
	if (parcel->is_whole ||
	    !offer_start(mesh, parcel_of(seeding, MOTIVE_SEED_SHARE), on_spread, now_us))
		conclude(mesh, parcel->is_whole);
}

bool mesh_seed(struct mesh *mesh, const struct version *version, struct rect area, uint64_t now_us)
{
	struct seeding seeding = { SEED_HERE, version->layer, version->head.version, area };
	struct pull *pull =
		seed_goes_on(&mesh->seeding)
			? NULL
			: pull_start(mesh, parcel_of(&seeding, MOTIVE_SEED), on_filled, now_us);

	if (!pull)
		return false;
	pull->room_bytes = (size_t)((double)mesh->cache.occupancy.limit * CACHE_SHARE);
	mesh->seeding = seeding;
	mesh_hold_version(mesh, version, now_us + DEFAULT_GRACE_S * SECOND_US);
	return true;
}

const struct seeding *mesh_seeding(struct mesh *mesh)
{
	struct seeding *seeding = &mesh->seeding;
	const struct offer *offer;
	const struct pull *pull;

	list_for_each(pull, &mesh->background.pulls, member)
		if (pull->on_end == on_filled)
			note_progress(seeding, &pull->parcel);
	list_for_each(offer, &mesh->background.offers, member)
		if (offer->on_end == on_spread)
			note_progress(seeding, &offer->parcel);
	if (seed_goes_on(seeding))
		measure_share(mesh, seeding);
	return seeding;
}
