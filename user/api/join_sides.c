/* The sides of a join: the layers, fields and filters that a request names, and their versions. */
#include "api/join.h"
#include "api/reply.h"
#include "base/text.h"
#include "geo/sphere.h"
#include "tree/feature.h"

enum {
	MAX_REHEARSALS = 64
};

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
			reply_find_features(session, side_names[side], parameters->layers[side]);
		if (!layers[side])
			return false;
	}
	page->cursor.version = layers[LEFT]->versions[0]->head.version;
	page->cursor.right_version = layers[RIGHT]->versions[0]->head.version;
	page->scope = scope_of(parameters, layers);
	if (page->has_cursor && !cursor_read(&page->cursor, parameters->cursor, page->scope, false))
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
		sides[side].shows_pending = parameters->shows_pending;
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

static const struct layer *layer_of(const struct session *session, unsigned side)
{
	return catalog_tagged(mesh_catalog(session->api->mesh),
	                      session->page.join->sides[side].layer);
}

static bool is_self_join(const struct join *join)
{
	return join->sides[LEFT].layer == join->sides[RIGHT].layer;
}

static void move_side(struct session *session, unsigned side, uint64_t number)
{
	const struct version *version = layer_version(layer_of(session, side), number);

	if (version)
		side_move_to(&session->page.join->sides[side], version);
}

/* A side needs a version that has its window, and the right side all within reach of the left's. */
static void begin_choice(struct session *session, bool has_route)
{
	struct join *join = session->page.join;
	const struct side *left = &join->sides[LEFT];
	struct query query = { .until = NEVER, .window = left->window };

	query.has_window = left->has_window && (join->versions.side == LEFT || join->within_m >= 0);
	if (query.has_window && join->versions.side == RIGHT)
		query.window = rect_grown(left->window, join->within_m);
	join->versions.choice = (struct choice){ mesh_catalog(session->api->mesh),
		                                 join->sides[join->versions.side].layer,
		                                 join->sides[join->versions.side].version,
		                                 query,
		                                 .needs_same_fields = true,
		                                 .has_route = has_route,
		                                 .on_ready = join_on_ready,
		                                 .context = session };
}

/*
 * A side with a route is left alone until the work has begun, so that a hit pays nothing. A layer
 * that is joined with itself takes the right side's version, whose area includes the left's.
 */
static bool choose_by_area(struct session *session, uint64_t now_us)
{
	struct join *join = session->page.join;
	struct join_versions *versions = &join->versions;

	for (; versions->side < SIDES; versions->side++, versions->choice.catalog = NULL) {
		unsigned side = versions->side;
		bool has_route =
			mesh_hops(session->api->mesh, join->sides[side].origin) != NO_ROUTE;

		if (!versions->choice.catalog) {
			if (session->page.has_cursor || versions->is_chosen[side] ||
			    (is_self_join(join) && side == LEFT) ||
			    !choice_is_open(layer_of(session, side)) ||
			    (has_route && !join_has_begun(join)))
				continue;
			begin_choice(session, has_route);
		}
		if (!page_step_choice(session, &versions->choice, now_us))
			return false;
		versions->is_chosen[side] = true;
		versions->has_gap |= versions->choice.found_none_whole;
		move_side(session, side, versions->choice.chosen);
		if (is_self_join(join))
			move_side(session, LEFT, versions->choice.chosen);
	}
	return true;
}

static unsigned count_versions(const struct layer *layer)
{
	unsigned count = 0;

	while (layer->versions[count])
		count++;
	return count;
}

/* Moves the sides to the next pair of versions, the least sum of ages first. False after the last.
 */
static bool move_to_next_pair(struct session *session)
{
	struct join *join = session->page.join;
	struct join_versions *versions = &join->versions;
	const struct layer *left = layer_of(session, LEFT), *right = layer_of(session, RIGHT);
	unsigned lefts = count_versions(left), rights = count_versions(right);

	for (; versions->age_sum < lefts + rights; versions->age_sum++, versions->left_age = 0) {
		while (versions->left_age <= versions->age_sum) {
			unsigned left_age = versions->left_age++,
				 right_age = versions->age_sum - left_age;

			if (left_age >= lefts || right_age >= rights ||
			    (is_self_join(join) && left_age != right_age) ||
			    !choice_may_take(left, left_age, true) ||
			    !choice_may_take(right, right_age, true))
				continue;
			side_move_to(&join->sides[LEFT], left->versions[left_age]);
			side_move_to(&join->sides[RIGHT], right->versions[right_age]);
			return true;
		}
	}
	return false;
}

/* Starts the next rehearsal. If there is none, goes back to what the areas gave. */
static bool begin_rehearsal(struct session *session)
{
	struct join *join = session->page.join;

	if (join->versions.rehearsals++ < MAX_REHEARSALS && move_to_next_pair(session))
		join_begin_work(session);
	for (unsigned side = 0; !join->traversal && side < SIDES; side++)
		move_side(session, side, join->versions.by_area[side]);
	return join->traversal;
}

/* One that reaches the limit on work without a gap counts as whole. */
static bool rehearse(struct session *session, uint64_t now_us)
{
	struct join *join = session->page.join;

	while (join->traversal || begin_rehearsal(session)) {
		enum traversal_step step = traversal_step(join->traversal, now_us);

		if (step == TRAVERSAL_GONE || traversal_report(join->traversal)->incomplete) {
			join_end_work(join, now_us);
			session_yield(session);
			return false;
		}
		if (step == TRAVERSAL_PAUSES)
			session_yield(session);
		if (step == TRAVERSAL_WAITS)
			session_wait_for_callback(session);
		if (step == TRAVERSAL_PAUSES || step == TRAVERSAL_WAITS)
			return false;
		if (step != TRAVERSAL_PAIR)
			break;
	}
	join_end_work(join, now_us);
	return true;
}

/*
 * First each side looks for a version that has its whole area. But a spatial join fetches only what
 * is near the other side's features, so it may be whole where the area is not. Then it is
 * rehearsed: run to its end with no output, in one pair of versions after another, until one has no
 * gap.
 */
bool join_choose_versions(struct session *session, uint64_t now_us)
{
	struct join *join = session->page.join;
	struct join_versions *versions = &join->versions;

	if (versions->stage == VERSIONS_BY_AREA) {
		if (!choose_by_area(session, now_us))
			return false;
		if (versions->has_gap && !versions->rehearsals && join->within_m >= 0) {
			join_end_work(join, now_us);
			for (unsigned side = 0; side < SIDES; side++)
				versions->by_area[side] = join->sides[side].version;
			versions->stage = VERSIONS_BY_REHEARSAL;
		}
	}
	if (versions->stage == VERSIONS_BY_REHEARSAL && !rehearse(session, now_us))
		return false;
	versions->stage = VERSIONS_SETTLED;
	return true;
}
