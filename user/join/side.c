#include "join/side.h"

#include "base/json_scan.h"
#include "base/text.h"
#include "endian_le.h"
#include "tree/feature.h"

enum {
	SIDE_WINDOW = 1 << 0,
	SIDE_GEOMETRY = 1 << 1,
};

void side_init(struct side *side, const struct version *version)
{
	*side = (struct side){ version->origin, version->layer };
	side_move_to(side, version);
}

void side_move_to(struct side *side, const struct version *version)
{
	side->version = version->head.version;
	side->root = le64_load(version->head.root.hash.bytes);
}

void side_free(struct side *side)
{
	buffer_free(&side->filter_text);
	vector_free(&side->keys);
	vector_free(&side->fields);
	filter_free(side->filter);
	buffer_free(&side->names);
	vector_free(&side->columns);
	buffer_free(&side->key);
	side->filter = NULL;
}

void side_encode(struct buffer *out, const struct side *side)
{
	put_u32(out, side->origin);
	put_u32(out, side->layer);
	put_varint(out, side->version);
	put_u64(out, side->root);
	put_u8(out,
	       (side->has_window ? SIDE_WINDOW : 0) | (side->keeps_geometry ? SIDE_GEOMETRY : 0));
	if (side->has_window)
		put_window(out, side->window);
	put_blob(out, buffer_bytes(&side->filter_text));
	put_varint(out, side->keys.count);
	vector_for_each(field, &side->keys)
		put_varint(out, *field);
	put_varint(out, side->fields.count);
	vector_for_each(field, &side->fields)
		put_varint(out, *field);
}

bool side_decode(struct side *side, struct bytes encoded)
{
	struct reader in = { encoded };
	uint64_t flags;

	*side = (struct side){ .origin = read_u32(&in) };
	side->layer = read_u32(&in);
	side->version = read_varint(&in, UINT64_MAX);
	side->root = read_u64(&in);
	flags = read_varint(&in, SIDE_WINDOW | SIDE_GEOMETRY);
	side->has_window = flags & SIDE_WINDOW;
	side->keeps_geometry = flags & SIDE_GEOMETRY;
	if (side->has_window)
		side->window = read_window(&in);
	put_bytes(&side->filter_text, read_blob(&in, HTTP_MAX_TARGET_BYTES));
	for (uint64_t left = read_varint(&in, JOIN_MAX_KEYS); left; left--)
		in.failed |= !vector_push(&side->keys, (uint16_t)read_varint(&in, UINT16_MAX));
	for (uint64_t left = read_varint(&in, DESCRIPTION_MAX_FIELDS + 1); left; left--)
		in.failed |= !vector_push(&side->fields, (uint16_t)read_varint(&in, UINT16_MAX));
	return reader_done(&in) && !side->filter_text.failed;
}

const struct version *side_version(const struct side *side, const struct catalog *catalog)
{
	const struct layer *layer = catalog_tagged(catalog, side->layer);
	const struct version *version = layer ? layer_version(layer, side->version) : NULL;

	return version && le64_load(version->head.root.hash.bytes) == side->root ? version : NULL;
}

static bool add_column(struct side *side, struct bytes name)
{
	size_t at = side->names.size;

	put_json_string(&side->names, name);
	return !side->names.failed &&
	       vector_push(&side->columns,
	                   (struct column){ (uint32_t)at, (uint32_t)(side->names.size - at) });
}

bool side_open(struct side *side, const struct version *version, struct filter_error *error)
{
	const struct description *description = &version->description;
	bool opened = !side->filter_text.failed;

	*error = (struct filter_error){ 0 };
	vector_for_each(field, &description->fields)
		opened &= add_column(side, field->name);
	opened &= add_column(side, LITERAL("id"));
	vector_for_each(field, &side->keys)
		opened &= *field < side->columns.count;
	vector_for_each(field, &side->fields)
		opened &= *field < side->columns.count;
	if (!opened || !side->filter_text.size)
		return opened;
	side->filter = filter_parse(buffer_bytes(&side->filter_text), description, error);
	return side->filter;
}

/* Features mostly have their members in the order of the description. */
static void read_columns(struct side *side, struct bytes feature)
{
	struct bytes rest = feature_properties(feature), name, value;
	size_t count = side->columns.count - 1, at = 0;

	vector_for_each(column, &side->columns)
		column->value = LITERAL("");
	side->columns.at[count].value = feature_id(feature);
	while (json_next_member(&rest, &name, &value)) {
		for (size_t tries = count; tries; tries--) {
			size_t field = at++ % count;

			if (bytes_equal(side_name(side, field), name)) {
				side->columns.at[field].value = value;
				break;
			}
		}
	}
}

/* Values are equal if their texts are, with each number in its shortest form: 7.0 is 7, and "7". */
static bool put_key_part(struct buffer *key, struct bytes value)
{
	struct bytes digits = value;
	uint64_t whole;
	double number;

	if (!value.size || bytes_equal(value, LITERAL("null")))
		return false;
	bytes_skip(&digits, LITERAL("-"));
	if (value.data[0] == '"' && value.size >= 2)
		put_bytes(key, BYTES(value.data + 1, value.size - 2));
	else if (parse_unsigned(digits, &whole) || !parse_number(value, &number))
		put_bytes(key, value);
	else if (number == floor(number) && fabs(number) < 1e18)
		put_format(key, "%lld", (long long)number);
	else
		put_number(key, number);
	put_u8(key, 0); /* which JSON text cannot hold */
	return true;
}

struct bytes side_take(struct side *side, struct bytes feature)
{
	bool has_key = true;

	read_columns(side, feature);
	buffer_clear(&side->key);
	vector_for_each(field, &side->keys)
		has_key &= put_key_part(&side->key, side->columns.at[*field].value);
	side->key.size *= has_key;
	return buffer_bytes(&side->key);
}

static size_t blob_size(size_t size)
{
	size_t whole = size + 1;

	for (; size >= 0x80; size >>= 7)
		whole++;
	return whole;
}

void side_put_row(struct side *side, struct bytes feature, struct buffer *out)
{
	size_t size = 0;

	out->failed |= side->key.failed;
	put_blob(out, buffer_bytes(&side->key));
	put_blob(out, feature_id(feature));
	put_blob(out, side->keeps_geometry ? feature_geometry_alone(feature) : LITERAL(""));
	vector_for_each(field, &side->fields)
		size += blob_size(side->columns.at[*field].value.size);
	put_varint(out, size);
	vector_for_each(field, &side->fields)
		put_blob(out, side->columns.at[*field].value);
}

bool row_read(struct row *row, struct bytes *table)
{
	struct reader in = { *table };

	row->key = read_blob(&in, SIZE_MAX);
	row->id = read_blob(&in, SIZE_MAX);
	row->geometry = read_blob(&in, SIZE_MAX);
	row->values = read_blob(&in, SIZE_MAX);
	if (!in.failed)
		*table = in.rest;
	return !in.failed;
}

struct row row_at(struct bytes table, size_t offset)
{
	struct row row;

	table = BYTES(table.data + offset, table.size - offset);
	row_read(&row, &table);
	return row;
}
