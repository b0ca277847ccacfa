#include "sat/holdings.h"

#include <stdlib.h>
#include <string.h>

/* One node's current state, and its state as last advertised ("told") in a beacon. */
struct advert {
	struct list in_log;
	struct list in_queue; /* `changed`, `gone` or neither */
	struct node_key key;
	struct holding now, told;
	uint64_t counter; /* of the last beacon that carried this node; 0 if none */
	bool is_held, told_held, is_gone;
};

void holdings_init(struct holdings *holdings, struct sat *sat)
{
	*holdings = (struct holdings){ .sat = sat };
	list_init(&holdings->log);
	list_init(&holdings->changed);
	list_init(&holdings->gone);
}

void holdings_free(struct holdings *holdings)
{
	table_free_values(&holdings->adverts);
	table_free_values(&holdings->stored);
}

static struct advert *advert_new(struct holdings *holdings, struct node_key key)
{
	struct advert *advert = calloc(1, sizeof(*advert));

	if (!advert || !table_put(&holdings->adverts, table_key(key.layer, key.node), advert)) {
		free(advert);
		return NULL;
	}
	advert->key = key;
	list_init(&advert->in_log);
	list_init(&advert->in_queue);
	return advert;
}

static void advert_free(struct holdings *holdings, struct advert *advert)
{
	table_remove(&holdings->adverts, table_key(advert->key.layer, advert->key.node));
	list_remove(&advert->in_log);
	list_remove(&advert->in_queue);
	free(advert);
}

/* Puts an advert on the queue that its state calls for. */
static void requeue(struct holdings *holdings, struct advert *advert)
{
	bool differs =
		advert->is_held != advert->told_held ||
		(advert->is_held && memcmp(&advert->now, &advert->told, sizeof(advert->now)) != 0);

	if (advert->is_gone || !differs)
		list_remove(&advert->in_queue);
	holdings->gone_count -= advert->is_gone;
	advert->is_gone = !differs && !advert->is_held && advert->counter;
	holdings->gone_count += advert->is_gone;
	if (differs && list_empty(&advert->in_queue))
		list_append(&holdings->changed, &advert->in_queue);
	else if (advert->is_gone)
		list_append(&holdings->gone, &advert->in_queue);
	else if (!differs && !advert->counter)
		advert_free(holdings, advert);
}

static void forget_oldest_gone(struct holdings *holdings)
{
	struct advert *advert;

	list_for_each(advert, &holdings->gone, in_queue) {
		if (holdings->gone_count <= MAX_TOMBSTONES)
			return;
		holdings->forgotten_until = MAX(holdings->forgotten_until, advert->counter);
		holdings->gone_count--;
		advert_free(holdings, advert);
	}
}

void holdings_set(struct holdings *holdings, struct node_key key, const struct holding *holding)
{
	struct advert *advert = table_get(&holdings->adverts, table_key(key.layer, key.node));
	bool was_held = advert && advert->is_held;

	if (!holdings->sat ||
	    (!was_held &&
	     (!holding || holdings->held_count == SAT_HOLDINGS(holdings->sat->capacity))))
		return;
	if (!advert)
		advert = advert_new(holdings, key);
	if (!advert)
		return;
	advert->is_held = holding;
	holdings->held_count = holdings->held_count - was_held + advert->is_held;
	if (holding)
		advert->now = *holding;
	requeue(holdings, advert);
}

void holdings_set_stored(struct holdings *holdings, struct node_key key,
                         const struct holding *holding)
{
	uint64_t at = table_key(key.layer, key.node);
	struct holding *stored = table_get(&holdings->stored, at);

	if (!holding) {
		if (stored)
			table_remove(&holdings->stored, at);
		free(stored);
		return;
	}
	if (!stored) {
		stored = malloc(sizeof(*stored));
		if (!stored || !table_put(&holdings->stored, at, stored)) {
			free(stored);
			return;
		}
	}
	*stored = *holding;
	holdings_set(holdings, key, holding);
}

static void add_tuple(struct tuples *tuples, const struct advert *advert)
{
	uint8_t *tuple = tuples->bytes[tuples->count++];

	tuples->layer = advert->key.layer;
	le32_store(tuple + TUPLE_AT_NODE, advert->key.node);
	le32_store(tuple + TUPLE_AT_PARENT, advert->told.parent);
	tuple[TUPLE_AT_PLACE] = advert->told_held ? (uint8_t)advert->told.place : TUPLE_GONE;
	le32_store(tuple + TUPLE_AT_HELD, advert->told.held);
}

static uint64_t told_digest(const struct advert *advert)
{
	return advert->told_held
	               ? holding_digest(advert->key.layer, advert->key.node, advert->told.held)
	               : 0;
}

void holdings_take_changes(struct holdings *holdings, uint64_t counter, struct tuples *tuples)
{
	struct advert *advert;

	tuples->layer = tuples->count = 0;
	list_for_each(advert, &holdings->changed, in_queue) {
		if (tuples->count == BEACON_MAX_TUPLES)
			break;
		if (tuples->count && advert->key.layer != tuples->layer)
			continue;
		holdings->digest ^= told_digest(advert);
		advert->told = advert->is_held ? advert->now : (struct holding){ 0 };
		advert->told_held = advert->is_held;
		holdings->digest ^= told_digest(advert);
		advert->counter = counter;
		list_move_to_end(&holdings->log, &advert->in_log);
		holdings->sat->show_holding(holdings->sat, advert->key,
		                            advert->is_held ? &advert->now : NULL);
		add_tuple(tuples, advert);
		requeue(holdings, advert);
	}
	forget_oldest_gone(holdings);
}

void holdings_repair(const struct holdings *holdings, uint64_t since, repair_fn *emit,
                     void *context)
{
	bool whole = !since || since < holdings->forgotten_until;
	uint8_t flags = whole ? BEACON_RESET : 0;
	struct tuples tuples = { 0 };
	struct advert *advert;

	list_for_each_reverse(advert, &holdings->log, in_log) {
		if (!whole && advert->counter <= since)
			break;
		if (whole && !advert->told_held)
			continue;
		if (tuples.count == BEACON_MAX_TUPLES ||
		    (tuples.count && advert->key.layer != tuples.layer)) {
			emit(context, &tuples, flags);
			tuples.count = flags = 0;
		}
		add_tuple(&tuples, advert);
	}
	emit(context, &tuples, flags | BEACON_LAST);
}
