/*
 * Finishes the catch-up of a write (edit/catch_up.h). An area that is whole only in a version from
 * before the write would be shown offline without it. So whenever the mesh turns out to have data
 * of such a version, the changes since are fetched: one layer at a time, in the background.
 */
#include "edit/catch_up.h"
#include "policy/policy.h"

/* The pause before a start, which lets a write's own catch-up end first and failures not spin. */
#define PAUSE_US SECOND_US
#define YIELD_US (50 * MILLISECOND_US)

enum {
	/* So many features are worth fetching, however little the older data is. */
	LEAST_WORTH = 4096,
	/* A batch in the cache, with its bookkeeping. */
	ROOM_BYTES = 4 * BATCH_MIN_BYTES,
};

struct own_writes {
	struct catch_up catch_up; /* its `catalog` is NULL if there is none */
	uint64_t worth;           /* the most features that it may fetch */
	uint64_t start_us;        /* 0 unless a pause has begun */
	size_t turn;
};

extern const struct policy policy_own_writes;

/* The oldest version that has data and that the last write has not caught up with; or NULL. */
static const struct version *base_of(const struct layer *layer)
{
	return layer_oldest_stocked(layer, layer->caught_up_from);
}

/* A little old data is no reason to fetch a whole layer. What is heard of is rounded down. */
static uint64_t worth_of(const struct layer *layer)
{
	uint64_t items = 0;

	for (struct version *const *at = layer->versions; *at; at++)
		if ((*at)->head.version < layer->written)
			items += (*at)->stock + 2 * (*at)->heard_stock;
	return MAX(items, LEAST_WORTH);
}

/* Layers take turns, so that one whose origin is out of reach holds up no other. */
static void begin_next(struct policies *policies, struct own_writes *own, uint64_t now_us)
{
	struct catalog *catalog = policies->catalog;

	for (size_t i = 1; i <= catalog->layers.count; i++) {
		const struct layer *layer =
			&catalog->layers.at[(own->turn + i) % catalog->layers.count];
		const struct version *newest = layer->versions[0];

		if (!layer->written || !base_of(layer) ||
		    routes_hops(policies->peers, newest->origin) == NO_ROUTE)
			continue;
		if (!own->start_us)
			own->start_us = now_us + PAUSE_US;
		if (now_us < own->start_us) {
			context_wake_at(policies->context, own->start_us);
			return;
		}
		/* The newest version has the write too, and the origin is sure to have it still. */
		own->catch_up =
			(struct catch_up){ catalog, policies->context, newest->layer,
			                   newest->head.version, base_of(layer)->head.version };
		own->worth = worth_of(layer);
		own->turn += i;
		break;
	}
	own->start_us = 0;
}

/* Until the next write, or until still older data is heard of. */
static void give_up(struct policies *policies, struct catch_up *catch_up)
{
	vector_for_each(layer, &policies->catalog->layers)
		if (layer->versions[0]->layer == catch_up->layer)
			layer->caught_up_from = MIN(layer->caught_up_from, catch_up->base);
	catch_up->state = CATCH_UP_FAILED;
}

static void on_time(struct policies *policies, uint64_t now_us)
{
	struct own_writes *own = policy_state(policies, &policy_own_writes);
	struct catch_up *catch_up = &own->catch_up;

	if (catch_up->search || !policies->context->settings.background_rate)
		return;
	if (catch_up->byte_hops)
		background_charge(policies, catch_up->byte_hops, now_us);
	catch_up->byte_hops = 0;
	/* It only fills free space, since it must not push out the data that it is to make useful.
	 */
	if (catch_up->catalog && catch_up->state == CATCH_UP_GOES_ON &&
	    (catch_up->fetched >= own->worth || cache_free_bytes(policies->cache) < ROOM_BYTES))
		give_up(policies, catch_up);
	policies->background.status.catch_ups += catch_up->state == CATCH_UP_DONE;
	if (catch_up->state != CATCH_UP_GOES_ON)
		*catch_up = (struct catch_up){ 0 };
	if (!catch_up->catalog) {
		begin_next(policies, own, now_us);
		if (catch_up->catalog)
			context_wake_at(policies->context, now_us);
	} else if (background_may_go(policies, now_us) && !policies->background.is_leaving &&
	           !searches_in_foreground(policies->searches)) {
		catch_up_fetch(catch_up, policies->searches, now_us);
	} else {
		context_wake_at(policies->context, now_us + YIELD_US);
	}
}

const struct policy policy_own_writes = {
	.state_bytes = sizeof(struct own_writes),
	.on_time = on_time,
};
