/*
 * Page caching and semantic caching. They have no index and no proofs, so they do not run the core:
 * their messages are counted, and take the time that the client's radio would need for them.
 */
#include "sim/trial.h"

enum {
	QUERY_BYTES = 48,
	ID_BYTES = 4,
	WINDOW_BYTES = 32,
};

static size_t size_of(const struct client *client, uint32_t id)
{
	return dataset_body(client->trial->dataset, id).size;
}

static void exchange(struct client *client, size_t up_bytes, size_t down_bytes)
{
	struct trial *trial = client->trial;
	const struct model *model = trial->model;
	size_t packets = (up_bytes + model->packet_bytes - 1) / model->packet_bytes +
	                 (down_bytes + model->packet_bytes - 1) / model->packet_bytes;
	size_t bytes = up_bytes + down_bytes + packets * model->overhead_bytes;

	client->station->radio.sent_bytes[ERRAND_QUERY] += bytes;
	trial->totals.connections += bytes > 0;
	agenda_set(&trial->world.air.agenda, &client->answer_timer,
	           world_now_us(&trial->world) +
	                   microseconds((double)bytes * 8e-3 / model->rate_kbps));
}

static bool take_out(struct client *client, uint32_t id)
{
	vector_for_each(item, &client->items) {
		if (*item == id) {
			memmove(item, item + 1,
			        (size_t)(client->items.at + --client->items.count - item) *
			                sizeof(*item));
			return true;
		}
	}
	return false;
}

/* Every query goes to the origin with the ids of all that is cached, which is then not sent. LRU.
 */
void page_caching_ask(struct client *client)
{
	struct truth *truth = &client->trial->truth;
	size_t up_bytes = QUERY_BYTES + ID_BYTES * client->items.count, down_bytes = QUERY_BYTES,
	       held = 0;

	client_truth(client, truth);
	vector_for_each(id, &truth->ids) {
		bool is_cached = take_out(client, *id);

		client_take_feature(client, *id, is_cached ? FROM_LOCAL : FROM_ORIGIN);
		down_bytes += ID_BYTES + (is_cached ? 0 : size_of(client, *id));
		if (size_of(client, *id) <= client->trial->cache_bytes / 2)
			must(vector_push(&client->items, *id));
	}
	vector_for_each(id, &client->items)
		held += size_of(client, *id);
	while (held > client->trial->cache_bytes) {
		held -= size_of(client, client->items.at[0]);
		take_out(client, client->items.at[0]);
	}
	exchange(client, up_bytes, down_bytes);
}

static double metres_to(struct spot from, const struct client *client, uint32_t id)
{
	struct spot to = spot_of(client->trial->dataset->points.at[id - 1]);

	return hypot(to.x - from.x, to.y - from.y);
}

/* A circle that holds the answer lies within one in which every object is known. */
static bool settles_nearest(const struct remembered *old, const struct client *client,
                            const struct truth *truth)
{
	struct spot at = spot_of(client->query.near);

	return old->query.has_near && truth->ids.count &&
	       metres_to(at, client, truth->ids.at[truth->ids.count - 1]) +
	                       hypot(at.x - old->spot.x, at.y - old->spot.y) <=
	               metres_to(old->spot, client,
	                         old->results.ids.at[old->results.ids.count - 1]);
}

static bool has_result(const struct remembered *old, uint32_t id)
{
	vector_for_each(result, &old->results.ids)
		if (*result == id)
			return true;
	return false;
}

static bool covers(struct rect outer, struct rect inner)
{
	return outer.west <= inner.west && outer.east >= inner.east && outer.south <= inner.south &&
	       outer.north >= inner.north;
}

/* FAR: the farthest goes, of those behind the client first. */
static void forget_farthest(struct client *client)
{
	const struct movement *movement = &client->station->radio.movement;
	struct spot at = radio_spot(&client->station->radio);
	struct remembered *victim = client->remembered.at, forgotten;
	double most = -1;

	vector_for_each(old, &client->remembered) {
		double east = old->spot.x - at.x, north = old->spot.y - at.y;
		bool is_behind = east * (movement->to.x - movement->from.x) +
		                         north * (movement->to.y - movement->from.y) <
		                 0;
		double rank =
			hypot(east, north) + (is_behind ? 2 * client->trial->model->side_m : 0);

		if (rank > most) {
			most = rank;
			victim = old;
		}
	}
	client->remembered_bytes -= victim->bytes;
	forgotten = *victim;
	*victim = client->remembered.at[--client->remembered.count];
	client->remembered.at[client->remembered.count] = (struct remembered){ 0 };
	vector_free(&forgotten.results.ids);
}

static void remember(struct client *client, const struct truth *truth, size_t bytes)
{
	struct remembered fresh = { client->query, radio_spot(&client->station->radio),
		                    .bytes = bytes };

	if (client->is_join || bytes > client->trial->cache_bytes / 2)
		return;
	vector_for_each(id, &truth->ids)
		must(vector_push(&fresh.results.ids, *id));
	must(vector_push(&client->remembered, fresh));
	client->remembered_bytes += bytes;
	while (client->remembered_bytes > client->trial->cache_bytes)
		forget_farthest(client);
}

/* A window is trimmed by earlier windows, and a nearest query settled by an earlier one, or sent
 * whole. */
void semantic_caching_ask(struct client *client)
{
	struct truth *truth = &client->trial->truth;
	size_t up_bytes = QUERY_BYTES, down_bytes = QUERY_BYTES;
	bool is_window = client->query.has_window && !client->is_join, is_settled = false;

	client_truth(client, truth);
	vector_for_each(old, &client->remembered) {
		bool trims = is_window && old->query.has_window &&
		             rect_meets(old->query.window, client->query.window);

		up_bytes += trims ? WINDOW_BYTES : 0;
		is_settled |= (trims && covers(old->query.window, client->query.window)) ||
		              (client->query.has_near && settles_nearest(old, client, truth));
	}
	vector_for_each(id, &truth->ids) {
		bool is_cached = false, is_prompt = is_settled;

		vector_for_each(old, &client->remembered) {
			bool has_it = has_result(old, *id);

			is_cached |= has_it;
			is_prompt |= has_it && is_window && old->query.has_window;
		}
		client_take_feature(client, *id, is_prompt ? FROM_LOCAL : FROM_ORIGIN);
		client->cached_bytes += is_cached && !is_prompt ? size_of(client, *id) : 0;
		*(is_prompt ? &client->prompt_bytes : &down_bytes) += size_of(client, *id);
	}
	if (!is_settled)
		remember(client, truth, down_bytes);
	exchange(client, is_settled ? 0 : up_bytes, is_settled ? 0 : down_bytes);
}
