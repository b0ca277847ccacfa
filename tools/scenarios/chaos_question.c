#include "scenarios/chaos_question.h"

#include "base/text.h"
#include "sim/trial.h"

#define ITEMS "/collections/" DATASET_LAYER "/items"
#define FEATURE_MARK "{\"type\":\"Feature\",\"id\":"
#define JOIN_WITHIN_M 50

static struct rect window_of(const struct question *question)
{
	struct spot at = question->at;
	double half_m = question->reach_m;

	return rect_between(point_at((struct spot){ at.x - half_m, at.y - half_m }),
	                    point_at((struct spot){ at.x + half_m, at.y + half_m }));
}

/* A third of the questions about features want only those from `name` on, which takes selections.
 */
static bool has_filter(const struct question *question)
{
	return question->kind != QUESTION_ID && question->kind != QUESTION_JOIN &&
	       question->name % 3 == 1;
}

static void put_target(struct buffer *out, const struct question *question)
{
	struct point place = point_at(question->at);
	struct rect window = window_of(question);

	if (question->kind == QUESTION_ID) {
		put_format(out, ITEMS "/%u", question->name);
		return;
	}
	if (question->kind == QUESTION_JOIN)
		put_format(out, "/join?left=" DATASET_LAYER "&right=" DATASET_LAYER "&within=%d&",
		           JOIN_WITHIN_M);
	else
		put_text(out, ITEMS "?");
	put_format(out, "limit=%u", question->page_size);
	if (has_filter(question))
		put_format(out, "&filter=id%%3E%%3D%u", question->name);
	if (question->kind == QUESTION_WINDOW || question->kind == QUESTION_JOIN)
		put_format(out, "&bbox=%.17g,%.17g,%.17g,%.17g", window.west, window.south,
		           window.east, window.north);
	if (question->kind == QUESTION_NEAREST || question->kind == QUESTION_RADIUS)
		put_format(out, "&near=%.17g,%.17g", place.lon, place.lat);
	if (question->kind == QUESTION_RADIUS)
		put_format(out, "&radius=%.17g", question->reach_m);
}

static uint32_t pair_of(uint64_t left, uint64_t right)
{
	return (uint32_t)(left << 16 | right);
}

/* To the millimetre, as the API has it. The map is a kilometre at the equator, so it is flat. */
static double metres_between(struct spot one, struct point other)
{
	return round(1000 * hypot(one.x - spot_of(other).x, one.y - spot_of(other).y)) / 1000;
}

static bool selects(const struct question *question, const struct incarnation *feature)
{
	struct spot at = spot_of(feature->point);

	if (question->kind == QUESTION_ID)
		return feature->name == question->name;
	if (has_filter(question) && feature->name < question->name)
		return false;
	if (question->kind == QUESTION_RADIUS)
		return metres_between(question->at, feature->point) <= question->reach_m;
	return question->kind == QUESTION_LISTING || question->kind == QUESTION_NEAREST ||
	       fmax(fabs(at.x - question->at.x), fabs(at.y - question->at.y)) <= question->reach_m;
}

/* In order of distance for a nearest query, and otherwise of name. */
static void find_truth(const struct question *question, const struct history *history,
                       uint64_t version, struct truth *truth)
{
	bool by_distance = question->kind == QUESTION_NEAREST || question->kind == QUESTION_RADIUS;
	struct query nearest = { .has_near = true,
		                 .near = point_at(question->at),
		                 .limit = HISTORY_NAMES };
	VECTOR(struct incarnation) then = { 0 };

	history_answer(history, version, &nearest, truth);
	vector_for_each(id, &truth->ids)
		vector_for_each(each, &history->incarnations)
			if (each->id == *id)
				must(vector_push(&then, *each));
	truth->ids.count = 0;
	vector_for_each(one, &then) {
		if (!selects(question, one))
			continue;
		if (question->kind != QUESTION_JOIN)
			must(vector_push(&truth->ids, one->name));
		for (size_t i = 0; question->kind == QUESTION_JOIN && i < then.count; i++)
			if (one != &then.at[i] &&
			    metres_between(spot_of(one->point), then.at[i].point) <= JOIN_WITHIN_M)
				must(vector_push(&truth->ids, pair_of(one->name, then.at[i].name)));
	}
	if (question->kind == QUESTION_NEAREST)
		truth->ids.count = MIN(truth->ids.count, question->page_size);
	if (!by_distance)
		truth_sort(truth);
	vector_free(&then);
}

static bool is_right(const struct question *question, struct truth *got, const struct truth *truth,
                     bool is_whole)
{
	struct query order = { .has_near = question->kind == QUESTION_NEAREST ||
		                           question->kind == QUESTION_RADIUS };

	return answer_is_right(&order, got, truth, is_whole);
}

/* The API adds members to a feature, so its text is compared without the last brace. */
static void take_features(const struct history *history, struct bytes page,
                          struct response *response)
{
	for (struct bytes rest = page; skip_past(&rest, FEATURE_MARK);) {
		struct bytes start =
			BYTES(rest.data - strlen(FEATURE_MARK), rest.size + strlen(FEATURE_MARK));
		uint32_t name = (uint32_t)number_after(&rest, "");
		struct bytes text = history_text(history, response->version, name);

		response->is_wrong |=
			!text.size || !bytes_skip(&start, BYTES(text.data, text.size - 1));
		must(vector_push(&response->got.ids, name));
	}
}

static void take_pairs(struct bytes page, struct response *response)
{
	for (uint64_t left; (left = number_after(&page, "\"left_id\":"));)
		must(vector_push(&response->got.ids,
		                 pair_of(left, number_after(&page, "\"right_id\":"))));
}

/* Leaves the next page's target in `target`, if there is one to follow. */
static void read_page(const struct question *question, struct http_client *client,
                      struct buffer *target, struct response *response)
{
	struct bytes page, rest;
	unsigned status = http_client_get(client, buffer_bytes(target), &page);
	uint64_t version;

	buffer_clear(target);
	rest = page;
	response->is_whole &= status == 200 && skip_past(&rest, "\"cairn\":{\"complete\":true");
	if (status == 404 && question->kind == QUESTION_ID) {
		/* It names no version, and only the newest may say that an id is absent. */
		response->version =
			mesh_catalog(client->station->mesh)->layers.at[0].versions[0]->head.version;
		response->is_whole = true;
	}
	if (status != 200) {
		response->is_wrong |= status != 503 && !response->is_whole;
		return;
	}
	rest = page;
	version = number_after(&rest, ",\"version\":");
	response->is_wrong |= response->pages++ && version != response->version;
	response->version = version;
	if (question->kind == QUESTION_JOIN)
		take_pairs(page, response);
	else
		take_features(&chaos_of(client->station)->history, page, response);
	rest = page;
	if (question->kind != QUESTION_NEAREST && skip_past(&rest, "\"rel\":\"next\"") &&
	    skip_past(&rest, "http://gateway"))
		put_bytes(target, bytes_split(&rest, '"'));
}

void question_ask(const struct question *question, struct http_client *client,
                  struct response *response)
{
	struct chaos *chaos = chaos_of(client->station);
	struct buffer target = { 0 };

	*response = (struct response){ mesh_catalog(client->station->mesh)->layers.count,
		                       .got = response->got };
	response->got.ids.count = 0;
	if (response->is_whole)
		put_target(&target, question);
	while (target.size)
		read_page(question, client, &target, response);
	buffer_free(&target);
	find_truth(question, &chaos->history, response->version, &chaos->truth);
	response->is_wrong |=
		!is_right(question, &response->got, &chaos->truth, response->is_whole);
}

bool question_is_changed_by(const struct question *question, struct chaos *chaos, uint64_t version)
{
	struct truth before = { 0 };
	bool is_changed;

	find_truth(question, &chaos->history, version - 1, &before);
	find_truth(question, &chaos->history, version, &chaos->truth);
	is_changed = !is_right(question, &before, &chaos->truth, true);
	/* A feature may have moved within the answer. */
	for (size_t i = 0; question->kind != QUESTION_JOIN && i < before.ids.count; i++)
		is_changed |=
			!bytes_equal(history_text(&chaos->history, version - 1, before.ids.at[i]),
		                     history_text(&chaos->history, version, before.ids.at[i]));
	vector_free(&before.ids);
	return is_changed;
}
