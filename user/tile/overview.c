#include "tile/overview.h"

#include <strings.h>

#include "base/json_scan.h"
#include "geo/shape.h"
#include "tile/exact.h"
#include "tree/feature.h"

enum {
	CELLS = CLUSTER_SIDE * CLUSTER_SIDE,
	CELL_UNITS = TILE_EXTENT / CLUSTER_SIDE,
	/* A cluster's place in its cell takes four bits each way. */
	PLACE_UNITS = CELL_UNITS / 16,
	/* A record starts with this, or with an enum mvt_type. */
	RECORD_CLUSTER = 0,
	RECORD_MAX_OVERHEAD = 16, /* the most that a cluster takes, or a point besides its label */
	ID_MAX_BYTES = 256,
	NAME_MAX_BYTES = 80,
	SHAPES_MAX_BYTES = 100 * KIB,
	RECORDS_MAX_BYTES = CALL_MAX_BYTES - KIB,
};

/* Ever coarser ways to draw shapes, in tile units. The last draws only their cover. */
static const struct {
	int32_t grid, smallest;
} levels[] = { { 4, 16 }, { 8, 24 }, { 16, 32 }, { 32, 48 }, { 16, 32 } };

struct cluster {
	uint64_t count, sum_x, sum_y;
	size_t label_start, label_size; /* of its first member, in `labels` */
};

struct overview {
	const struct frame *frame;
	struct buffer name_key; /* as JSON; empty if the layer has no names */
	size_t shapes_limit;
	unsigned level;

	struct cluster clusters[CELLS];
	struct buffer labels, shapes;
	size_t shape_count;
	struct cover cover;

	struct clipping clipping;
	struct pen pen;
	struct buffer scratch;
};

void overview_ask(struct buffer *out, const struct version *version, struct tile_address address,
                  bool insists)
{
	put_u8(out, CALL_OVERVIEW);
	put_u32(out, version->layer);
	put_varint(out, version->head.version);
	put_bytes(out, BYTES(version->head.root.hash.bytes, HASH_BYTES));
	put_varint(out, address.z);
	put_varint(out, address.x);
	put_varint(out, address.y);
	put_u8(out, insists);
}

bool overview_read_question(struct overview_question *question, struct bytes request)
{
	struct tile_address *address = &question->address;
	struct reader in = { request };

	in.failed = read_u8(&in) != CALL_OVERVIEW;
	question->layer = read_u32(&in);
	question->version = read_varint(&in, UINT64_MAX);
	read_into(&in, question->root.bytes, HASH_BYTES);
	address->z = (uint32_t)read_varint(&in, TILE_MAX_ZOOM);
	address->x = (uint32_t)read_varint(&in, BIT(address->z) - 1);
	address->y = (uint32_t)read_varint(&in, BIT(address->z) - 1);
	question->insists = read_varint(&in, 1);
	return reader_done(&in) && question->version;
}

/* The field that labels a feature; empty if there is none. */
static struct bytes name_field(const struct description *description)
{
	static const char *const names[] = { "name", "title", "label" };

	if (description_field(description, LITERAL("name")))
		return LITERAL("name");
	for (size_t i = 0; i < ARRAY_SIZE(names); i++)
		vector_for_each(field, &description->fields)
			if (field->name.size == strlen(names[i]) &&
			    !strncasecmp((const char *)field->name.data, names[i],
			                 field->name.size))
				return field->name;
	return LITERAL("");
}

struct overview *overview_new(const struct frame *frame, const struct description *description,
                              bool is_small)
{
	struct overview *overview = calloc(1, sizeof(*overview));
	struct bytes name = name_field(description);

	if (!overview)
		return NULL;
	overview->frame = frame;
	overview->shapes_limit = is_small ? SHAPES_MAX_BYTES / 4 : SHAPES_MAX_BYTES;
	overview->clipping = (struct clipping){ frame, levels[0].grid, 0.75 };
	if (name.size)
		put_format(&overview->name_key, "\"%.*s\"", (int)name.size, name.data);
	return overview;
}

void overview_free(struct overview *overview)
{
	if (!overview)
		return;
	buffer_free(&overview->name_key);
	buffer_free(&overview->labels);
	buffer_free(&overview->shapes);
	buffer_free(&overview->pen.commands);
	buffer_free(&overview->scratch);
	clipping_free(&overview->clipping);
	free(overview);
}

/* Appends the feature's id and the start of its name. */
static void put_label(struct overview *overview, struct buffer *out, struct bytes feature)
{
	struct bytes rest = feature_properties(feature), id = feature_id(feature), key, value;
	struct bytes name = LITERAL("");

	while (!name.size && overview->name_key.size && json_next_member(&rest, &key, &value))
		if (bytes_equal(key, buffer_bytes(&overview->name_key)) && value.data[0] == '"')
			name = json_unquote(value, &overview->scratch);
	if (name.size > NAME_MAX_BYTES)
		for (name.size = NAME_MAX_BYTES;
		     name.size && (name.data[name.size] & 0xc0) == 0x80;)
			name.size--;
	put_blob(out, id.size <= ID_MAX_BYTES ? id : LITERAL(""));
	put_blob(out, name);
}

/*
 * Counts a place in its cluster. Clusters have no buffer, so that each place counts in just one
 * tile. Returns false, and does nothing, if the place is the first there and `feature` is empty.
 */
static bool add_place(struct overview *overview, struct spot spot, struct bytes feature)
{
	struct cluster *cluster;
	unsigned x, y;

	if (spot.x < 0 || spot.x >= TILE_EXTENT || spot.y < 0 || spot.y >= TILE_EXTENT)
		return true;
	x = (unsigned)spot.x;
	y = (unsigned)spot.y;
	cluster = &overview->clusters[y / CELL_UNITS * CLUSTER_SIDE + x / CELL_UNITS];
	if (!cluster->count) {
		if (!feature.size)
			return false;
		cluster->label_start = overview->labels.size;
		put_label(overview, &overview->labels, feature);
		cluster->label_size = overview->labels.size - cluster->label_start;
	}
	cluster->count++;
	cluster->sum_x += x;
	cluster->sum_y += y;
	return true;
}

/*
 * The middle of a box. For a point's box that is its northwest corner, so a point on the border of
 * two tiles falls in the eastern or southern one, if the world has such a tile.
 */
static struct spot middle_of(const struct frame *frame, struct box box)
{
	int64_t lon = box.west + ((int64_t)box.east - box.west) / 2;
	int64_t lat = box.north - ((int64_t)box.north - box.south) / 2;
	struct spot spot = frame_project(
		frame, (struct point){ longitude_wrap((double)lon / BOX_UNITS_PER_DEGREE),
	                               (double)lat / BOX_UNITS_PER_DEGREE });

	spot.x = fmin(spot.x, frame->world - (double)frame->address.x * TILE_EXTENT - 0.5);
	spot.y = fmin(spot.y, frame->world - (double)frame->address.y * TILE_EXTENT - 0.5);
	return spot;
}

static struct spot corner_of(const struct overview *overview, double lon, double lat)
{
	return frame_project(overview->frame, (struct point){ lon, lat });
}

static bool is_tiny(const struct overview *overview, struct box box)
{
	struct rect rect = box_to_rect(box);
	struct spot from, to;

	if (box.east <= box.west + 1 && box.north <= box.south + 1)
		return true;
	from = corner_of(overview, rect.west, rect.north);
	to = corner_of(overview, rect.east, rect.south);
	return fmax(to.x - from.x, to.y - from.y) < levels[overview->level].smallest;
}

bool overview_add_box(struct overview *overview, struct box box)
{
	return box_is_empty(box) ||
	       (is_tiny(overview, box) &&
	        add_place(overview, middle_of(overview->frame, box), LITERAL("")));
}

static void add_vertex(struct overview *overview, struct vertex vertex, struct bytes feature)
{
	double grid = overview->clipping.grid;

	add_place(overview, (struct spot){ vertex.x * grid, vertex.y * grid }, feature);
}

static void put_shape(struct overview *overview, enum mvt_type type, struct bytes feature)
{
	put_u8(&overview->shapes, (uint8_t)type);
	put_label(overview, &overview->shapes, feature);
	put_blob(&overview->shapes, buffer_bytes(&overview->pen.commands));
	overview->shape_count++;
}

static bool add_shapes(struct overview *overview, struct bytes feature, int64_t *work)
{
	struct clipping *clipping = &overview->clipping;

	for (enum mvt_type type = MVT_LINE; type <= MVT_POLYGON; type++) {
		if (!clipping_draw(clipping, type, &overview->pen, work))
			return false;
		if (overview->pen.commands.size)
			put_shape(overview, type, feature);
		else if (clipping->traces[type].is_found)
			add_vertex(overview, clipping->traces[type].at, feature);
	}
	return overview->shapes.size + overview->shape_count * RECORD_MAX_OVERHEAD <=
	       overview->shapes_limit;
}

/* For a shape that is too intricate even to clip. */
static void cover_bounds(struct overview *overview, struct rect rect)
{
	for (int shift = -360; shift <= 360; shift += 360)
		cover_add_rectangle(&overview->cover,
		                    corner_of(overview, rect.west + shift, rect.north),
		                    corner_of(overview, rect.east + shift, rect.south));
}

static void coarsen(struct overview *overview)
{
	overview->clipping.grid = levels[++overview->level].grid;
	overview->shape_count = overview->shapes.size = overview->labels.size = 0;
	memset(overview->clusters, 0, sizeof(overview->clusters));
}

bool overview_add(struct overview *overview, struct bytes feature)
{
	struct bytes geometry = feature_geometry_alone(feature);
	struct clipping *clipping = &overview->clipping;
	int64_t work = FEATURE_WORK;
	struct rect bounds;
	bool is_clipped;

	if (!shape_bounds(geometry, &bounds) || rect_is_empty(bounds))
		return true;
	if (is_tiny(overview, box_around(bounds)))
		return add_place(overview, middle_of(overview->frame, box_around(bounds)), feature);
	is_clipped = clipping_run(clipping, geometry, &work);
	if (overview->level + 1 < ARRAY_SIZE(levels)) {
		if (!is_clipped || !add_shapes(overview, feature, &work)) {
			coarsen(overview);
			return false;
		}
	} else if (is_clipped) {
		cover_add_clipped(&overview->cover, clipping);
	} else {
		cover_bounds(overview, bounds);
	}
	vector_for_each(point, &clipping->points)
		add_vertex(overview, *point, feature);
	return true;
}

static void put_lone_point(struct overview *overview, const struct cluster *cluster,
                           struct buffer *out)
{
	struct vertex at = { (int32_t)cluster->sum_x, (int32_t)cluster->sum_y };

	pen_clear(&overview->pen);
	pen_draw(&overview->pen, MVT_POINT, &at, 1);
	put_u8(out, MVT_POINT);
	put_bytes(out, BYTES(overview->labels.data + cluster->label_start, cluster->label_size));
	put_blob(out, buffer_bytes(&overview->pen.commands));
	out->failed |= overview->pen.commands.failed;
}

void overview_finish(struct overview *overview, struct buffer *out)
{
	size_t limit = out->size + RECORDS_MAX_BYTES, previous = 0;

	out->failed |= !cover_draw(&overview->cover, &overview->pen);
	if (overview->pen.commands.size)
		put_shape(overview, MVT_POLYGON, LITERAL(""));
	out->failed |= overview->shapes.failed || overview->labels.failed ||
	               overview->name_key.failed || overview->scratch.failed;
	put_bytes(out, buffer_bytes(&overview->shapes));
	for (size_t cell = 0; cell < CELLS && !out->failed; cell++) {
		const struct cluster *cluster = &overview->clusters[cell];

		/* A label must leave room for all the clusters that may follow. */
		if (cluster->count == 1 &&
		    out->size + cluster->label_size + (CELLS - cell) * RECORD_MAX_OVERHEAD <=
		            limit) {
			put_lone_point(overview, cluster, out);
		} else if (cluster->count) {
			uint64_t x = cluster->sum_x / cluster->count % CELL_UNITS / PLACE_UNITS;
			uint64_t y = cluster->sum_y / cluster->count % CELL_UNITS / PLACE_UNITS;

			put_u8(out, RECORD_CLUSTER);
			put_varint(out, cell - previous);
			put_u8(out, (uint8_t)(y << 4 | x));
			put_varint(out, cluster->count);
			previous = cell;
		}
	}
}

static void add_record(struct mvt *mvt, const struct overview_style *style, struct bytes id,
                       enum mvt_type type, struct bytes commands)
{
	if (style->is_pending)
		mvt_tag_json(mvt, LITERAL("pending"), LITERAL("true"));
	mvt_add(mvt, id, type, commands);
}

static void draw_cluster(struct mvt *mvt, struct reader *in, const struct overview_style *style,
                         int32_t *cell, struct pen *pen)
{
	struct vertex at;
	uint8_t place;

	*cell += (int32_t)read_varint(in, (uint64_t)(CELLS - 1 - *cell));
	place = read_u8(in);
	at.x = *cell % CLUSTER_SIDE * CELL_UNITS + (place & 15) * PLACE_UNITS + PLACE_UNITS / 2;
	at.y = *cell / CLUSTER_SIDE * CELL_UNITS + (place >> 4) * PLACE_UNITS + PLACE_UNITS / 2;
	pen_clear(pen);
	pen_draw(pen, MVT_POINT, &at, 1);
	in->failed |= pen->commands.failed;
	mvt_tag_count(mvt, LITERAL("point_count"), read_varint(in, INT64_MAX));
	add_record(mvt, style, LITERAL(""), MVT_POINT, buffer_bytes(&pen->commands));
}

bool overview_draw(struct mvt *mvt, struct bytes records, const struct overview_style *style)
{
	struct bytes name_key = name_field(style->description);
	struct reader in = { records };
	struct pen pen = { 0 };
	int32_t cell = 0;

	while (in.rest.size && !in.failed && !mvt_is_overfull(mvt)) {
		uint64_t type = read_varint(&in, MVT_POLYGON);
		struct bytes id, name, commands;

		if (type == RECORD_CLUSTER) {
			draw_cluster(mvt, &in, style, &cell, &pen);
			continue;
		}
		id = read_blob(&in, ID_MAX_BYTES);
		name = read_blob(&in, NAME_MAX_BYTES);
		commands = read_blob(&in, CALL_MAX_BYTES);
		if (in.failed || (id.size && style->hides && style->hides(style->context, id)))
			continue;
		if (name.size)
			mvt_tag_text(mvt, name_key, name);
		add_record(mvt, style, id, (enum mvt_type)type, commands);
	}
	buffer_free(&pen.commands);
	return !in.failed && !mvt_is_overfull(mvt);
}
