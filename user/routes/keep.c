#include "routes/keep.h"

#include "api/reply.h"
#include "mesh/keeping.h"
#include "routes/access.h"
#include "routes/members.h"
#include "routes/routes.h"

#define NO_STORE "Cache-Control: no-store\r\n"
#define METHODS "GET, HEAD, OPTIONS, PUT, DELETE"

static void put_layers(struct buffer *body, const struct mesh *mesh, const struct area *area)
{
	put_raw(body, "layers", "[");
	vector_for_each(layer, &area->layers) {
		const struct layer *known = catalog_tagged(mesh_catalog(mesh), layer->tag);

		if (!known || layer_is_dropped(known))
			continue;
		put_text(body, body->size && body->data[body->size - 1] == '[' ? "" : ",");
		put_json_string(body, bytes_of(known->id));
	}
	put_u8(body, ']');
	put_flag(body, "every_layer", area->has_every_layer);
}

static void put_area(struct buffer *body, const struct mesh *mesh, const struct area *area,
                     uint64_t now_us)
{
	static const char *const states[] = { [AREA_NO_ROOM] = "no-room",
		                              [AREA_WAITING] = "waiting",
		                              [AREA_FETCHING] = "fetching",
		                              [AREA_SAVING] = "saving",
		                              [AREA_KEPT] = "kept" };
	const double sides[] = { area->bbox.west, area->bbox.south, area->bbox.east,
		                 area->bbox.north };
	struct area_report report = keep_report(mesh_policies(mesh), area, now_us);

	put_u8(body, '{');
	put_string(body, "name", area->name);
	put_key(body, "bbox");
	for (size_t i = 0; i < ARRAY_SIZE(sides); i++) {
		put_u8(body, i ? ',' : '[');
		put_number(body, sides[i]);
	}
	put_u8(body, ']');
	put_layers(body, mesh, area);
	if (area->max_zoom < TILE_MAX_ZOOM)
		PUT_FIELD(body, area, max_zoom);
	put_string(body, "state", states[report.state]);
	put_real(body, "share", floor(report.share * 1000) / 1000);
	put_flag(body, "current", report.is_current);
	put_flag(body, "saved", report.is_saved);
	PUT_FIELD(body, &report, features);
	PUT_FIELD(body, &report, bytes);
	PUT_FIELD(body, &report, fetched_bytes);
	PUT_FIELD(body, &report, total_bytes);
	if (report.seconds_left >= 0)
		put_real(body, "seconds_left", ceil(report.seconds_left));
	else
		put_raw(body, "seconds_left", "null");
	put_u8(body, '}');
}

void keep_write(struct buffer *body, const struct mesh *mesh, uint64_t now_us)
{
	const struct kept_areas *kept = keep_look(mesh_policies(mesh), now_us);
	const struct disk *disk = mesh_disk(mesh);
	size_t count = 0;

	put_text(body, "{\"areas\":[");
	vector_for_each(area, &kept->areas) {
		if (area->is_replaced)
			continue;
		put_text(body, count++ ? "," : "");
		put_area(body, mesh, area, now_us);
	}
	put_text(body, "],\"refused\":[");
	vector_for_each(refusal, &kept->refusals) {
		put_text(body, refusal == kept->refusals.at ? "{" : ",{");
		put_string(body, "name", refusal->name);
		PUT_FIELD(body, refusal, needed_bytes);
		PUT_FIELD(body, refusal, room_bytes);
		put_u8(body, '}');
	}
	put_u8(body, ']');
	put_count(body, "bytes", disk->status.kept_bytes);
	put_count(body, "limit", keep_limit_bytes(disk));
	put_string(body, "disk",
	           !disk_is_durable(disk)  ? "none"
	           : disk_is_failing(disk) ? "failing"
	           : keep_is_unsaved(kept) ? "saving"
	                                   : "ok");
	if (disk_is_failing(disk))
		put_string(body, "disk_error", disk->status.error);
	put_u8(body, '}');
}

void document_keep(struct session *session, const struct parameters *parameters, uint64_t now_us)
{
	keep_write(&session->body, session->api->mesh, now_us);
	put_u8(&session->body, '\n');
	reply_end(session, 200, TYPE_JSON, NO_STORE);
}

static void reply_no_area(struct session *session, const char *name)
{
	reply_problem(session, 404, &LITERAL("name"),
	              "There is no area '%s'; /keep lists those that there are.", name);
}

static void reply_area(struct session *session, const char *name, uint64_t now_us)
{
	const struct mesh *mesh = session->api->mesh;
	const struct kept_areas *kept = keep_look(mesh_policies(mesh), now_us);

	vector_for_each(area, &kept->areas) {
		if (area->is_replaced || strcmp(area->name, name) != 0)
			continue;
		put_area(&session->body, mesh, area, now_us);
		put_u8(&session->body, '\n');
		reply_end(session, 200, TYPE_JSON, NO_STORE);
		return;
	}
	reply_no_area(session, name);
}

/* What an area is asked to hold. */
struct contents {
	uint32_t tags[MAX_LAYERS];
	size_t count;
	uint64_t max_zoom;
};

/* Takes `max-zoom` and each `layer`, which may be repeated, and copies the other parameters to
 * `rest`. */
static bool read_contents(struct session *session, struct contents *contents, struct buffer *rest)
{
	for (struct bytes query = session->request.query; query.size;) {
		struct bytes pair = bytes_split(&query, '&');
		const struct layer *layer;

		if (bytes_skip(&pair, LITERAL("max-zoom="))) {
			if (parse_unsigned(pair, &contents->max_zoom) &&
			    contents->max_zoom <= TILE_MAX_ZOOM)
				continue;
			reply_problem(session, 400, &LITERAL("max-zoom"),
			              "Parameter 'max-zoom' must be a whole number from 0 to %d.",
			              TILE_MAX_ZOOM);
			return false;
		}
		if (contents->count == MAX_LAYERS || !bytes_skip(&pair, LITERAL("layer="))) {
			put_bytes(rest, pair);
			put_u8(rest, '&');
			continue;
		}
		layer = reply_find_layer(session, "layer", pair);
		if (!layer)
			return false;
		contents->tags[contents->count++] = layer->versions[0]->layer;
	}
	return true;
}

static void add_area(struct session *session, const char *name, const struct contents *contents,
                     struct bytes query, uint64_t now_us)
{
	struct mesh *mesh = session->api->mesh;
	struct parameters parameters;

	if (!parameters_read(&parameters, query, FOR_AREA, &session->api->scratch))
		reply_problem(session, 400, &parameters.culprit, "Parameter '%.*s' %s.",
		              (int)MIN(parameters.culprit.size, 80), parameters.culprit.data,
		              parameters.complaint);
	else if (parameters.layers[LEFT].data)
		reply_problem(session, 400, &LITERAL("layer"),
		              "Parameter 'layer' must name a layer, and at most %d.", MAX_LAYERS);
	else if (!parameters.query.has_window)
		reply_problem(session, 400, &LITERAL("bbox"),
		              "Parameter 'bbox' must give the area.");
	else if (!mesh_settings(mesh)->background_rate)
		reply_problem(session, 409, NULL,
		              "Nothing can be fetched, since --background-rate is 0.");
	else if (!keep_add(mesh_policies(mesh), name, parameters.query.window,
	                   (unsigned)contents->max_zoom, contents->tags, contents->count, now_us))
		reply_problem(session, 409, NULL,
		              "There is no room for another area; a gateway keeps at most %d.",
		              MAX_AREAS);
	else
		reply_area(session, name, now_us);
}

/* An area has no ETag, so only `*` can match it. False after a refusal. */
static bool check_condition(struct session *session, const char *name, uint64_t now_us)
{
	const struct kept_areas *kept = keep_look(mesh_policies(session->api->mesh), now_us);
	struct condition condition = request_condition(&session->request);
	bool exists = false;

	if (!reply_check_condition(session))
		return false;
	vector_for_each(area, &kept->areas)
		exists |= !area->is_replaced && !strcmp(area->name, name);
	if (exists ? !condition_complaint(&condition, 0) : !condition.match.size)
		return true;
	reply_problem(session, 412, NULL,
	              "The area %s, and the request's condition rules that out.",
	              exists ? "exists, with no ETag" : "does not exist");
	return false;
}

static void change(struct session *session, const char *name, uint64_t now_us)
{
	struct contents contents = { .max_zoom = TILE_MAX_ZOOM };
	struct buffer rest = { 0 };

	if (session->request.method == HTTP_PUT) {
		if (read_contents(session, &contents, &rest))
			add_area(session, name, &contents, buffer_bytes(&rest), now_us);
		buffer_free(&rest);
	} else if (keep_remove(mesh_policies(session->api->mesh), name, now_us)) {
		reply_end(session, 204, NULL, "");
	} else {
		reply_no_area(session, name);
	}
}

void keep_answer(struct session *session, struct bytes name, uint64_t now_us)
{
	uint8_t method = session->request.method;
	char text[AREA_NAME_MAX_BYTES + 1] = "";

	name = session_decode(session, name);
	if (!area_name_is_valid(name)) {
		reply_problem(session, 400, &LITERAL("name"),
		              "An area's name has 1 to %d letters, digits, dots, dashes and "
		              "underscores, and starts with a letter or a digit.",
		              AREA_NAME_MAX_BYTES);
		return;
	}
	memcpy(text, name.data, name.size);
	if (method == HTTP_GET || method == HTTP_HEAD) {
		reply_area(session, text, now_us);
	} else if (method == HTTP_OPTIONS) {
		reply_end(session, 204, NULL,
		          "Allow: " METHODS "\r\nAccess-Control-Allow-Methods: " METHODS
		          "\r\nAccess-Control-Allow-Headers: *, Authorization\r\n");
	} else if (method != HTTP_PUT && method != HTTP_DELETE) {
		reply_open_problem(session, 405, "An area takes GET, PUT and DELETE.");
		reply_close_problem(session, 405, "Allow: " METHODS "\r\n");
	} else if (access_may_administer(session) && check_condition(session, text, now_us)) {
		change(session, text, now_us);
	}
}
