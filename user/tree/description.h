/* What a client needs to open a layer with no origin in reach. It travels with the head. */
#pragma once

#include "base/vector.h"
#include "tree/node.h"

/* These values are stored. A reader takes one that it does not know as FIELD_ANY. */
enum field_type {
	FIELD_ANY = 0,
	FIELD_BOOLEAN = 1,
	FIELD_INTEGER = 2,
	FIELD_NUMBER = 3,
	FIELD_STRING = 4,
	FIELD_DATE = 5,
	FIELD_DATE_TIME = 6,
	FIELD_ARRAY = 7,
	FIELD_OBJECT = 8,
};

enum {
	NARROW_INTEGER_MAX_DIGITS = 9 /* a longer one may not fit 32 bits */
};

enum geometry_kind {
	GEOMETRY_POINT = 1 << 0,
	GEOMETRY_LINE = 1 << 1,
	GEOMETRY_POLYGON = 1 << 2,
	GEOMETRY_MULTI_POINT = 1 << 3,
	GEOMETRY_MULTI_LINE = 1 << 4,
	GEOMETRY_MULTI_POLYGON = 1 << 5,
	GEOMETRY_COLLECTION = 1 << 6,
};

struct field {
	struct bytes name;
	enum field_type type;
	struct bytes choices; /* the only values allowed, between commas; empty if any will do */
};

/* What `cairn layer` has declared. All zeros for a layer that was only ever imported. */
struct layer_rules {
	uint8_t geometry_kinds; /* those that are allowed */
	size_t declared_fields; /* so many of the first fields were declared, and never change */
	bool is_dropped;        /* the version is empty, and clients must not see the layer */
	/* If the name has been used again: the version that dropped the earlier layer. */
	uint64_t dropped_at;
};

/* The first and the last of some times, as `struct instant` counts them. Zeros if it is unknown. */
struct time_span {
	int64_t first_us, last_us;
};

/* A feature of the layer that leads the unfiltered listing. */
struct sample {
	uint32_t id; /* its serial id in the tree */
	struct bytes text;
};

/* Names and texts are borrowed: after decoding, from the encoded bytes. */
struct description {
	uint64_t count;
	struct rect extent;
	uint8_t geometry_kinds;
	VECTOR(struct field) fields;
	VECTOR(struct sample) samples;
	struct layer_rules rules;
	struct bytes time_field;    /* as `cairn import --time` named it; or empty */
	struct time_span time_span; /* of description_time_field() */
	struct bytes tile_set;      /* empty unless the layer is one; tile/set.h reads it */
};

/* NULL if there is none of this name. */
const struct field *description_field(const struct description *description, struct bytes name);
/* What `datetime` tests: the field that was named, or else the only one of dates or times; or NULL.
 */
const struct field *description_time_field(const struct description *description);

static inline bool description_has_sample(const struct description *description, uint32_t id)
{
	vector_for_each(sample, &description->samples)
		if (sample->id == id)
			return true;
	return false;
}

/* The kind of a geometry in the stored form; 0 if it is null. */
uint8_t geometry_kind_of(struct bytes geometry);
/* The GeoJSON type of the lowest of these kinds, of which there must be one. */
const char *geometry_kind_name(uint8_t kinds);

void description_encode(struct buffer *out, const struct description *description);
/* On success the caller owes description_free(). */
bool description_decode(struct description *description, struct bytes encoded);
void description_free(struct description *description);
