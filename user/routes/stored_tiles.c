/*
 * Answers with a tile of a tile set. One search finds its feature; if that refers to a shared one,
 * a second finds that. Where the newest version cannot be seen, the older ones are tried in turn.
 */
#include <stdio.h>

#include "api/reply.h"
#include "routes/tiles.h"
#include "search/choice.h"
#include "tile/stored.h"
#include "tree/feature.h"

enum {
	/* Shared features whose hashes give the same column. Even three are rare. */
	MOST_IN_A_WINDOW = 16
};

struct lookup {
	uint32_t layer;
	uint64_t version;
	struct tile_address address;
	bool wants_shared; /* the one with `hash` */
	struct tile_hash hash;
	struct position from;  /* in its column, if that takes several batches */
	struct search *search; /* while it waits for the mesh */
	bool has_waited;
	enum provenance provenance;
	enum tile_encoding encoding;
	enum {
		LOOKUP_SEARCHES,
		LOOKUP_FOUND, /* the tile is in the session's body */
		LOOKUP_EMPTY,
		LOOKUP_UNSEEN,
		LOOKUP_BUSY,
		LOOKUP_DAMAGED,
	} state;
};

static const struct version *version_of(const struct session *session, const struct lookup *lookup)
{
	return catalog_version(mesh_catalog(session->api->mesh), lookup->layer, lookup->version);
}

static void try_older_version(const struct session *session, struct lookup *lookup)
{
	const struct layer *layer = catalog_tagged(mesh_catalog(session->api->mesh), lookup->layer);

	lookup->state = LOOKUP_UNSEEN;
	for (size_t age = 1; layer->versions[age]; age++) {
		const struct version *older = layer->versions[age];

		if (older->head.version >= lookup->version || !version_is_tile_set(older) ||
		    older->head.version <= layer->versions[0]->description.rules.dropped_at ||
		    !choice_may_take(layer, age, false))
			continue;
		*lookup = (struct lookup){ lookup->layer, older->head.version, lookup->address,
			                   .has_waited = lookup->has_waited };
		return;
	}
}

static void take_tile(struct session *session, struct lookup *lookup, struct bytes feature)
{
	buffer_clear(&session->body);
	if (stored_read_tile(feature, &session->body, &lookup->encoding))
		lookup->state = LOOKUP_FOUND;
	else
		lookup->state = session->body.failed ? LOOKUP_BUSY : LOOKUP_DAMAGED;
}

/* A place has one feature, so one that is found is the answer even if more could not be seen. */
static void take_answer(struct session *session, struct lookup *lookup, const struct answer *answer)
{
	for (size_t i = 0; i < answer->count; i++) {
		struct bytes feature = item_text(answer->results[i].item);

		if (lookup->wants_shared && !stored_is_shared(feature, lookup->hash))
			continue;
		lookup->provenance = MAX(lookup->provenance, answer->results[i].provenance);
		if (!lookup->wants_shared && stored_read_reference(feature, &lookup->hash))
			lookup->wants_shared = true;
		else
			take_tile(session, lookup, feature);
		return;
	}
	if (answer->state == ANSWER_INCOMPLETE)
		try_older_version(session, lookup);
	else if (answer->state != ANSWER_COMPLETE)
		lookup->state = LOOKUP_BUSY;
	else if (answer->more)
		lookup->from = answer->next;
	else
		lookup->state = lookup->wants_shared ? LOOKUP_DAMAGED : LOOKUP_EMPTY;
}

static void on_answer(void *context, const struct answer *answer, uint64_t now_us)
{
	struct session *session = context;
	struct lookup *lookup = session->task_state;

	lookup->search = NULL;
	lookup->has_waited = true;
	take_answer(session, lookup, answer);
	session_wake(session, now_us);
}

/* NULL if the session must wait. */
static const struct answer *ask(struct session *session, struct lookup *lookup, uint64_t now_us)
{
	static const struct answer gone = { ANSWER_INCOMPLETE };
	const struct tile_address *tile = &lookup->address;
	struct search_request request = { version_of(session, lookup),
		                          { .has_window = true,
		                            .from = lookup->from,
		                            .until = NEVER,
		                            .limit = MOST_IN_A_WINDOW },
		                          .on_answer = on_answer,
		                          .context = session };

	request.query.window =
		lookup->wants_shared ? stored_shared_window(lookup->hash)
				     : stored_window((struct tile_range){ tile->z, tile->x, tile->y,
	                                                                  tile->x, tile->y });
	return request.version ? search_start(mesh_searches(session->api->mesh), &request,
	                                      &lookup->search, now_us)
	                       : &gone;
}

/* Only gzip is passed on: no browser takes zstd over plain HTTP. False if the session must wait. */
static bool prepare_body(struct session *session, struct lookup *lookup)
{
	struct bytes accepted = request_header(&session->request, HEADER_ACCEPT_ENCODING);
	struct buffer packed = session->body;
	size_t size;

	if (lookup->encoding != TILE_PLAIN &&
	    (lookup->encoding != TILE_GZIP || !gzip_is_accepted(accepted))) {
		session->body = (struct buffer){ 0 };
		if (!tile_unpack(&session->body,
		                 (struct tile_content){ buffer_bytes(&packed), lookup->encoding },
		                 TILE_MAX_UNPACKED_BYTES))
			lookup->state = session->body.failed ? LOOKUP_BUSY : LOOKUP_DAMAGED;
		lookup->encoding = TILE_PLAIN;
		buffer_free(&packed);
	}
	size = session->body.size;
	if (lookup->state != LOOKUP_FOUND || budget_take(session, size))
		return true;
	/* So that a waiting client holds no memory, its tile is looked up again afterward. */
	buffer_free(&session->body);
	lookup->state = LOOKUP_SEARCHES;
	budget_wait(session, size);
	return false;
}

static void send_tile(struct session *session, const struct lookup *lookup,
                      const struct version *version, uint64_t now_us)
{
	static const char *const details[PROVENANCES] = { "", "; detail=peers", "; detail=origin" };
	bool is_stale = mesh_version_is_stale(session->api->mesh, version, now_us);
	struct bytes tile = buffer_bytes(&session->body);
	struct tile_set set;
	char headers[128];

	snprintf(headers, sizeof(headers), "Cache-Status: Cairn; %s%s%s\r\n%s",
	         lookup->has_waited ? "fwd=miss" : "hit", is_stale ? "; ttl=-1" : "",
	         details[lookup->provenance],
	         lookup->state == LOOKUP_EMPTY ? "Cache-Control: no-cache\r\n" : "");
	if (lookup->state == LOOKUP_FOUND && lookup->provenance != FROM_ORIGIN)
		session->api->counters.bytes_saved += tile.size;
	tile_set_decode(&set, &version->description);
	if (set.format != TILE_MVT)
		set.format = tile_format_of_image(tile, set.format);
	if (lookup->state == LOOKUP_EMPTY)
		reply_end(session, 204, NULL, headers);
	/* The ETag is of the bytes, so a tile that a new version leaves alone is not sent again. */
	else if (!reply_is_known(session, feature_fingerprint(tile)))
		reply_end_as_is(session, tile_format_media_type(set.format), headers,
		                lookup->encoding == TILE_GZIP);
}

static void send_failure(struct session *session, const struct lookup *lookup)
{
	if (lookup->state == LOOKUP_DAMAGED) {
		reply_problem(session, 500, NULL,
		              "The tile is malformed; import the tile set again.");
	} else if (lookup->state == LOOKUP_BUSY) {
		reply_problem(session, 503, NULL, "The gateway is busy; try again shortly.");
	} else {
		reply_open_problem(
			session, 503,
			"No cache in reach has this tile, and the origin is out of reach.");
		reply_close_problem(session, 503,
		                    "Cache-Status: Cairn; fwd=miss; detail=incomplete\r\n");
	}
}

static void resume(struct session *session, uint64_t now_us)
{
	struct lookup *lookup = session->task_state;
	const struct version *version;

	while (lookup->state == LOOKUP_SEARCHES) {
		const struct answer *answer = ask(session, lookup, now_us);

		if (!answer) {
			session_wait_for_callback(session);
			return;
		}
		take_answer(session, lookup, answer);
	}
	if (lookup->state == LOOKUP_FOUND && !prepare_body(session, lookup))
		return;
	version = version_of(session, lookup);
	if (version && lookup->state <= LOOKUP_EMPTY)
		send_tile(session, lookup, version, now_us);
	else
		send_failure(session, lookup);
	free(lookup);
}

static void cancel(struct session *session, uint64_t now_us)
{
	struct lookup *lookup = session->task_state;

	if (lookup->search)
		search_cancel(lookup->search, now_us);
	free(lookup);
}

void stored_tile_start(struct session *session, const struct layer *layer,
                       struct tile_address address, uint64_t now_us)
{
	static const struct task task = { .resume = resume, .cancel = cancel };
	const struct version *version = layer->versions[0];
	struct lookup *lookup = malloc(sizeof(*lookup));

	if (!lookup) {
		reply_problem(session, 503, NULL, "Memory has run out; try again shortly.");
		return;
	}
	*lookup = (struct lookup){ version->layer, version->head.version, address };
	session->task = &task;
	session->task_state = lookup;
	resume(session, now_us);
}
