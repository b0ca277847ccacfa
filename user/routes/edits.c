/* GET /edits: the field edits that this gateway knows, and how each stands. */
#include <sodium.h>

#include "api/reply.h"
#include "routes/documents.h"
#include "routes/members.h"
#include "routes/routes.h"

struct listing {
	struct session *session;
	uint32_t layer;                 /* 0 for all */
	struct bytes state, id, author; /* each empty for all */
	size_t count, limit;
	bool more;
};

static void put_edit(struct buffer *body, const struct edit_report *report,
                     const struct layer *layer)
{
	const struct field_edit *edit = report->edit;

	put_text(body, "{\"id\":\"");
	put_edit_id(body, &edit->id);
	put_u8(body, '"');
	if (layer)
		put_string(body, "layer", layer->id);
	else
		put_raw(body, "layer", "null");
	put_key(body, "feature");
	put_bytes(body, field_edit_feature(edit).size ? field_edit_feature(edit) : LITERAL("null"));
	if (report->author)
		put_string(body, "author", report->author);
	else
		put_raw(body, "author", "null");
	put_string(body, "state", edit_state_name(report->state));
	put_string(body, "kind",
	           !edit->before.size ? "create"
	           : edit->after.size ? "change"
	                              : "delete");
	if (report->version)
		PUT_FIELD(body, report, version);
	if (report->reason.size) {
		put_key(body, "reason");
		put_json_string(body, report->reason);
	}
	/* A rejected edit is in no version and no list of conflicts, so this is its only copy. */
	if (report->state == EDIT_REJECTED && edit->after.size) {
		put_key(body, "value");
		put_bytes(body, edit->after);
	}
	put_u8(body, '}');
}

static bool has_id(const struct listing *listing, const struct field_edit *edit)
{
	char text[2 * EDIT_ID_BYTES + 1];

	return !listing->id.size ||
	       bytes_equal(listing->id, bytes_of(sodium_bin2hex(text, sizeof(text), edit->id.bytes,
	                                                        EDIT_ID_BYTES)));
}

static bool visit(void *context, const struct edit_report *report)
{
	struct listing *listing = context;
	struct session *session = listing->session;
	const struct field_edit *edit = report->edit;

	if ((listing->layer && listing->layer != edit->layer) ||
	    (listing->state.size &&
	     !bytes_equal(listing->state, bytes_of(edit_state_name(report->state)))) ||
	    !has_id(listing, edit) ||
	    (listing->author.size &&
	     !bytes_equal(listing->author, bytes_of(report->author ?: ""))) ||
	    !session_may_read(session, edit->origin, edit->layer))
		return true;
	listing->more = listing->count == listing->limit || session->body.size >= EDITS_MAX_BYTES;
	if (listing->more)
		return false;
	put_text(&session->body, listing->count++ ? "," : "");
	put_edit(&session->body, report,
	         catalog_tagged(mesh_catalog(session->api->mesh), edit->layer));
	return true;
}

/* An origin's store has every edit that it has settled, where its ledger has only a few. */
static bool visit_unless_stored(void *context, const struct edit_report *report)
{
	const struct listing *listing = context;

	return (report->state != EDIT_PENDING &&
	        mesh_serves(listing->session->api->mesh, report->edit->origin)) ||
	       visit(context, report);
}

/* False if the store cannot be read. */
static bool list_edits(struct listing *listing)
{
	const struct mesh *mesh = listing->session->api->mesh;
	struct mesh_store *store = mesh_own_store(mesh);
	bool has_store = store && store->each_edit;
	unsigned state = EDIT_REJECTED;

	ledger_each_edit(mesh_ledger(mesh), has_store ? visit_unless_stored : visit, listing);
	while (state && !bytes_equal(listing->state, bytes_of(edit_state_name(state))))
		state--;
	if (!has_store || listing->more || (listing->state.size && state == EDIT_PENDING))
		return true;
	return store->each_edit(store, listing->layer, state, visit, listing);
}

void document_edits(struct session *session, const struct parameters *parameters, uint64_t now_us)
{
	struct listing listing = { session, .state = parameters->state, .id = parameters->edit,
		                   .limit = parameters->has_limit ? parameters->query.limit
		                                                  : PAGE_MAX_FEATURES };

	if (parameters->layers[LEFT].data) {
		const struct layer *layer =
			reply_find_layer(session, "layer", parameters->layers[LEFT]);

		if (!layer)
			return;
		listing.layer = layer->versions[0]->layer;
	}
	listing.author = session_decode(session, parameters->author);
	/* The list may change while a client reads it, so it is written at once, or not at all. */
	if (budget_is_tight(&session->api->budget) && listing.limit > SMALL_PAGE_FEATURES) {
		reply_problem(session, 503, NULL,
		              "Memory for replies is short; try again, or with limit=%d.",
		              SMALL_PAGE_FEATURES);
		return;
	}
	put_text(&session->body, "{\"edits\":[");
	if (!list_edits(&listing)) {
		reply_problem(session, 503, NULL, "The store cannot be read; the log says why.");
		return;
	}
	put_u8(&session->body, ']');
	put_flag(&session->body, "more", listing.more);
	put_text(&session->body, "}\n");
	reply_document(session, TYPE_JSON);
}

void document_ledger(struct buffer *body, const struct mesh *mesh)
{
	struct ledger_status status;

	ledger_status(mesh_ledger(mesh), &status);
	put_raw(body, "edits", "{");
	PUT_FIELD(body, &status, pending);
	PUT_FIELD(body, &status, settled);
	PUT_FIELD(body, &status, pending_bytes);
	PUT_FIELD(body, &status, limit_bytes);
	PUT_FIELD(body, &status, taken);
	PUT_FIELD(body, &status, received);
	PUT_FIELD(body, &status, refused);
	PUT_FIELD(body, &status, delivered);
	PUT_FIELD(body, &status, sync_bytes);
	put_flag(body, "durable", ledger_is_durable(mesh_ledger(mesh)) && !*status.disk_error);
	if (*status.disk_error)
		put_string(body, "disk_error", status.disk_error);
	if (*status.delivery_error)
		put_string(body, "delivery_error", status.delivery_error);
	put_u8(body, '}');
}
