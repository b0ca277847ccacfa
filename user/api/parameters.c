#include "api/parameters.h"

#include "api/datetime.h"
#include "base/text.h"
#include "cairn_limits.h"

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

	if (!parse_unsigned(value, &limit) || !limit)
		return "must be a whole number, 1 or more";
	parameters->query.limit = (uint32_t)MIN(limit, PAGE_MAX_FEATURES);
	return NULL;
}

static const char *read_partial(struct parameters *parameters, struct bytes value)
{
	parameters->partial = bytes_equal(value, LITERAL("true"));
	return parameters->partial || bytes_equal(value, LITERAL("false"))
	               ? NULL
	               : "must be true or false";
}

/* A layer has no time of its own, and a feature with no time matches any. */
static const char *read_datetime(struct parameters *parameters, struct bytes value)
{
	return datetime_is_valid(value) ? NULL : "must be an RFC 3339 time, or two with / between";
}

static const char *read_language(struct parameters *parameters, struct bytes value)
{
	return bytes_equal(value, LITERAL("cql2-text")) || bytes_equal(value, LITERAL("cql-text"))
	               ? NULL
	               : "must be cql2-text";
}

static const char *read_crs(struct parameters *parameters, struct bytes value)
{
	return bytes_equal(value, LITERAL(CRS84)) ? NULL : "must be " CRS84;
}

static const char *read_anything(struct parameters *parameters, struct bytes value)
{
	return NULL;
}

static const struct {
	const char *name;
	read_fn *read;
} known[] = {
	{ "f", read_anything },      { "bbox", read_bbox },
	{ "near", read_near },       { "limit", read_limit },
	{ "radius", read_radius },   { "partial", read_partial },
	{ "cursor", read_anything }, { "datetime", read_datetime },
	{ "filter", read_anything }, { "filter-lang", read_language },
	{ "filter-crs", read_crs },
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

bool parameters_read(struct parameters *parameters, struct bytes query_string, bool for_items,
                     struct buffer *scratch)
{
	size_t count = for_items ? ARRAY_SIZE(known) : 1;
	uint32_t given = 0;

	*parameters =
		(struct parameters){ .query = { .until = NEVER, .limit = PAGE_DEFAULT_FEATURES } };
	while (query_string.size) {
		struct bytes value = bytes_split(&query_string, '&'), name;
		size_t i = 0;

		if (!value.size)
			continue;
		name = bytes_split(&value, '=');
		decode(&name, scratch);
		while (i < count && !bytes_equal(name, bytes_of(known[i].name)))
			i++;
		if (i == count)
			return complain(parameters, name,
			                "is not known here; /api lists those that are");
		name = bytes_of(known[i].name);
		if (given & BIT(i))
			return complain(parameters, name, "is given twice");
		given |= BIT(i);
		if (bytes_equal(name, LITERAL("cursor")))
			parameters->cursor = value;
		if (bytes_equal(name, LITERAL("filter")))
			parameters->filter = value;
		if (!decode(&value, scratch))
			return complain(parameters, name, "has a malformed % escape");
		if (!complain(parameters, name, known[i].read(parameters, value)))
			return false;
	}
	if (parameters->query.until != NEVER && !parameters->query.has_near)
		return complain(parameters, LITERAL("radius"),
		                "needs near=LON,LAT to measure from");
	return true;
}
