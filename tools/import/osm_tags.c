#include "import/osm_tags.h"

#include <ctype.h>
#include <inttypes.h>

#include "base/text.h"
#include "tree/feature.h"

enum {
	/* Under the limits of a schema, and of a GeoPackage that a client saves the layer to. */
	MAX_KEYS = 1900,
	KEYS_MAX_BYTES = 48 * KIB,
	/* Keys such as name:fi are countless, and must leave room for the plain ones. */
	MAX_KEYS_FOR_COLON = 1200,
};

/* The tags are spelled "key"=>"value","key"=>"value", with backslashes for escapes. */
static bool take_quoted(const char **rest, struct buffer *out)
{
	const char *c = strchr(*rest, '"');

	buffer_clear(out);
	if (!c)
		return false;
	for (c++; *c && *c != '"'; c++) {
		c += *c == '\\' && c[1];
		put_u8(out, (uint8_t)*c);
	}
	*rest = c + (*c != 0);
	return true;
}

/* Clients ignore the case of a field's name, so only a key's first spelling becomes one. */
static bool admit(struct osm_tags *tags, OGRFeatureH feature, struct bytes key)
{
	const char *folded;
	char *spelling;
	uint64_t hash;

	buffer_clear(&tags->folded);
	for (size_t i = 0; i < key.size; i++)
		put_u8(&tags->folded, (uint8_t)tolower(key.data[i]));
	put_u8(&tags->folded, 0);
	if (tags->folded.failed)
		return false;
	folded = (const char *)tags->folded.data;
	hash = feature_fingerprint(buffer_bytes(&tags->folded));
	spelling = table_get(&tags->spellings, hash);
	if (spelling)
		return bytes_equal(bytes_of(spelling), key);
	if (!key.size ||
	    tags->spellings.count >= (strchr(folded, ':') ? MAX_KEYS_FOR_COLON : MAX_KEYS) ||
	    tags->name_bytes + key.size > KEYS_MAX_BYTES ||
	    OGR_F_GetFieldIndex(feature, folded) >= 0 || !strcmp(folded, "id") ||
	    !strcmp(folded, "fid") || !strcmp(folded, "geometry"))
		return false;
	spelling = strndup((const char *)key.data, key.size);
	if (!spelling || !table_put(&tags->spellings, hash, spelling)) {
		free(spelling);
		return false;
	}
	tags->name_bytes += key.size;
	return true;
}

void osm_tags_write(struct osm_tags *tags, struct layer_writer *layer, OGRFeatureH feature)
{
	int index = OGR_F_GetFieldIndex(feature, "other_tags");
	const char *rest = index < 0 ? "" : OGR_F_GetFieldAsString(feature, index);

	while (take_quoted(&rest, &tags->key) && take_quoted(&rest, &tags->value)) {
		struct bytes key = buffer_bytes(&tags->key);

		if (tags->key.failed || tags->value.failed || !admit(tags, feature, key)) {
			tags->left++;
			continue;
		}
		put_json_string(layer_begin_property(layer, key), buffer_bytes(&tags->value));
		layer_end_property(layer);
	}
}

void osm_tags_end(struct osm_tags *tags, struct import *import)
{
	if (tags->left)
		put_format(&import->summary,
		           "  %" PRIu64 " tags are only in other_tags: their keys clash with a "
		           "field, or are too many\n",
		           tags->left);
	table_free_values(&tags->spellings);
	buffer_free(&tags->key);
	buffer_free(&tags->value);
	buffer_free(&tags->folded);
}
