/* A gateway with room asks how much each of its regions holds, and is told which part to fetch. */
#include "mesh/core.h"

#define RETRY_US (60 * SECOND_US)

enum {
	MOST_AT_ONCE = 256,
	MAX_COUNTED = 1 << 18,
};

struct census {
	struct search *search;
	struct box region;
	uint64_t from, wanted;
	uint64_t count, given, first, last;
};

static void count_below(struct census *census, const struct entry *entry, unsigned level,
                        uint64_t key)
{
	struct tree_source *source = &census->search->source;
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

/* Going round a region in the order of its keys sends first what was sent longest ago. */
void regions_serve(struct mesh *mesh, struct bytes request, struct buffer *reply)
{
	struct reader in = { request };
	uint32_t layer = (read_u8(&in), read_u32(&in));
	const struct version *version = mesh_version(mesh, layer, read_varint(&in, UINT64_MAX));
	struct census census = { .wanted = read_varint(&in, MOST_AT_ONCE) };
	struct rotation *rotation;
	uint64_t name;

	census.region = read_box(&in, &(struct box){ 0 });
	if (!reader_done(&in) || !version || !mesh_serves(mesh, version->origin))
		return;
	census.search = search_borrow(mesh, version);
	if (!census.search)
		return;
	name = mix64(mix64(table_key((uint32_t)census.region.west, (uint32_t)census.region.south)) +
	             layer);
	rotation = &mesh->regions.rotations[name % ROTATION_SLOTS];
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

static void pause_for(struct mesh *mesh, uint64_t gap_us, uint64_t now_us)
{
	mesh->regions.is_topping_up = false;
	mesh->regions.top_up_due_us = now_us + gap_us;
	mesh_wake_at(mesh, now_us + gap_us);
}

static void on_pulled(struct mesh *mesh, const struct parcel *parcel, uint64_t now_us)
{
	pause_for(mesh, parcel->is_whole ? 0 : RETRY_US, now_us);
}

static void on_counted(void *context, const struct call_result *result, uint64_t now_us)
{
	struct mesh *mesh = context;
	struct regions *regions = &mesh->regions;
	struct reader in = { result->reply };
	struct parcel parcel = { MOTIVE_TOP_UP, regions->asked.layer, regions->asked.version };
	uint64_t count = read_varint(&in, MAX_COUNTED), given = read_varint(&in, MOST_AT_ONCE);
	struct stock *stock = NULL;

	parcel.from = read_varint(&in, INT64_MAX);
	parcel.until = read_varint(&in, INT64_MAX);
	background_charge(mesh, result->byte_hops, now_us);
	for (unsigned i = 0; i < regions->count && result->answered && !in.failed; i++)
		if (square_is(&regions->at[i].square, &regions->asked_square))
			stock = stock_of(&regions->at[i], parcel.layer);
	if (stock)
		*stock = (struct stock){ parcel.layer, parcel.version, count,
			                 given + (stock->version == parcel.version ? stock->taken
			                                                           : 0) };
	if (stock && given &&
	    vector_push(&parcel.probes, box_around(regions->asked_square.bounds)) &&
	    pull_start(mesh, parcel, on_pulled, now_us))
		return;
	pause_for(mesh, stock && !given ? 0 : RETRY_US, now_us);
}

static bool ask_origin(struct mesh *mesh, const struct region *region,
                       const struct version *version, uint64_t wanted, uint64_t now_us)
{
	struct buffer *request = mesh_compose(mesh);

	mesh->regions.asked_square = region->square;
	mesh->regions.asked = (struct stock){ version->layer, version->head.version };
	put_u8(request, CALL_ABOUT_REGION);
	put_u32(request, version->layer);
	put_varint(request, version->head.version);
	put_varint(request, wanted);
	put_box(request, box_around(region->square.bounds), &(struct box){ 0 });
	return call_start(mesh, version->origin, buffer_bytes(request), on_counted, mesh, now_us);
}

static bool ask_about_next(struct mesh *mesh, uint64_t wanted, uint64_t now_us)
{
	for (struct region *region = mesh->regions.at;
	     region < mesh->regions.at + mesh->regions.count; region++) {
		vector_for_each(layer, &mesh->catalog.layers) {
			const struct version *version = layer->versions[0];
			unsigned hops = routes_hops(mesh, version->origin);
			const struct stock *stock;

			if (!hops || hops == NO_ROUTE ||
			    !box_meets(version->head.root.box, box_around(region->square.bounds)))
				continue;
			stock = stock_of(region, version->layer);
			if (stock && (stock->version != version->head.version ||
			              stock->taken < stock->count))
				return ask_origin(mesh, region, version, wanted, now_us);
		}
	}
	return false;
}

void regions_on_time(struct mesh *mesh, uint64_t now_us)
{
	struct regions *regions = &mesh->regions;
	uint64_t wanted;

	if (!mesh->settings.tops_up || !regions->count || regions->is_topping_up)
		return;
	if (now_us < regions->top_up_due_us) {
		mesh_wake_at(mesh, regions->top_up_due_us);
		return;
	}
	wanted = features_wanted(&mesh->cache);
	regions->is_topping_up = wanted && background_may_go(mesh, now_us) &&
	                         !mesh->searches.foreground && ask_about_next(mesh, wanted, now_us);
	if (!regions->is_topping_up)
		pause_for(mesh, mesh->settings.beacon_interval_us, now_us);
}
