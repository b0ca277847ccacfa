/* Writes a Mapbox Vector Tile, version 2, that has one layer. */
#pragma once

#include "base/buffer.h"
#include "base/index.h"
#include "base/vector.h"

enum {
	MVT_MAX_BYTES = 500 * 1000
};

/* These values are the format's. */
enum mvt_type {
	MVT_POINT = 1,
	MVT_LINE = 2,
	MVT_POLYGON = 3,
};

struct vertex {
	int32_t x, y;
};

struct vertices {
	struct vertex *at;
	size_t count, capacity;
};

/* Writes one feature's geometry. All zeros is an empty one. */
struct pen {
	struct buffer commands;
	struct vertex at;
};

/* Adds all the points, one line, or one ring, whose last vertex does not repeat its first. */
void pen_draw(struct pen *pen, enum mvt_type type, const struct vertex *vertices, size_t count);

static inline void pen_clear(struct pen *pen)
{
	buffer_clear(&pen->commands);
	pen->at = (struct vertex){ 0 };
}

/* A layer's keys or values, each written once. */
struct dictionary {
	struct buffer encoded;
	VECTOR(size_t) starts;
	struct index index;
};

/* All zeros is an empty tile. */
struct mvt {
	struct buffer features;
	struct dictionary keys, values;
	struct buffer tags; /* of the next feature */
	struct buffer scratch, unquoted;
};

/* These give the next feature a property. Null is left out; an array or an object becomes text. */
void mvt_tag_json(struct mvt *mvt, struct bytes key, struct bytes json);
void mvt_tag_text(struct mvt *mvt, struct bytes key, struct bytes text);
void mvt_tag_count(struct mvt *mvt, struct bytes key, uint64_t count);

/* Adds a feature with the properties given since the last. `id` is JSON, or empty for none. */
void mvt_add(struct mvt *mvt, struct bytes id, enum mvt_type type, struct bytes commands);

/* In bytes, without the layer's name. */
size_t mvt_size(const struct mvt *mvt);
/* Whether the tile would exceed MVT_MAX_BYTES, or memory has run out. */
bool mvt_is_overfull(const struct mvt *mvt);
/* Writes nothing if there are no features. */
void mvt_finish(const struct mvt *mvt, const char *layer_name, struct buffer *out);
/* Leaves an empty tile. */
void mvt_free(struct mvt *mvt);
