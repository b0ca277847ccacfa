/*
 * Top-up: a gateway with free cache space asks the origin how many features each of its regions
 * holds, and which range of keys to fetch.
 */
#include "policy/regions.h"
#include "tile/set.h"

#define RETRY_US (60 * SECOND_US)

enum {
	MOST_AT_ONCE = 256,
	MAX_COUNTED = 1 << 18,
	CALL_ABOUT_REGION = 16, /* the first byte of the request */
	ROTATION_SLOTS = 256,
};

struct top_up {
	uint64_t due_us;
	uint64_t region_changes; /* as last seen: new regions are topped up at once */
	bool is_busy;
	struct square asked_square;
	struct stock asked;

	/* At an origin */
	struct call_service service;
	struct policies *policies;
	/* By region and layer, the key at which the next reply starts */
	struct rotation {
		uint64_t region, key;
	} rotations[ROTATION_SLOTS];
};

extern const struct policy policy_top_up;

static struct top_up *top_up_of(const struct policies *policies)
{
	return policy_state(policies, &policy_top_up);
}

struct census {
	struct search *search;
	struct box region;
	uint64_t from, wanted;
	uint64_t count, given, first, last;
};

static void count_below(struct census *census, const struct entry *entry, unsigned level,
                        uint64_t key)
{
	struct tree_source *source = search_source(census->search);
	const struct item *node;
	uint8_t provenance;

	if (!entry || !entry->id || !box_meets(entry->box, census->region) ||
	    census->count == MAX_COUNTED)
		return;
	if (!level) {
		census->count++;
		if (key >= census->from && census->given < census->wanted) {
			census->first = census->given++ ? census->first : key;
			census->last = key;
		}
		return;
	}
	node = source->find(source, entry->id, level, &entry->hash, &provenance);
	for (unsigned place = 0; node && place < node->count; place++)
		count_below(census, item_entry(node, place), level - 1,
		            path_key(key, level, place));
}

/*
 * At the origin: counts a region's features and picks the next range of keys. Ranges rotate through
 * the region, so each gateway gets the features that were sent longest ago.
 */
static void take_census(struct policies *policies, struct bytes request, struct buffer *reply)
{
	struct reader in = { request };
	uint32_t layer = (read_u8(&in), read_u32(&in));
	const struct version *version =
		catalog_version(policies->catalog, layer, read_varint(&in, UINT64_MAX));
	struct census census = { .wanted = read_varint(&in, MOST_AT_ONCE) };
	struct rotation *rotation;
	uint64_t name;

	census.region = read_box(&in, &(struct box){ 0 });
	if (!reader_done(&in) || !version || !context_serves(policies->context, version->origin))
		return;
	census.search = search_borrow(policies->searches, version);
	if (!census.search)
		return;
	name = mix64(mix64(table_key((uint32_t)census.region.west, (uint32_t)census.region.south)) +
	             layer);
	rotation = &top_up_of(policies)->rotations[name % ROTATION_SLOTS];
	census.from = rotation->region == name ? rotation->key : 0;
	count_below(&census, &version->head.root, version->head.root_level, 0);
	if (!census.given && census.from) {
		census.from = census.count = 0;
		count_below(&census, &version->head.root, version->head.root_level, 0);
	}
	search_discard(census.search);
	if (census.given)
		*rotation = (struct rotation){ name, census.last + 1 };
	put_varint(reply, census.count);
	put_varint(reply, census.given);
	put_varint(reply, census.first);
	put_varint(reply, census.last);
}

static bool serve(struct call_service *service, struct bytes request, void **state,
                  struct buffer *reply, uint64_t now_us)
{
	take_census(container_of(service, struct top_up, service)->policies, request, reply);
	return true;
}

/* A tenth stays free, so that topping up evicts nothing. */
static uint64_t features_wanted(const struct cache *cache)
{
	size_t spare = (size_t)cache->occupancy.limit / 10, room = cache_free_bytes(cache);
	uint64_t each = cache->occupancy.features
	                        ? cache->occupancy.bytes / cache->occupancy.features
	                        : 4 * KIB;

	return room > spare ? MIN((room - spare) / each, MOST_AT_ONCE) : 0;
}

static struct stock *stock_of(struct region *region, uint32_t layer)
{
	vector_for_each(stock, &region->stocks)
		if (stock->layer == layer)
			return stock;
	return vector_push(&region->stocks, (struct stock){ layer })
	               ? &region->stocks.at[region->stocks.count - 1]
	               : NULL;
}

static void pause_for(struct policies *policies, uint64_t gap_us, uint64_t now_us)
{
	struct top_up *top_up = top_up_of(policies);

	top_up->is_busy = false;
	top_up->due_us = now_us + gap_us;
	top_up->region_changes = regions_of(policies)->changes;
	context_wake_at(policies->context, now_us + gap_us);
}

static void on_pulled(struct policies *policies, const struct parcel *parcel, uint64_t now_us)
{
	pause_for(policies, parcel->is_whole ? 0 : RETRY_US, now_us);
}

static void on_counted(void *context, const struct call_result *result, uint64_t now_us)
{
	struct policies *policies = context;
	struct top_up *top_up = top_up_of(policies);
	struct regions *regions = regions_of(policies);
	struct reader in = { result->reply };
	struct parcel parcel = { MOTIVE_TOP_UP, top_up->asked.layer, top_up->asked.version };
	uint64_t count = read_varint(&in, MAX_COUNTED), given = read_varint(&in, MOST_AT_ONCE);
	struct stock *stock = NULL;

	parcel.from = read_varint(&in, INT64_MAX);
	parcel.until = read_varint(&in, INT64_MAX);
	background_charge(policies, result->byte_hops, now_us);
	for (unsigned i = 0; i < regions->count && result->answered && !in.failed; i++)
		if (square_is(&regions->at[i].square, &top_up->asked_square))
			stock = stock_of(&regions->at[i], parcel.layer);
	if (stock)
		*stock = (struct stock){ parcel.layer, parcel.version, count,
			                 given + (stock->version == parcel.version ? stock->taken
			                                                           : 0) };
	if (stock && given &&
	    vector_push(&parcel.probes, box_around(top_up->asked_square.bounds)) &&
	    pull_start(policies, parcel, on_pulled, now_us))
		return;
	pause_for(policies, stock && !given ? 0 : RETRY_US, now_us);
}

static bool ask_origin(struct policies *policies, const struct region *region,
                       const struct version *version, uint64_t wanted, uint64_t now_us)
{
	struct top_up *top_up = top_up_of(policies);
	struct buffer *request = context_compose(policies->context);

	top_up->asked_square = region->square;
	top_up->asked = (struct stock){ version->layer, version->head.version };
	put_u8(request, CALL_ABOUT_REGION);
	put_u32(request, version->layer);
	put_varint(request, version->head.version);
	put_varint(request, wanted);
	put_box(request, box_around(region->square.bounds), &(struct box){ 0 });
	return call_start(policies->calls, version->origin, buffer_bytes(request), on_counted,
	                  policies, now_us);
}

static bool ask_about_next(struct policies *policies, uint64_t wanted, uint64_t now_us)
{
	struct regions *regions = regions_of(policies);

	for (struct region *region = regions->at; region < regions->at + regions->count; region++) {
		vector_for_each(layer, &policies->catalog->layers) {
			const struct version *version = layer->versions[0];
			unsigned hops = routes_hops(policies->peers, version->origin);
			const struct stock *stock;

			if (!hops || hops == NO_ROUTE || version_is_tile_set(version) ||
			    !box_meets(version->head.root.box, box_around(region->square.bounds)))
				continue;
			stock = stock_of(region, version->layer);
			if (stock && (stock->version != version->head.version ||
			              stock->taken < stock->count))
				return ask_origin(policies, region, version, wanted, now_us);
		}
	}
	return false;
}

static void on_time(struct policies *policies, uint64_t now_us)
{
	struct top_up *top_up = top_up_of(policies);
	struct regions *regions = regions_of(policies);
	uint64_t wanted;

	if (!policies->context->settings.tops_up || !regions->count || top_up->is_busy)
		return;
	if (now_us < top_up->due_us && top_up->region_changes == regions->changes) {
		context_wake_at(policies->context, top_up->due_us);
		return;
	}
	wanted = features_wanted(policies->cache);
	top_up->is_busy = wanted && background_may_go(policies, now_us) &&
	                  !searches_in_foreground(policies->searches) &&
	                  ask_about_next(policies, wanted, now_us);
	if (!top_up->is_busy)
		pause_for(policies, policies->context->settings.beacon_interval_us, now_us);
}

static void start(struct policies *policies)
{
	struct top_up *top_up = top_up_of(policies);

	top_up->policies = policies;
	top_up->service = (struct call_service){ .serve = serve, .subject = CALL_ABOUT_REGION };
	calls_add_service(policies->calls, &top_up->service);
}

static void stop(struct policies *policies)
{
	calls_remove_service(policies->calls, &top_up_of(policies)->service);
}

const struct policy policy_top_up = {
	.state_bytes = sizeof(struct top_up),
	.start = start,
	.stop = stop,
	.on_time = on_time,
};
