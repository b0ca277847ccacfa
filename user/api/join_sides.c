/* From the names in a request for a join to the layers, fields and filters that they stand for. */
#include "api/join.h"
#include "api/reply.h"
#include "base/text.h"
#include "tree/feature.h"

static const char *const side_names[SIDES] = { "left", "right" };

static bool find_field(const struct description *description, struct bytes name, uint16_t *index)
{
	for (*index = 0; *index < description->fields.count; ++*index)
		if (bytes_equal(description->fields.at[*index].name, name))
			return true;
	return bytes_equal(name, LITERAL("id"));
}

static bool refuse_field(struct session *session, const char *parameter, struct bytes name,
                         const struct version *version)
{
	struct buffer detail = { 0 }, known = { 0 };

	put_format(&detail, "Parameter '%s': the layer '%s' has no field '", parameter,
	           version->head.name);
	put_printable(&detail, name);
	put_text(&detail, "'; it has:");
	vector_for_each(field, &version->description.fields) {
		put_text(&detail, known.size ? ", " : " ");
		put_printable(&detail, field->name);
		put_text(&known, known.size ? "," : "");
		put_json_string(&known, field->name);
	}
	reply_choices(session, 400, parameter, &detail, &known);
	return false;
}

static bool refuse(struct session *session, const char *parameter, const char *complaint)
{
	struct bytes name = bytes_of(parameter);

	reply_problem(session, 400, &name, "Parameter '%s' %s.", parameter, complaint);
	return false;
}

/* A field's name may have colons too, so each is tried. With none, both sides have that name. */
static bool read_key(struct session *session, const struct version *const *versions,
                     struct bytes both)
{
	struct side *sides = session->page.join->sides;
	struct bytes names[SIDES], unknown = both;
	unsigned unknown_side = LEFT;
	uint16_t fields[SIDES];

	if (sides[LEFT].keys.count == JOIN_MAX_KEYS)
		return refuse(session, "on", "has more than 8 pairs of fields");
	for (size_t at = 0; at <= both.size; at++) {
		if (at < both.size && both.data[at] != ':')
			continue;
		names[LEFT] = BYTES(both.data, at);
		names[RIGHT] =
			at < both.size ? BYTES(both.data + at + 1, both.size - at - 1) : both;
		if (!find_field(&versions[LEFT]->description, names[LEFT], &fields[LEFT])) {
			unknown = unknown_side == LEFT && at < unknown.size ? names[LEFT] : unknown;
		} else if (find_field(&versions[RIGHT]->description, names[RIGHT],
		                      &fields[RIGHT])) {
			return (vector_push(&sides[LEFT].keys, fields[LEFT]) &&
			        vector_push(&sides[RIGHT].keys, fields[RIGHT])) ||
			       refuse(session, "on", "is too long");
		} else {
			unknown_side = RIGHT;
			unknown = names[RIGHT];
		}
	}
	return refuse_field(session, "on", unknown, versions[unknown_side]);
}

static bool add_field(struct side *side, uint16_t index)
{
	vector_for_each(field, &side->fields)
		if (*field == index)
			return true;
	return vector_push(&side->fields, index);
}

static bool read_fields(struct session *session, const struct version *const *versions,
                        struct bytes list)
{
	struct side *sides = session->page.join->sides;
	bool kept = true;

	for (unsigned side = 0; side < SIDES && !list.data; side++)
		for (size_t field = 0; field < versions[side]->description.fields.count; field++)
			kept &= vector_push(&sides[side].fields, (uint16_t)field);
	for (struct bytes rest = session_decode(session, list); rest.size;) {
		struct bytes name = bytes_split(&rest, ',');
		unsigned side = bytes_skip(&name, LITERAL("right."));
		uint16_t field;

		if (side == LEFT && !bytes_skip(&name, LITERAL("left.")))
			return refuse(session, "fields",
			              "must list names such as left.name,right.code");
		if (!find_field(&versions[side]->description, name, &field))
			return refuse_field(session, "fields", name, versions[side]);
		kept &= add_field(&sides[side], field);
	}
	return kept || refuse(session, "fields", "is too long");
}

static uint64_t scope_of(const struct parameters *parameters, const struct layer *const *layers)
{
	const struct bytes texts[] = { parameters->filters[LEFT], parameters->filters[RIGHT],
		                       parameters->on,
		                       BYTES(&parameters->within_m, sizeof(double)) };
	uint64_t hash = layers[RIGHT]->versions[0]->layer;

	for (size_t i = 0; i < ARRAY_SIZE(texts); i++)
		hash = mix64(hash + (texts[i].size ? feature_fingerprint(texts[i]) : 0));
	return cursor_scope(layers[LEFT]->versions[0]->layer, &parameters->query, hash);
}

static bool find_versions(struct session *session, const struct parameters *parameters,
                          const struct version **versions)
{
	struct page *page = &session->page;
	const struct layer *layers[SIDES];

	for (unsigned side = 0; side < SIDES; side++) {
		layers[side] =
			reply_find_layer(session, side_names[side], parameters->layers[side]);
		if (!layers[side])
			return false;
	}
	page->cursor.version = layers[LEFT]->versions[0]->head.version;
	page->cursor.right_version = layers[RIGHT]->versions[0]->head.version;
	page->scope = scope_of(parameters, layers);
	if (page->has_cursor && !cursor_read(&page->cursor, parameters->cursor, page->scope))
		return refuse(session, "cursor",
		              "is not one of this query's; follow the next link as it is");
	versions[LEFT] = layer_version(layers[LEFT], page->cursor.version);
	versions[RIGHT] = layer_version(layers[RIGHT], page->cursor.right_version);
	for (unsigned side = 0; side < SIDES; side++) {
		if (!versions[side] ||
		    mesh_version_is_retired(session->api->mesh, versions[side])) {
			page_refuse_gone(session);
			return false;
		}
	}
	return true;
}

bool join_read_sides(struct session *session, const struct parameters *parameters)
{
	struct side *sides = session->page.join->sides;
	const struct version *versions[SIDES];
	struct filter_error error;

	if (!find_versions(session, parameters, versions))
		return false;
	if (parameters->within_m < 0 && !parameters->on.size)
		return refuse(session, "within", "or 'on' must say how features pair up");
	if (parameters->within_m >= 0 && parameters->plan)
		return refuse(session, "plan", "is for a join with no 'within'");
	for (unsigned side = 0; side < SIDES; side++) {
		side_init(&sides[side], versions[side]);
		put_bytes(&sides[side].filter_text,
		          session_decode(session, parameters->filters[side]));
	}
	sides[LEFT].keeps_geometry = true;
	sides[LEFT].has_window = parameters->query.has_window;
	sides[LEFT].window = parameters->query.window;
	for (struct bytes rest = session_decode(session, parameters->on); rest.size;)
		if (!read_key(session, versions, bytes_split(&rest, ',')))
			return false;
	if (!read_fields(session, versions, parameters->fields))
		return false;
	for (unsigned side = 0; side < SIDES; side++) {
		if (!side_open(&sides[side], versions[side], &error)) {
			reply_bad_filter(session, side == LEFT ? "left-filter" : "right-filter",
			                 &error);
			return false;
		}
	}
	return true;
}
