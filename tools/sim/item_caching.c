/*
 * The baseline CC-IC, which caches objects and no index. A query goes all the way to an origin,
 * gathering the ids cached along the way, and each result comes back from its nearest holder.
 * It uses the radios and the routes that the other schemes use.
 */
#include "sim/trial.h"

enum {
	ID_BYTES = 4,
	QUERY_BYTES = 40,
	FRAME_BYTES = 21, /* the length, type and tag of a sealed frame */
	MAX_TRIES = 3,
};

/* As long as the gateway waits for a silent next hop. */
#define PATIENCE_US (4500 * MILLISECOND_US)

struct hop {
	struct courier *courier;
	struct flow out, back;
	VECTOR(uint32_t)
	returning; /* what is on its way back, in order; 0 for the list of results */
	size_t returned;
};

struct courier {
	struct client *client;
	struct station *path[MAX_HOPS + 1];
	struct hop hops[MAX_HOPS];
	unsigned length, tries; /* in hops */
	struct truth results;
	unsigned *holders; /* for each result, its step on the path; NULL until the origin is
	                      reached */
	size_t awaited;
	struct timer watchdog;
};

static struct client *client_at(const struct courier *courier, unsigned step)
{
	return &courier->client->trial
	                ->clients[courier->path[step] - courier->path[0]->world->stations];
}

static size_t size_of(const struct client *client, uint32_t id)
{
	return client->trial->dataset->bodies.at[id - 1].size;
}

static void forget(struct client *client, size_t at)
{
	memmove(&client->items.at[at], &client->items.at[at + 1],
	        (--client->items.count - at) * sizeof(uint32_t));
}

static size_t place_of(const struct client *client, uint32_t id)
{
	size_t at = 0;

	while (at < client->items.count && client->items.at[at] != id)
		at++;
	return at;
}

static bool holds(const struct client *client, uint32_t id)
{
	return place_of(client, id) < client->items.count;
}

/* Least recently used. */
static void keep(struct client *client, uint32_t id)
{
	size_t bytes = 0;

	if (holds(client, id))
		forget(client, place_of(client, id));
	if (size_of(client, id) <= client->trial->cache_bytes / 2)
		must(vector_push(&client->items, id));
	for (size_t at = client->items.count; at--;) {
		bytes += size_of(client, client->items.at[at]);
		if (bytes > client->trial->cache_bytes)
			forget(client, at);
	}
}

static void drop_last_hop(struct courier *courier)
{
	struct hop *hop = &courier->hops[--courier->length];

	flow_end(&hop->out);
	flow_end(&hop->back);
	vector_free(&hop->returning);
}

/* As in the paper's table, a result counts as the origin's, since only the origin can name it. */
static void finish(struct courier *courier, bool complete)
{
	struct client *client = courier->client;

	for (size_t i = 0; complete && i < courier->results.ids.count; i++) {
		client_take_feature(client, courier->results.ids.at[i], FROM_ORIGIN);
		keep(client, courier->results.ids.at[i]);
	}
	while (courier->length)
		drop_last_hop(courier);
	agenda_set(&client->trial->world.air.agenda, &courier->watchdog, NEVER);
	vector_free(&courier->results.ids);
	free(courier->holders);
	free(courier);
	client_finish(client, complete);
}

static void note_progress(struct courier *courier)
{
	struct agenda *agenda = &courier->client->trial->world.air.agenda;

	agenda_set(agenda, &courier->watchdog, agenda->now_us + PATIENCE_US);
}

static void send_back(struct courier *courier, unsigned step, uint32_t id)
{
	struct hop *hop = &courier->hops[step - 1];

	must(vector_push(&hop->returning, id));
	flow_send(&hop->back,
	          FRAME_BYTES + (id ? ID_BYTES + size_of(courier->client, id)
	                            : ID_BYTES * courier->results.ids.count),
	          ERRAND_QUERY);
}

static unsigned nearest_holder(const struct courier *courier, uint32_t id)
{
	unsigned step = 0;

	while (step < courier->length && !holds(client_at(courier, step), id))
		step++;
	return step;
}

/* Who sends what is settled at the origin, and each learns it when the list passes. */
static void pass_list(struct courier *courier, unsigned step)
{
	send_back(courier, step, 0);
	for (size_t i = 0; i < courier->results.ids.count; i++)
		if (courier->holders[i] == step)
			send_back(courier, step, courier->results.ids.at[i]);
}

static void on_packet_back(struct flow *flow, size_t bytes, bool ends_message)
{
	struct hop *hop = container_of(flow, struct hop, back);
	struct courier *courier = hop->courier;
	unsigned step = (unsigned)(hop - courier->hops);
	uint32_t id = hop->returning.at[hop->returned];

	note_progress(courier);
	if (!ends_message)
		return;
	hop->returned++;
	if (step && id)
		send_back(courier, step, id);
	else if (step)
		pass_list(courier, step);
	else if (!--courier->awaited)
		finish(courier, true);
}

static void answer(struct courier *courier)
{
	dataset_answer(courier->client->trial->dataset, &courier->client->query, &courier->results);
	courier->holders = must_allocate(courier->results.ids.count, sizeof(*courier->holders));
	courier->awaited = 1;
	for (size_t i = 0; i < courier->results.ids.count; i++) {
		courier->holders[i] = nearest_holder(courier, courier->results.ids.at[i]);
		courier->awaited += courier->holders[i] > 0;
	}
	pass_list(courier, courier->length);
}

static void go_on(struct courier *courier);

static void on_packet_out(struct flow *flow, size_t bytes, bool ends_message)
{
	struct courier *courier = container_of(flow, struct hop, out)->courier;

	note_progress(courier);
	if (ends_message && courier->path[courier->length]->driver.store)
		answer(courier);
	else if (ends_message)
		go_on(courier);
}

static size_t count_listed(const struct courier *courier)
{
	size_t listed = 0;

	for (unsigned step = 0; step <= courier->length; step++)
		vector_for_each(id, &client_at(courier, step)->items)
			listed += nearest_holder(courier, *id) == step;
	return listed;
}

static void go_on(struct courier *courier)
{
	struct station *here = courier->path[courier->length], *next = station_next_hop(here);
	struct hop *hop = &courier->hops[courier->length];

	if (!next || courier->length == MAX_HOPS) {
		finish(courier, false);
		return;
	}
	*hop = (struct hop){ .courier = courier };
	flow_init(&hop->out, &here->radio, &next->radio);
	flow_init(&hop->back, &next->radio, &here->radio);
	hop->out.on_packet = on_packet_out;
	hop->back.on_packet = on_packet_back;
	flow_send(&hop->out, FRAME_BYTES + QUERY_BYTES + ID_BYTES * count_listed(courier),
	          ERRAND_QUERY);
	courier->path[++courier->length] = next;
	courier->client->trial->totals.connections++;
	note_progress(courier);
}

/* A hop that has stalled on the way out is tried again, by whatever route there now is. */
static void on_silence(struct timer *timer)
{
	struct courier *courier = container_of(timer, struct courier, watchdog);

	if (courier->holders || ++courier->tries == MAX_TRIES) {
		finish(courier, false);
		return;
	}
	drop_last_hop(courier);
	go_on(courier);
}

void item_caching_ask(struct client *client)
{
	struct courier *courier = must_allocate(1, sizeof(*courier));

	courier->client = client;
	courier->path[0] = client->station;
	courier->watchdog.fire = on_silence;
	go_on(courier);
}
