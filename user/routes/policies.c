/* What the API shows of the background policies, and /seed. */
#include "api/reply.h"
#include "mesh/status.h"
#include "policy/seed.h"
#include "routes/access.h"
#include "routes/documents.h"
#include "routes/members.h"
#include "routes/routes.h"

static void put_background(struct buffer *body, const struct policy_status *status)
{
	static const char *const motives[MOTIVES] = {
		"handover", "refresh",  "seed_share", "seed",
		"top_up",   "prefetch", "placement",  "keep"
	};
	const struct background_status *background = &status->background;

	put_raw(body, "background", "{");
	PUT_FIELD(body, background, bytes);
	PUT_FIELD(body, background, pulls);
	PUT_FIELD(body, status, adopted_bytes);
	PUT_FIELD(body, background, offers_sent);
	PUT_FIELD(body, background, offers_taken);
	PUT_FIELD(body, background, offers_refused);
	PUT_FIELD(body, background, catch_ups);
	put_raw(body, "features", "{");
	for (size_t i = 0; i < MOTIVES; i++)
		put_count(body, motives[i], background->features[i]);
	put_text(body, "}}");
}

static void put_regional(struct buffer *body, const struct policy_status *status)
{
	put_raw(body, "regional", "{");
	put_raw(body, "position", status->has_position ? "[" : "null");
	if (status->has_position) {
		put_number(body, status->position.lon);
		put_u8(body, ',');
		put_number(body, status->position.lat);
		put_u8(body, ']');
	}
	put_raw(body, "regions", "[");
	for (unsigned i = 0; i < status->region_count; i++) {
		put_text(body, i ? ",{" : "{");
		put_string(body, "name", status->regions[i].name);
		PUT_FIELD(body, &status->regions[i], features);
		put_u8(body, '}');
	}
	put_u8(body, ']');
	PUT_FIELD(body, status, region_changes);
	PUT_FIELD(body, status, positions_refused);
	PUT_FIELD(body, status, regions_left);
	PUT_FIELD(body, status, features_given);
	PUT_FIELD(body, status, refreshes_offered);
	put_u8(body, '}');
}

void document_policies(struct buffer *body, const struct mesh *mesh)
{
	struct policy_status status;

	mesh_policy_status(mesh, &status);
	put_background(body, &status);
	put_regional(body, &status);
	put_raw(body, "prefetch", "{");
	put_real(body, "tau_m", round(status.tau_m * 1000) / 1000);
	put_real(body, "volume", round(status.volume * 1000) / 1000);
	PUT_FIELD(body, &status, prefetched);
	PUT_FIELD(body, &status, prefetched_used);
	PUT_FIELD(body, &status, riders_sent);
	PUT_FIELD(body, &status, shutdowns);
	put_u8(body, '}');
	put_raw(body, "group", "{");
	put_string(body, "role",
	           status.master_slot >= 0  ? "member"
	           : status.group.is_master ? "master"
	                                    : "none");
	if (status.master_slot >= 0)
		put_count(body, "master_slot", (uint64_t)status.master_slot);
	PUT_FIELD(body, &status.group, members);
	PUT_FIELD(body, &status.group, ranked);
	PUT_FIELD(body, &status.group, placed_here);
	PUT_FIELD(body, &status.group, role_changes);
	PUT_FIELD(body, &status.group, master_asked);
	put_u8(body, '}');
}

static bool start_seeding(struct session *session, const struct parameters *parameters,
                          uint64_t now_us)
{
	struct mesh *mesh = session->api->mesh;
	const struct layer *layer = reply_find_features(session, "layer", parameters->layers[LEFT]);

	if (!layer)
		return false;
	if (!parameters->query.has_window)
		reply_problem(session, 400, &LITERAL("bbox"),
		              "Parameter 'bbox' must give the area.");
	else if (seed_start(mesh_policies(mesh), layer->versions[0], parameters->query.window,
	                    now_us))
		return true;
	else if (seed_goes_on(seed_progress(mesh_policies(mesh), now_us)))
		reply_problem(session, 409, NULL,
		              "Another area is being seeded; wait for it to end.");
	else
		reply_problem(session, 503, NULL,
		              "Background work is full, or --background-rate is 0.");
	return false;
}

/* POST starts seeding an area. POST and GET both report the progress of the latest seeding. */
void document_seed(struct session *session, const struct parameters *parameters, uint64_t now_us)
{
	static const char *const states[] = { "none", "running", "running",  "running",
		                              "done", "no-room", "no-origin" };
	bool starts = session->request.method == HTTP_POST;
	struct buffer *body = &session->body;
	const struct seeding *seeding;

	if (starts && (!admin_token_is_met(session) || !start_seeding(session, parameters, now_us)))
		return;
	seeding = seed_progress(mesh_policies(session->api->mesh), now_us);
	put_u8(body, '{');
	put_string(body, "state", states[seeding->state]);
	if (seeding->state != SEED_NONE) {
		put_string(body, "layer", reply_layer_id(session, seeding->layer));
		PUT_FIELD(body, seeding, version);
		PUT_FIELD(body, seeding, features_here);
		PUT_FIELD(body, seeding, features_at_neighbors);
		put_real(body, "share", floor(seeding->share * 1000) / 1000);
	}
	put_text(body, "}\n");
	reply_end(session, 200, TYPE_JSON, "Cache-Control: no-store\r\n");
}
