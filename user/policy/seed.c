#include "policy/seed.h"
#include "cache/census.h"
#include "policy/policy.h"

/* The fraction of the cache to seed. The rest is for the index and for concurrent queries. */
#define CACHE_SHARE 0.8

enum {
	GRID = 48,
	MAX_BACKOFF_DOUBLINGS = 5,
};

extern const struct policy policy_seed;

static struct seeding *seeding_of(const struct policies *policies)
{
	return policy_state(policies, &policy_seed);
}

static struct parcel parcel_of(const struct seeding *seeding, enum motive motive)
{
	struct parcel parcel = { motive, seeding->layer, seeding->version, .from = seeding->key,
		                 .until = NEVER };

	/* A parcel with no probes would mean the whole layer, so make it match no layer instead. */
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

/*
 * Estimates the seeded fraction of the area by sampling a grid of points. A point counts unless it
 * lies in an entry, at or after `key`, that this cache lacks.
 */
static void measure_share(struct policies *policies, struct seeding *seeding)
{
	const struct version *version =
		catalog_version(policies->catalog, seeding->layer, seeding->version);
	struct rect area = seeding->area;
	struct walk_plan plan = { { true, .window = area, .from.key = seeding->key, .until = NEVER,
		                    .limit = UINT32_MAX },
		                  .lead_count = 1,
		                  .budget_bytes = SIZE_MAX,
		                  .lenient = true,
		                  .gaps_only = true };
	double width = fmin(area.east - area.west + (area.west > area.east ? 360 : 0), 360);
	const struct walk *walk;
	struct lead root;
	unsigned held = 0;

	if (!version)
		return;
	root = lead_of_root(&version->head.root, version->head.root_level);
	plan.leads = &root;
	walk = searches_walk_here(policies->searches, version, &plan);
	if (!walk)
		return;
	for (unsigned row = 0; row < GRID && walk->end == WALK_EXHAUSTED; row++)
		for (unsigned column = 0; column < GRID; column++)
			held += !is_unseen(
				walk, (struct point){ longitude_wrap(area.west +
			                                             width * (column + 0.5) / GRID),
			                              area.south + (area.north - area.south) *
			                                                   (row + 0.5) / GRID });
	seeding->share = fmax(seeding->share, fmin((double)held / (GRID * GRID), 0.99));
}

struct recount {
	struct holders holders;
	bool disk_only;
	uint64_t trusted_key; /* what lies at or after it counts as held, whatever the SAT says */
};

static bool is_elsewhere(void *context, uint32_t layer, const struct entry *entry, uint64_t key,
                         struct sighting where)
{
	struct recount *recount = context;
	const struct item *parent = cache_get(recount->holders.cache, layer, where.parent);
	/* A super entry has no id of its own, so it goes by its parent's mask, as a feature does.
	 */
	struct lead lead = { .entry = *entry,
		             .parent = where.parent,
		             .place = where.place,
		             .level = !entry->id ? 0
		                      : parent   ? (uint8_t)(parent->level - 1)
		                                 : TREE_MAX_LEVEL };
	struct copies copies = holders_of_lead(&recount->holders, layer, &lead);

	return copies.stored ||
	       (!recount->disk_only && (key >= recount->trusted_key || copies.held));
}

/* Seeded features can be evicted like any others, so a seeding that has ended is measured anew. */
static void recount(struct policies *policies, struct seeding *seeding, uint64_t now_us)
{
	const struct layer *layer = catalog_tagged(policies->catalog, seeding->layer);
	const struct version *version = layer_version(layer, seeding->version);
	/* The neighbors' beacons may not have told of their part yet. */
	bool is_early =
		seeding->features_taken &&
		now_us < seeding->ended_us + 2 * policies->context->settings.beacon_interval_us;
	struct recount recount = { .trusted_key = is_early ? seeding->key_here : NEVER };
	struct area_census tally;
	double held, stored = 0;

	if (context_serves(policies->context, layer->versions[0]->origin))
		return;
	holders_init(&recount.holders, policies->cache, policies->context->driver->sat);
	version = version ? version : layer->versions[0];
	tally = census_take(policies->cache, version, seeding->area, is_elsewhere, &recount);
	recount.disk_only = true;
	if (tally.elsewhere > 0 && policies->cache->holdings->stored_count)
		stored =
			census_take(policies->cache, version, seeding->area, is_elsewhere, &recount)
				.elsewhere;
	held = (double)tally.features + tally.elsewhere;
	seeding->share = seeding->share_at_end;
	if (tally.gaps)
		seeding->share = fmin(seeding->share, fmin(held / (held + tally.lacking), 0.99));
	seeding->features_here = tally.features + (uint64_t)stored;
	seeding->features_at_neighbors =
		is_early ? seeding->features_taken : (uint64_t)(tally.elsewhere - stored);
}

static void conclude(struct policies *policies, bool is_whole, uint64_t now_us)
{
	struct seeding *seeding = seeding_of(policies);
	const struct version *version =
		catalog_version(policies->catalog, seeding->layer, seeding->version);

	measure_share(policies, seeding);
	seeding->share_at_end = seeding->share = is_whole ? 1 : seeding->share;
	seeding->features_taken = seeding->features_at_neighbors;
	seeding->ended_us = now_us;
	if (is_whole)
		seeding->state = SEED_DONE;
	else
		seeding->state =
			version && !seeding->was_cut_off &&
					routes_hops(policies->peers, version->origin) != NO_ROUTE
				? SEED_NO_ROOM
				: SEED_NO_ORIGIN;
	context_wake_at(policies->context, now_us);
}

static void on_path(struct policies *policies, const struct parcel *parcel, uint64_t now_us)
{
	conclude(policies, false, now_us);
}

/*
 * Called when the offer ends. If some is left, fetches the tree path to the key where the neighbors
 * stopped, which measure_share() needs.
 */
static void on_spread(struct policies *policies, const struct parcel *parcel, uint64_t now_us)
{
	struct seeding *seeding = seeding_of(policies);
	struct parcel path;

	note_progress(seeding, parcel);
	seeding->state = SEED_ENDING;
	if (parcel->is_whole) {
		conclude(policies, true, now_us);
		return;
	}
	path = parcel_of(seeding, MOTIVE_SEED);
	path.until = path.from;
	if (!pull_start(policies, path, on_path, now_us))
		conclude(policies, false, now_us);
}

static void on_filled(struct policies *policies, const struct parcel *parcel, uint64_t now_us)
{
	struct seeding *seeding = seeding_of(policies);

	note_progress(seeding, parcel);
	seeding->key_here = seeding->key;
	seeding->was_cut_off = parcel->is_cut_off;
	seeding->state = SEED_NEIGHBORS;
	if (parcel->is_whole ||
	    !offer_start(policies, parcel_of(seeding, MOTIVE_SEED_SHARE), on_spread, now_us))
		conclude(policies, parcel->is_whole, now_us);
}

bool seed_start(struct policies *policies, const struct version *version, struct rect area,
                uint64_t now_us)
{
	struct seeding seeding = { SEED_HERE, version->layer, version->head.version, area };
	struct pull *pull =
		seed_goes_on(seeding_of(policies))
			? NULL
			: pull_start(policies, parcel_of(&seeding, MOTIVE_SEED), on_filled, now_us);

	if (!pull)
		return false;
	pull->room_bytes = (size_t)((double)policies->cache->occupancy.limit * CACHE_SHARE);
	*seeding_of(policies) = seeding;
	catalog_hold(policies->catalog, version, now_us + DEFAULT_GRACE_S * SECOND_US);
	return true;
}

const struct seeding *seed_progress(struct policies *policies, uint64_t now_us)
{
	struct seeding *seeding = seeding_of(policies);
	const struct offer *offer;
	const struct pull *pull;

	list_for_each(pull, &policies->background.pulls, member)
		if (pull->on_end == on_filled)
			note_progress(seeding, &pull->parcel);
	list_for_each(offer, &policies->background.offers, member)
		if (offer->on_end == on_spread)
			note_progress(seeding, &offer->parcel);
	if (seed_goes_on(seeding))
		measure_share(policies, seeding);
	else if (seeding->state != SEED_NONE)
		recount(policies, seeding, now_us);
	return seeding;
}

/*
 * Starts an interrupted seeding again once there is a route. It starts from the beginning, in the
 * newest version, since the origin may have dropped the old one. What is cached is not fetched
 * again.
 */
static void on_time(struct policies *policies, uint64_t now_us)
{
	struct seeding *seeding = seeding_of(policies);
	unsigned resumptions = seeding->resumptions;
	uint64_t due_us =
		seeding->ended_us + (SECOND_US << MIN(resumptions, MAX_BACKOFF_DOUBLINGS));
	const struct layer *layer;

	if (seeding->state != SEED_NO_ORIGIN || policies->background.is_leaving)
		return;
	layer = catalog_tagged(policies->catalog, seeding->layer);
	if (layer && now_us >= due_us &&
	    routes_hops(policies->peers, layer->versions[0]->origin) != NO_ROUTE &&
	    seed_start(policies, layer->versions[0], seeding->area, now_us))
		seeding->resumptions = resumptions + 1;
	else
		context_wake_at(policies->context, MAX(due_us, now_us + SECOND_US));
}

const struct policy policy_seed = { .state_bytes = sizeof(struct seeding), .on_time = on_time };
