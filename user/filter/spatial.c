#include "filter/spatial.h"

#include "base/text.h"

/* WKT is rewritten as GeoJSON, which is what geo/ reads. */
struct rewriter {
	struct parser *parser;
	struct buffer json;
	size_t positions;
	struct point last;
};

/* Each of these rewrites one thing, and returns false after an error. */
typedef bool rewrite_fn(struct rewriter *rewriter);

static bool parse_coordinate(struct parser *parser, double *value)
{
	bool is_negative = parser_take(parser, "-");

	if (!is_negative)
		parser_take(parser, "+");
	if (parser->token.kind != TOKEN_NUMBER || !parse_number(parser->token.text, value))
		return parser_refuse(parser, "a coordinate was expected");
	parser_advance(parser);
	*value = is_negative ? -*value : *value;
	return true;
}

static bool rewrite_position(struct rewriter *rewriter)
{
	struct parser *parser = rewriter->parser;
	struct point *point = &rewriter->last;
	struct token first = parser->token;
	double height;

	if (!parse_coordinate(parser, &point->lon) || !parse_coordinate(parser, &point->lat))
		return false;
	if (fabs(point->lon) > LONGITUDE_MAX || fabs(point->lat) > 90)
		return parser_refuse_at(
			parser, first, "a position is a longitude and then a latitude, in degrees");
	if (++rewriter->positions > FILTER_MAX_LIST)
		return parser_refuse_at(parser, first,
		                        "the geometry has more than 16384 positions");
	put_text(&rewriter->json, "[");
	put_number(&rewriter->json, point->lon);
	put_text(&rewriter->json, ",");
	put_number(&rewriter->json, point->lat);
	put_text(&rewriter->json, "]");
	return (parser->token.kind != TOKEN_NUMBER && !token_is(parser->token, "-") &&
	        !token_is(parser->token, "+")) ||
	       parse_coordinate(parser, &height);
}

/* `first`, if not NULL, gets the position at which the first element ended. */
static bool rewrite_list(struct rewriter *rewriter, rewrite_fn *element, struct point *first)
{
	put_text(&rewriter->json, "[");
	if (!parser_expect(rewriter->parser, "(") || !element(rewriter))
		return false;
	if (first)
		*first = rewriter->last;
	while (parser_take(rewriter->parser, ",")) {
		put_text(&rewriter->json, ",");
		if (!element(rewriter))
			return false;
	}
	put_text(&rewriter->json, "]");
	return parser_expect(rewriter->parser, ")");
}

static bool rewrite_point(struct rewriter *rewriter)
{
	return parser_expect(rewriter->parser, "(") && rewrite_position(rewriter) &&
	       parser_expect(rewriter->parser, ")");
}

/* The points of a MULTIPOINT are written with brackets or without. */
static bool rewrite_member_point(struct rewriter *rewriter)
{
	return token_is(rewriter->parser->token, "(") ? rewrite_point(rewriter)
	                                              : rewrite_position(rewriter);
}

static bool rewrite_line(struct rewriter *rewriter)
{
	struct token start = rewriter->parser->token;
	size_t before = rewriter->positions;

	return rewrite_list(rewriter, rewrite_position, NULL) &&
	       (rewriter->positions - before >= 2 ||
	        parser_refuse_at(rewriter->parser, start, "a line has two positions or more"));
}

static bool rewrite_ring(struct rewriter *rewriter)
{
	struct token start = rewriter->parser->token;
	size_t before = rewriter->positions;
	struct point first;

	if (!rewrite_list(rewriter, rewrite_position, &first))
		return false;
	return (rewriter->positions - before >= 4 && first.lon == rewriter->last.lon &&
	        first.lat == rewriter->last.lat) ||
	       parser_refuse_at(rewriter->parser, start,
	                        "a ring has four positions or more, and ends where it starts");
}

static bool rewrite_polygon(struct rewriter *rewriter)
{
	return rewrite_list(rewriter, rewrite_ring, NULL);
}

static bool rewrite_geometry(struct rewriter *rewriter)
{
	static const struct {
		const char *name;
		rewrite_fn *part;
		bool is_multiple;
	} kinds[] = {
		{ "Point", rewrite_point },
		{ "LineString", rewrite_line },
		{ "Polygon", rewrite_polygon },
		{ "MultiPoint", rewrite_member_point, true },
		{ "MultiLineString", rewrite_line, true },
		{ "MultiPolygon", rewrite_polygon, true },
		{ "GeometryCollection", rewrite_geometry, true },
	};
	struct parser *parser = rewriter->parser;
	size_t i = 0;
	bool done;

	while (i < ARRAY_SIZE(kinds) && !parser_take(parser, kinds[i].name))
		i++;
	if (i == ARRAY_SIZE(kinds))
		return parser_refuse(parser, "the field called geometry is compared with a BBOX, "
		                             "or with WKT such as POINT(24.9 60.2)");
	parser_take(parser, "Z");
	if (!parser_descend(parser))
		return false;
	put_format(&rewriter->json, "{\"type\":\"%s\",\"%s\":", kinds[i].name,
	           kinds[i].part == rewrite_geometry ? "geometries" : "coordinates");
	done = kinds[i].is_multiple ? rewrite_list(rewriter, kinds[i].part, NULL)
	                            : kinds[i].part(rewriter);
	put_text(&rewriter->json, "}");
	parser->depth--;
	return done;
}

static void parse_wkt(struct parser *parser, struct place *place)
{
	struct rewriter rewriter = { parser };
	struct token start = parser->token;

	if (rewrite_geometry(&rewriter) && !rewriter.json.failed &&
	    outline_read(&place->outline, buffer_bytes(&rewriter.json)))
		place->bounds = outline_bounds(&place->outline);
	else
		parser_refuse_at(parser, start, "the geometry is too large, or is nested too deep");
	buffer_free(&rewriter.json);
}

static void parse_bbox(struct parser *parser, struct place *place)
{
	struct token start = parser->token;
	double numbers[6] = { 0 };
	size_t count = 0;

	while (parse_coordinate(parser, &numbers[count]) && ++count < ARRAY_SIZE(numbers) &&
	       parser_take(parser, ","))
		continue;
	place->is_bbox = true;
	place->bounds =
		(struct rect){ numbers[0], numbers[1], numbers[count / 2], numbers[count / 2 + 1] };
	if ((count != 4 && count != 6) || place->bounds.south > place->bounds.north)
		parser_refuse_at(parser, start, "a BBOX is west, south, east, north");
	if (parser_expect(parser, ")"))
		window_init(&place->window, place->bounds);
}

static void parse_place(struct parser *parser, struct place *place)
{
	if (parser_take_call(parser, "BBOX"))
		parse_bbox(parser, place);
	else
		parse_wkt(parser, place);
}

/* GeoPackages call it geom, and so do the standard's examples. */
static bool take_geometry_name(struct parser *parser)
{
	struct bytes name;

	if (parser->token.kind != TOKEN_WORD && parser->token.kind != TOKEN_NAME)
		return false;
	name = parser_unquote(parser, parser->token);
	if (!bytes_equal(name, LITERAL("geometry")) && !bytes_equal(name, LITERAL("geom")))
		return false;
	parser_advance(parser);
	return true;
}

static size_t parse_intersects(struct parser *parser)
{
	size_t term = parser_join(parser, TERM_INTERSECTS, 0, 0);
	struct place *place = term ? calloc(1, sizeof(*place)) : NULL;

	if (!place)
		return parser_refuse(parser, "out of memory");
	term_at(parser->filter, term)->place = place;
	if (take_geometry_name(parser)) {
		parser_expect(parser, ",");
		parse_place(parser, place);
	} else {
		parse_place(parser, place);
		parser_expect(parser, ",");
		if (!take_geometry_name(parser))
			parser_refuse(
				parser,
				"the feature's geometry was expected, which is called geometry");
	}
	return parser_expect(parser, ")") ? term : 0;
}

bool spatial_parse(struct parser *parser, size_t *term)
{
	if (parser_take_call(parser, "S_INTERSECTS"))
		*term = parse_intersects(parser);
	else if (parser_take_call(parser, "S_DISJOINT"))
		*term = parser_join(parser, TERM_NOT, parse_intersects(parser), 0);
	else
		return false;
	return true;
}
