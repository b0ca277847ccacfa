/* One side of a join: which features of a layer it selects, and what it keeps of each. */
#pragma once

#include "cache/catalog.h"
#include "filter/filter.h"
#include "tree/query.h"

enum {
	LEFT,
	RIGHT,
	SIDES,
};

/* A field is its index in the description, so no name travels. One past the last is the id. */
struct side {
	uint32_t origin, layer;
	uint64_t version, root; /* the start of the root's hash */
	bool has_window, keeps_geometry;
	bool shows_pending; /* it does not travel */
	struct rect window;
	struct buffer filter_text;
	VECTOR(uint16_t) keys, fields;

	/* Once it is open */
	struct filter *filter;
	struct buffer names; /* of all the layer's fields, as JSON strings */
	VECTOR(struct column) columns;
	struct buffer key;
};

struct column {
	uint32_t name_at, name_size;
	struct bytes value; /* in the feature in hand */
};

/* A selected feature. Each part but the key is JSON. */
struct row {
	struct bytes key; /* empty if a part of it is null */
	struct bytes id, geometry;
	struct bytes values; /* a blob for each field; an empty one if the feature lacks it */
};

void side_init(struct side *side, const struct version *version);
/* Changes its version to another that has the same fields. */
void side_move_to(struct side *side, const struct version *version);
void side_free(struct side *side);

/* It starts with the tags of the origin and the layer. */
void side_encode(struct buffer *out, const struct side *side);
/* Owes side_free() even if it fails. */
bool side_decode(struct side *side, struct bytes encoded);

/* Of two encoded sides. */
static inline bool sides_share_layer(struct bytes one, struct bytes other)
{
	return read_u64(&(struct reader){ one }) == read_u64(&(struct reader){ other });
}

/* NULL if the catalog does not have it. */
const struct version *side_version(const struct side *side, const struct catalog *catalog);

/* Makes it ready for features. On failure `error` says what is wrong with the filter, if that is
 * it. */
bool side_open(struct side *side, const struct version *version, struct filter_error *error);

static inline bool side_selects(struct side *side, struct bytes feature)
{
	return !side->filter || filter_matches(side->filter, feature);
}

static inline struct bytes side_name(const struct side *side, size_t field)
{
	return BYTES(side->names.data + side->columns.at[field].name_at,
	             side->columns.at[field].name_size);
}

/* Takes the feature in hand, and returns its key, which is valid until the next call. */
struct bytes side_take(struct side *side, struct bytes feature);
/* Appends the row of the feature in hand. */
void side_put_row(struct side *side, struct bytes feature, struct buffer *out);

/* Takes the first row off a table; false at its end, or if it is malformed. */
bool row_read(struct row *row, struct bytes *table);

/* The row that starts there. */
struct row row_at(struct bytes table, size_t offset);
