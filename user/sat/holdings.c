#include "sat/holdings.h"

#include <stdlib.h>

enum {
	/* Ranking reads every advert, so a busy gateway does it only once in this many beacons. */
	BEACONS_PER_RANKING = 64,
	PRIORITIES = 2 * (TREE_MAX_LEVEL + 1),
};

/* One node's state in memory and on disk, and as last advertised ("told") in a beacon. */
struct advert {
	struct list in_log;
	struct list in_queue; /* `changed`, `gone` or neither */
	struct node_key key;
	struct holding cached, stored, told;
	bool is_cached : 1, is_stored : 1;
	/* A node that is cached or stored is either to be advertised, or waits for room. */
	bool is_held : 1, is_waiting : 1;
	bool told_held : 1, is_gone : 1;
	uint8_t priority; /* set by rank_adverts(); 0 is the highest */
	uint64_t counter; /* of the last beacon that carried this node; 0 if none */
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
}

static struct advert *advert_of(const struct holdings *holdings, struct node_key key)
{
	return table_get(&holdings->adverts, table_key(key.layer, key.node));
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

/* The disk's word on a parent comes first, since it changes less often. */
static struct holding united(const struct advert *advert)
{
	struct holding both = advert->is_stored ? advert->stored : advert->cached;

	if (advert->is_stored && advert->is_cached && !both.whole) {
		both.held |= advert->cached.held;
		both.whole = advert->cached.whole;
		both.level = advert->cached.level;
	}
	return both;
}

/*
 * The digest covers the mask but not TUPLE_WHOLE, so a lost beacon is noticed only if the mask has
 * changed too. A whole node therefore has all 32 bits set, and no other does: one that holds 32
 * children, not all whole, leaves out the last, which has a tuple of its own anyway. A leaf's mask
 * says all that there is to say, so it needs no flag.
 */
static struct holding advertised_form(const struct advert *advert)
{
	struct holding form = united(advert);

	if (form.whole)
		form.held = UINT32_MAX;
	else if (form.held == UINT32_MAX && form.level != 1)
		form.held >>= 1;
	form.whole = form.whole && form.level != 1;
	return form;
}

static bool is_news(const struct advert *advert)
{
	struct holding now = advertised_form(advert);
	const struct holding *told = &advert->told;

	if (!advert->is_held || !advert->told_held)
		return advert->is_held != advert->told_held;
	return now.held != told->held || now.whole != told->whole || now.parent != told->parent ||
	       now.place != told->place;
}

/* Puts an advert on the queue that its state calls for, or frees it if it is of no more use. */
static void requeue(struct holdings *holdings, struct advert *advert)
{
	bool differs = is_news(advert);

	if (advert->is_gone || !differs)
		list_remove(&advert->in_queue);
	holdings->gone_count -= advert->is_gone;
	advert->is_gone = !differs && !advert->is_held && advert->counter;
	holdings->gone_count += advert->is_gone;
	if (differs && list_empty(&advert->in_queue))
		list_append(&holdings->changed, &advert->in_queue);
	else if (advert->is_gone)
		list_append(&holdings->gone, &advert->in_queue);
	else if (!differs && !advert->counter && !advert->is_waiting)
		advert_free(holdings, advert);
}

static void forget_oldest_gone(struct holdings *holdings)
{
	struct advert *advert;

	list_for_each(advert, &holdings->gone, in_queue) {
		if (holdings->gone_count <= MAX_TOMBSTONES)
			return;
		holdings->forgotten_until = MAX(holdings->forgotten_until, advert->counter);
		advert->counter = 0;
		list_remove(&advert->in_log);
		requeue(holdings, advert);
	}
}

static size_t room_of(const struct holdings *holdings)
{
	return holdings->sat ? SAT_HOLDINGS(holdings->sat->capacity) : 0;
}

static void settle(struct holdings *holdings, struct advert *advert, bool has_room)
{
	bool is_here = advert->is_cached || advert->is_stored;

	holdings->held_count -= advert->is_held;
	holdings->waiting_count -= advert->is_waiting;
	advert->is_held = is_here && has_room;
	advert->is_waiting = is_here && !has_room;
	holdings->held_count += advert->is_held;
	holdings->waiting_count += advert->is_waiting;
	requeue(holdings, advert);
}

static void note_change(struct holdings *holdings, struct advert *advert)
{
	holdings->is_unranked = true;
	settle(holdings, advert, advert->is_held || holdings->held_count < room_of(holdings));
}

void holdings_set(struct holdings *holdings, struct node_key key, const struct holding *holding)
{
	struct advert *advert = advert_of(holdings, key);

	if (!advert && holding && holdings->sat)
		advert = advert_new(holdings, key);
	if (!advert || (!holding && !advert->is_cached))
		return;
	advert->is_cached = holding;
	if (holding)
		advert->cached = *holding;
	note_change(holdings, advert);
}

void holdings_set_stored(struct holdings *holdings, struct node_key key,
                         const struct holding *holding)
{
	struct advert *advert = advert_of(holdings, key);
	bool was_whole = advert && advert->is_stored && advert->stored.whole;

	if (!advert && holding)
		advert = advert_new(holdings, key);
	if (!advert)
		return;
	holdings->stored_count -= advert->is_stored;
	advert->is_stored = holding;
	holdings->stored_count += advert->is_stored;
	if (holding)
		advert->stored = *holding;
	note_change(holdings, advert);
	if (holdings->review && was_whole != (holding && holding->whole))
		holdings->review(holdings->cache, &key);
}

const struct holding *holdings_stored(const struct holdings *holdings, struct node_key key)
{
	const struct advert *advert = holdings->stored_count ? advert_of(holdings, key) : NULL;

	return advert && advert->is_stored ? &advert->stored : NULL;
}

void holdings_itemize(struct holdings *holdings, bool itemizes)
{
	if (holdings->itemizes == itemizes)
		return;
	holdings->itemizes = itemizes;
	if (holdings->review)
		holdings->review(holdings->cache, NULL);
}

/* Parents come before their children, and at one depth whole nodes come first. */
static uint8_t priority_of(const struct holdings *holdings, const struct advert *advert)
{
	struct node_key above = { advert->key.layer, united(advert).parent };
	unsigned depth = 0;

	while (above.node && depth < TREE_MAX_LEVEL) {
		const struct advert *parent = advert_of(holdings, above);

		depth = parent ? depth + 1 : TREE_MAX_LEVEL;
		above.node = parent ? united(parent).parent : 0;
	}
	return (uint8_t)(2 * depth + !united(advert).whole);
}

/* The advert in a slot of the table, if its node is cached or stored. */
static struct advert *candidate_at(const struct holdings *holdings, size_t slot)
{
	struct advert *advert = holdings->adverts.slots[slot].value;

	return advert && (advert->is_held || advert->is_waiting) ? advert : NULL;
}

/* Gives the room to the nodes of highest priority. Of equals, those that have it keep it. */
static void rank_adverts(struct holdings *holdings)
{
	size_t counts[2 * PRIORITIES] = { 0 }, room = room_of(holdings);
	struct advert *advert;

	for (size_t slot = 0; slot < holdings->adverts.capacity; slot++) {
		advert = candidate_at(holdings, slot);
		if (!advert)
			continue;
		advert->priority = priority_of(holdings, advert);
		counts[2 * advert->priority + advert->is_waiting]++;
	}
	for (size_t i = 0; i < ARRAY_SIZE(counts); i++) {
		counts[i] = MIN(counts[i], room);
		room -= counts[i];
	}
	/* settle() frees no candidate, so the table stays as it is. */
	for (size_t slot = 0; slot < holdings->adverts.capacity; slot++) {
		size_t *left;

		advert = candidate_at(holdings, slot);
		if (!advert)
			continue;
		left = &counts[2 * advert->priority + advert->is_waiting];
		settle(holdings, advert, *left);
		*left -= *left != 0;
	}
	holdings->is_unranked = false;
}

void holdings_clear_stored(struct holdings *holdings)
{
	/* Each withdrawal may rearrange the table, so go round until none is left. */
	for (size_t slot = 0; holdings->stored_count; slot++) {
		const struct advert *advert =
			holdings->adverts.slots[slot % holdings->adverts.capacity].value;

		if (advert && advert->is_stored)
			holdings_set_stored(holdings, advert->key, NULL);
	}
}

static void add_tuple(struct tuples *tuples, const struct advert *advert)
{
	uint8_t *tuple = tuples->bytes[tuples->count++];

	tuples->layer = advert->key.layer;
	le32_store(tuple + TUPLE_AT_NODE, advert->key.node);
	le32_store(tuple + TUPLE_AT_PARENT, advert->told.parent);
	tuple[TUPLE_AT_PLACE] = advert->told_held ? (uint8_t)advert->told.place : TUPLE_GONE;
	tuple[TUPLE_AT_PLACE] |= advert->told.whole ? TUPLE_WHOLE : 0;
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

	if (holdings->waiting_count && holdings->is_unranked &&
	    (!holdings_changed(holdings) || counter % BEACONS_PER_RANKING == 0))
		rank_adverts(holdings);
	tuples->layer = tuples->count = 0;
	list_for_each(advert, &holdings->changed, in_queue) {
		if (tuples->count == BEACON_MAX_TUPLES)
			break;
		if (tuples->count && advert->key.layer != tuples->layer)
			continue;
		holdings->digest ^= told_digest(advert);
		advert->told = advert->is_held ? advertised_form(advert) : (struct holding){ 0 };
		advert->told_held = advert->is_held;
		holdings->digest ^= told_digest(advert);
		advert->counter = counter;
		list_move_to_end(&holdings->log, &advert->in_log);
		holdings->sat->show_holding(holdings->sat, advert->key,
		                            advert->is_held ? &advert->told : NULL);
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
