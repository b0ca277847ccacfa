/* Answers with a vector tile of a layer of features. */
#include <stdio.h>

#include "api/reply.h"
#include "routes/tiles.h"
#include "tile/cutter.h"

#define TYPE_VECTOR_TILE "application/vnd.mapbox-vector-tile"

static void cancel(struct session *session, uint64_t now_us)
{
	cutter_free(session->task_state, now_us);
	free(session->task_state);
	session->task_state = NULL;
}

static void send_tile(struct session *session, const struct cutter *cutter, uint64_t now_us)
{
	const struct mesh *mesh = session->api->mesh;
	const struct version *version =
		catalog_version(mesh_catalog(mesh), cutter->layer, cutter->version);
	char headers[200];

	if (reply_is_known(session, cutter->tag))
		return;
	snprintf(headers, sizeof(headers),
	         "Cairn-Tile: %s\r\nAccess-Control-Expose-Headers: Cairn-Tile\r\n"
	         "Cache-Status: Cairn; %s%s%s\r\n",
	         cutter->state == CUTTER_MADE_EXACT ? "exact" : "overview",
	         cutter->source == FROM_LOCAL ? "hit" : "fwd=miss",
	         !version || mesh_version_is_stale(mesh, version, now_us) ? "; ttl=-1" : "",
	         cutter->source == FROM_LOCAL   ? ""
	         : cutter->source == FROM_PEERS ? "; detail=peers"
	                                        : "; detail=origin");
	mvt_finish(&cutter->mvt, reply_layer_id(session, cutter->layer), &session->body);
	if (session->body.size || session->body.failed)
		reply_end(session, 200, TYPE_VECTOR_TILE, headers);
	else
		reply_end(session, 204, NULL, headers);
}

static void send_failure(struct session *session, const struct cutter *cutter)
{
	reply_open_problem(
		session, 503,
		cutter->state == CUTTER_UNSEEN
			? "This tile is not in any cache in reach, and neither is the origin."
			: "There is too much to do; try again shortly.");
	reply_close_problem(session, 503, "Cache-Status: Cairn; fwd=miss; detail=incomplete\r\n");
}

/* Takes one step a turn, so that a tile of many features does not hold up other clients. */
static void resume(struct session *session, uint64_t now_us)
{
	struct cutter *cutter = session->task_state;
	bool fetches = cutter->state == CUTTER_FETCHES;

	if (fetches && !budget_may_ask(&session->api->budget)) {
		budget_wait_to_ask(session);
	} else if (!cutter_has_ended(cutter) && !cutter_step(cutter, now_us)) {
		session_wait_for_callback(session);
		budget_note_asking(session, fetches);
	} else if (!cutter_has_ended(cutter)) {
		session_yield(session);
	} else if (cutter->state == CUTTER_UNSEEN || cutter->state == CUTTER_BUSY) {
		send_failure(session, cutter);
		cancel(session, now_us);
	} else if (budget_take(session, mvt_size(&cutter->mvt))) {
		send_tile(session, cutter, now_us);
		cancel(session, now_us);
	} else {
		budget_wait(session, mvt_size(&cutter->mvt));
	}
}

static void on_ready(void *context, uint64_t now_us)
{
	budget_note_asking(context, false);
	session_wake(context, now_us);
}

void feature_tile_start(struct session *session, const struct layer *layer,
                        struct tile_address address, const struct parameters *parameters,
                        uint64_t now_us)
{
	static const struct task task = { .resume = resume, .cancel = cancel };
	struct mesh *mesh = session->api->mesh;
	struct cutter *cutter = malloc(sizeof(*cutter));

	if (!cutter) {
		reply_problem(session, 503, NULL, "Memory has run out; try again shortly.");
		return;
	}
	*cutter = (struct cutter){ mesh_searches(mesh),
		                   mesh_calls(mesh),
		                   layer->versions[0]->layer,
		                   on_ready,
		                   session,
		                   parameters->shows_pending };
	session->task_state = cutter;
	cutter_begin(cutter, address);
	if (reply_is_known(session, cutter->tag)) {
		cancel(session, now_us);
		return;
	}
	session->has_tag = false;
	session->task = &task;
	resume(session, now_us);
}
