#include "api/parameters.h"

#include "base/datetime.h"
#include "base/text.h"
#include "cairn_limits.h"
#include "edit/receipt.h"

/* No two places are this far apart. */
#define RADIUS_ENOUGH_M 3e7

/* Each takes a decoded value, and returns what is wrong with it, or NULL. */
typedef const char *read_fn(struct parameters *parameters, struct bytes value);

static const char *read_bbox(struct parameters *parameters, struct bytes value)
{
	struct rect *window = &parameters->query.window;
	double numbers[6];
	size_t count = parse_numbers(value, numbers, ARRAY_SIZE(numbers));

	if (count != 4 && count != 6)
		return "must be four numbers, west,south,east,north (or six, with heights)";
	*window =
		(struct rect){ numbers[0], numbers[1], numbers[count / 2], numbers[count / 2 + 1] };
	parameters->query.has_window = true;
	if (fabs(window->south) > 90 || fabs(window->north) > 90)
		return "has a latitude beyond 90 degrees; the order is west,south,east,north";
	if (window->south > window->north)
		return "has its south above its north; the order is west,south,east,north";
	if (fabs(window->west) > QUERY_MAX_DEGREES || fabs(window->east) > QUERY_MAX_DEGREES)
		return "has a longitude that is not in degrees";
	return NULL;
}

static const char *read_near(struct parameters *parameters, struct bytes value)
{
	double numbers[2];

	if (parse_numbers(value, numbers, ARRAY_SIZE(numbers)) != 2)
		return "must be two numbers, longitude,latitude";
	parameters->query.near = (struct point){ numbers[0], numbers[1] };
	parameters->query.has_near = true;
	if (fabs(numbers[1]) > 90)
		return "has a latitude beyond 90 degrees; the order is longitude,latitude";
	return fabs(numbers[0]) > LONGITUDE_MAX ? "has a longitude beyond 360 degrees" : NULL;
}

static const char *read_radius(struct parameters *parameters, struct bytes value)
{
	double metres;

	if (!parse_number(value, &metres) || metres < 0)
		return "must be a number of metres, 0 or more";
	/* A distance copied from an answer must take that feature in, though binary cannot spell
	 * it. */
	parameters->query.until = (uint64_t)(MIN(metres, RADIUS_ENOUGH_M) * 1000 + 1e-4);
	return NULL;
}

static const char *read_limit(struct parameters *parameters, struct bytes value)
{
	uint64_t limit;

	parameters->has_limit = true;
	if (!parse_unsigned(value, &limit) || !limit)
		return "must be a whole number, 1 or more";
	parameters->query.limit = (uint32_t)MIN(limit, PAGE_MAX_FEATURES);
	return NULL;
}

static const char *read_truth(bool *truth, struct bytes value)
{
	*truth = bytes_equal(value, LITERAL("true"));
	return *truth || bytes_equal(value, LITERAL("false")) ? NULL : "must be true or false";
}

static const char *read_partial(struct parameters *parameters, struct bytes value)
{
	return read_truth(&parameters->partial, value);
}

static const char *read_show_source(struct parameters *parameters, struct bytes value)
{
	return read_truth(&parameters->shows_source, value);
}

static const char *read_pending(struct parameters *parameters, struct bytes value)
{
	return read_truth(&parameters->shows_pending, value);
}

static const char *read_state(struct parameters *parameters, struct bytes value)
{
	for (enum edit_state state = EDIT_PENDING; state <= EDIT_REJECTED; state++) {
		parameters->state = bytes_of(edit_state_name(state));
		if (bytes_equal(value, parameters->state))
			return NULL;
	}
	return "must be pending, applied, conflict or rejected";
}

static const char *read_explain(struct parameters *parameters, struct bytes value)
{
	return read_truth(&parameters->explain, value);
}

static const char *read_within(struct parameters *parameters, struct bytes value)
{
	if (!parse_number(value, &parameters->within_m) || parameters->within_m < 0)
		return "must be a number of metres, 0 or more";
	parameters->within_m = MIN(parameters->within_m, RADIUS_ENOUGH_M);
	return NULL;
}

static const char *read_plan(struct parameters *parameters, struct bytes value)
{
	if (value.size != 2 || (value.data[0] | 0x20) != 'p' || value.data[1] < '1' ||
	    value.data[1] > '3')
		return "must be P1, P2 or P3";
	parameters->plan = (enum plan_kind)(value.data[1] - '0');
	return NULL;
}

static const char *read_datetime(struct parameters *parameters, struct bytes value)
{
	return datetime_is_valid(value) ? NULL
	                                : "must be a real RFC 3339 date or time, or two with / "
	                                  "between, of which one may be ..";
}

static const char *read_language(struct parameters *parameters, struct bytes value)
{
	parameters->is_old_dialect = bytes_equal(value, LITERAL("cql-text"));
	return bytes_equal(value, LITERAL("cql2-text")) || parameters->is_old_dialect
	               ? NULL
	               : "must be cql2-text";
}

static const char *read_crs(struct parameters *parameters, struct bytes value)
{
	return bytes_equal(value, LITERAL(CRS84)) ? NULL : "must be " CRS84;
}

/* Clients of the first release could send any value, so one that is not known means JSON. */
static const char *read_format(struct parameters *parameters, struct bytes value)
{
	parameters->has_format = true;
	parameters->wants_html = bytes_equal(value, LITERAL("html"));
	return NULL;
}

#define TEXT(member) NULL, offsetof(struct parameters, member)

static const struct {
	const char *name;
	unsigned routes; /* 0 for all */
	read_fn *read;
	size_t text_at; /* where it is kept as it came; or 0 */
} known[] = {
	{ "f", 0, read_format },
	{ "bbox", FOR_ITEMS | FOR_CHANGES | FOR_JOIN | FOR_AREA, read_bbox },
	{ "near", FOR_ITEMS | FOR_CHANGES, read_near },
	{ "limit", FOR_CONFLICTS | FOR_ITEMS | FOR_JOIN | FOR_EDITS, read_limit },
	{ "radius", FOR_ITEMS | FOR_CHANGES, read_radius },
	{ "partial", FOR_ITEMS, read_partial },
	{ "show-source", FOR_ITEMS, read_show_source },
	{ "pending", FOR_ITEMS | FOR_FEATURE | FOR_JOIN, read_pending },
	{ "state", FOR_EDITS, read_state },
	{ "id", FOR_EDITS, TEXT(edit) },
	{ "author", FOR_EDITS, TEXT(author) },
	{ "cursor", FOR_CONFLICTS | FOR_ITEMS | FOR_JOIN, TEXT(cursor) },
	{ "datetime", FOR_ITEMS | FOR_CHANGES, read_datetime,
	  offsetof(struct parameters, datetime) },
	{ "q", FOR_ITEMS | FOR_CHANGES, TEXT(words) },
	{ "properties", FOR_ITEMS, TEXT(properties) },
	{ "filter", FOR_ITEMS | FOR_CHANGES, TEXT(filter) },
	{ "sortby", FOR_ITEMS, TEXT(sortby) },
	{ "filter-lang", FOR_ITEMS | FOR_CHANGES | FOR_JOIN, read_language },
	{ "filter-crs", FOR_ITEMS | FOR_CHANGES, read_crs },
	{ "layer", FOR_AREA | FOR_EDITS, TEXT(layers[LEFT]) },
	{ "left", FOR_JOIN, TEXT(layers[LEFT]) },
	{ "right", FOR_JOIN, TEXT(layers[RIGHT]) },
	{ "left-filter", FOR_JOIN, TEXT(filters[LEFT]) },
	{ "right-filter", FOR_JOIN, TEXT(filters[RIGHT]) },
	{ "on", FOR_JOIN, TEXT(on) },
	{ "fields", FOR_JOIN, TEXT(fields) },
	{ "within", FOR_JOIN, read_within },
	{ "plan", FOR_JOIN, read_plan },
	{ "explain", FOR_JOIN, read_explain },
};

static bool complain(struct parameters *parameters, struct bytes culprit, const char *complaint)
{
	parameters->culprit = culprit;
	parameters->complaint = complaint;
	return !complaint;
}

static bool decode(struct bytes *text, struct buffer *scratch)
{
	if (!memchr(text->data, '%', text->size) && !memchr(text->data, '+', text->size))
		return true;
	buffer_clear(scratch);
	if (!put_url_decoded(scratch, *text, true))
		return false;
	*text = buffer_bytes(scratch);
	return true;
}

/* Its place in `known`; past the end if the route has no such parameter. */
static size_t find_known(struct bytes name, enum parameters_for route)
{
	for (size_t i = 0; i < ARRAY_SIZE(known); i++)
		if (bytes_equal(name, bytes_of(known[i].name)) &&
		    (!known[i].routes || known[i].routes & route))
			return i;
	return ARRAY_SIZE(known);
}

bool parameters_next_field(const struct parameters *parameters, struct bytes *rest,
                           struct buffer *name, struct bytes *value)
{
	while (rest->size) {
		struct bytes encoded;

		*value = bytes_split(rest, '&');
		if (!value->size)
			continue;
		encoded = bytes_split(value, '=');
		buffer_clear(name);
		if (!put_url_decoded(name, encoded, true)) {
			buffer_clear(name);
			put_bytes(name, encoded);
		}
		if (name->failed)
			return false;
		if (find_known(buffer_bytes(name), parameters->route) == ARRAY_SIZE(known))
			return true;
	}
	return false;
}

bool parameters_read(struct parameters *parameters, struct bytes query_string,
                     enum parameters_for route, struct buffer *scratch)
{
	const size_t count = ARRAY_SIZE(known);
	uint64_t given = 0;

	*parameters =
		(struct parameters){ .query = { .until = NEVER, .limit = PAGE_DEFAULT_FEATURES },
		                     .shows_pending = true,
		                     .within_m = -1,
		                     .route = route };
	while (query_string.size) {
		struct bytes from_here = query_string, value = bytes_split(&query_string, '&'),
			     name, encoded_name;
		size_t i;

		if (!value.size)
			continue;
		name = encoded_name = bytes_split(&value, '=');
		decode(&name, scratch);
		i = find_known(name, route);
		if (i == count && route & (FOR_ITEMS | FOR_CHANGES)) {
			if (!parameters->from_first_field.size)
				parameters->from_first_field = from_here;
			if (!decode(&value, scratch))
				return complain(parameters, encoded_name,
				                "has a malformed % escape");
			continue;
		}
		if (i == count)
			return complain(parameters, name,
			                "is not known here; /api lists those that are");
		name = bytes_of(known[i].name);
		if (given >> i & 1)
			return complain(parameters, name, "is given twice");
		given |= UINT64_C(1) << i;
		if (known[i].text_at)
			memcpy((char *)parameters + known[i].text_at, &value, sizeof(value));
		if (!decode(&value, scratch))
			return complain(parameters, name, "has a malformed % escape");
		if (known[i].read && !complain(parameters, name, known[i].read(parameters, value)))
			return false;
	}
	if (parameters->query.until != NEVER && !parameters->query.has_near)
		return complain(parameters, LITERAL("radius"),
		                "needs near=LON,LAT to measure from");
	if (parameters->sortby.size && parameters->query.has_near)
		return complain(parameters, LITERAL("sortby"),
		                "cannot go with near, which sorts by distance");
	return true;
}
