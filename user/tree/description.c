#include "tree/description.h"

#include "tree/feature.h"

enum {
	RULES_MARK = 'R', /* tells the rules from anything else that may follow the samples */
	RULES_DROPPED = 1 << 0,
	TIME_MARK = 'T',     /* likewise; it comes after any rules */
	TILE_SET_MARK = 'S', /* and this after any time */
};

static const char *const geometry_names[] = {
	"Point",           "LineString",   "Polygon",           "MultiPoint",
	"MultiLineString", "MultiPolygon", "GeometryCollection"
};

uint8_t geometry_kind_of(struct bytes geometry)
{
	if (bytes_skip(&geometry, LITERAL("{\"type\":\"")))
		for (size_t i = 0; i < ARRAY_SIZE(geometry_names); i++)
			if (bytes_skip(&geometry, bytes_of(geometry_names[i])))
				return (uint8_t)BIT(i);
	return 0;
}

const char *geometry_kind_name(uint8_t kinds)
{
	return geometry_names[__builtin_ctz(kinds | GEOMETRY_COLLECTION)];
}

const struct field *description_field(const struct description *description, struct bytes name)
{
	vector_for_each(field, &description->fields)
		if (bytes_equal(field->name, name))
			return field;
	return NULL;
}

const struct field *description_time_field(const struct description *description)
{
	const struct field *found = NULL;

	if (description->time_field.size)
		return description_field(description, description->time_field);
	vector_for_each(field, &description->fields) {
		if (field->type != FIELD_DATE && field->type != FIELD_DATE_TIME)
			continue;
		if (found)
			return NULL;
		found = field;
	}
	return found;
}

static void put_time(struct buffer *out, const struct description *description)
{
	if (!description->time_field.size && !description->time_span.last_us)
		return;
	put_u8(out, TIME_MARK);
	put_blob(out, description->time_field);
	put_varint(out, (uint64_t)description->time_span.first_us);
	put_varint(out, (uint64_t)description->time_span.last_us);
}

static void put_rules(struct buffer *out, const struct description *description)
{
	const struct layer_rules *rules = &description->rules;

	if (!rules->is_dropped && !rules->dropped_at && !rules->geometry_kinds &&
	    !rules->declared_fields)
		return;
	put_u8(out, RULES_MARK);
	put_u8(out, rules->is_dropped ? RULES_DROPPED : 0);
	put_varint(out, rules->dropped_at);
	put_u8(out, rules->geometry_kinds);
	put_varint(out, rules->declared_fields);
	for (size_t i = 0; i < rules->declared_fields; i++)
		put_blob(out, description->fields.at[i].choices);
}

void description_encode(struct buffer *out, const struct description *description)
{
	put_varint(out, description->count);
	put_double(out, description->extent.west);
	put_double(out, description->extent.south);
	put_double(out, description->extent.east);
	put_double(out, description->extent.north);
	put_u8(out, description->geometry_kinds);
	put_varint(out, description->fields.count);
	vector_for_each(field, &description->fields) {
		put_u8(out, (uint8_t)field->type);
		put_blob(out, field->name);
	}
	put_varint(out, description->samples.count);
	vector_for_each(sample, &description->samples) {
		put_varint(out, sample->id);
		put_blob(out, sample->text);
	}
	put_rules(out, description);
	put_time(out, description);
	if (description->tile_set.size) {
		put_u8(out, TILE_SET_MARK);
		put_blob(out, description->tile_set);
	}
}

static bool read_extent(struct reader *in, struct rect *extent)
{
	extent->west = read_double(in);
	extent->south = read_double(in);
	extent->east = read_double(in);
	extent->north = read_double(in);
	return rect_is_empty(*extent) ||
	       isfinite(extent->west + extent->south + extent->east + extent->north);
}

static bool read_lists(struct reader *in, struct description *description)
{
	for (uint64_t left = read_varint(in, DESCRIPTION_MAX_FIELDS); left; left--) {
		uint8_t type = read_u8(in);
		struct field field = { read_blob(in, DESCRIPTION_MAX_BYTES),
			               type > FIELD_OBJECT ? FIELD_ANY : (enum field_type)type };

		if (!vector_push(&description->fields, field))
			return false;
	}
	for (uint64_t left = read_varint(in, DESCRIPTION_MAX_SAMPLES); left; left--) {
		struct sample sample = { .id = (uint32_t)read_varint(in, UINT32_MAX) };

		sample.text = read_blob(in, DESCRIPTION_MAX_BYTES);
		if (!feature_geometry(sample.text).size ||
		    !vector_push(&description->samples, sample))
			return false;
	}
	return !in->failed && description->samples.count <= description->count;
}

static bool take_mark(struct reader *in, uint8_t mark)
{
	return bytes_skip(&in->rest, BYTES(&mark, 1));
}

static bool read_time(struct reader *in, struct description *description)
{
	if (!take_mark(in, TIME_MARK))
		return true;
	description->time_field = read_blob(in, DESCRIPTION_MAX_BYTES);
	description->time_span.first_us = (int64_t)read_varint(in, INT64_MAX / 2);
	description->time_span.last_us = (int64_t)read_varint(in, INT64_MAX / 2);
	return !in->failed;
}

static bool read_rules(struct reader *in, struct description *description)
{
	struct layer_rules *rules = &description->rules;

	if (!take_mark(in, RULES_MARK))
		return true;
	rules->is_dropped = read_u8(in) & RULES_DROPPED;
	rules->dropped_at = read_varint(in, UINT64_MAX);
	rules->geometry_kinds = read_u8(in);
	rules->declared_fields = (size_t)read_varint(in, description->fields.count);
	for (size_t i = 0; i < rules->declared_fields; i++)
		description->fields.at[i].choices = read_blob(in, DESCRIPTION_MAX_BYTES);
	return !in->failed;
}

static bool read_tile_set(struct reader *in, struct description *description)
{
	if (take_mark(in, TILE_SET_MARK))
		description->tile_set = read_blob(in, DESCRIPTION_MAX_BYTES);
	return !in->failed;
}

bool description_decode(struct description *description, struct bytes encoded)
{
	struct reader in = { .rest = encoded };

	*description = (struct description){ .count = read_varint(&in, UINT32_MAX) };
	if (encoded.size > DESCRIPTION_MAX_BYTES || !read_extent(&in, &description->extent))
		return false;
	description->geometry_kinds = read_u8(&in);
	/* Whatever follows these is left for later formats to define. */
	if (read_lists(&in, description) && read_rules(&in, description) &&
	    read_time(&in, description) && read_tile_set(&in, description))
		return true;
	description_free(description);
	return false;
}

void description_free(struct description *description)
{
	vector_free(&description->fields);
	vector_free(&description->samples);
}
