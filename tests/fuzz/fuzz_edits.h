/* Turns a fuzzer's input into features and signed edits, most of which pass the first checks. */
#pragma once

#include "edit/field_edit.h"
#include "fuzz.h"
#include "tree/feature.h"

/* One of a few common texts, or now and then any at all. */
static inline struct bytes fuzz_text(struct reader *in, const char *const texts[7])
{
	uint8_t choice = read_u8(in) % 8;

	return choice < 7 ? bytes_of(texts[choice]) : fuzz_piece(in);
}

static inline struct bytes fuzz_id(struct reader *in)
{
	return fuzz_text(in, (const char *[]){ "1", "2", "\"1\"", "\"x\"", "-7", "\"\"", "4000" });
}

static inline void fuzz_feature(struct buffer *out, struct reader *in, struct bytes id)
{
	static const char *const geometries[] = {
		"{\"type\":\"Point\",\"coordinates\":[1,2]}",
		"{\"type\":\"Point\",\"coordinates\":[0.0001,0.0002]}",
		"{\"type\":\"Point\",\"coordinates\":[-180,90,5]}",
		"null",
		"{\"type\":\"LineString\",\"coordinates\":[[179,1],[-179,2]]}",
		"{\"type\":\"Polygon\",\"coordinates\":[[[0,0],[1,0],[1,1],[0,0]]]}",
		"{\"type\":\"GeometryCollection\",\"geometries\":[]}",
	};
	static const char *const names[] = { "\"a\"", "\"b\"",    "\"c\"", "\"geometry\"",
		                             "\"\"",  "\"\\\"\"", "\"id\"" };
	static const char *const values[] = { "1",      "2.5",          "null", "\"}\"",
		                              "[1,{}]", "{\"a\":null}", "true" };
	struct bytes geometry = fuzz_text(in, geometries);
	struct buffer properties = { 0 };

	for (unsigned left = read_u8(in) % 5; left; left--) {
		put_u8(&properties, properties.size ? ',' : '{');
		put_bytes(&properties, fuzz_text(in, names));
		put_u8(&properties, ':');
		put_bytes(&properties, fuzz_text(in, values));
	}
	put_text(&properties, properties.size ? "}" : "{}");
	feature_write(out, id, geometry, buffer_bytes(&properties));
	buffer_free(&properties);
}

/* There are few nonces, so that an edit can name another, or come twice. */
static inline struct edit_id fuzz_edit_id(struct reader *in, const struct signing_key *key)
{
	const uint8_t nonce[EDIT_ID_BYTES] = { read_u8(in) % 16 };
	struct public_key author = public_key_of(key);

	return edit_id_of(&author, nonce);
}

/* `edit` gives the origin and the layer. `record` must be empty. */
static inline void fuzz_edit(struct buffer *record, struct reader *in, struct field_edit edit,
                             const struct signing_key *key)
{
	struct buffer before = { 0 }, after = { 0 }, ancestors = { 0 };
	uint8_t flags = read_u8(in);
	struct bytes id = fuzz_id(in);

	if (flags & 1)
		fuzz_feature(&before, in, id);
	if (flags & 2 || !(flags & 1))
		fuzz_feature(&after, in, id);
	for (unsigned left = flags >> 6; left; left--) {
		struct edit_id ancestor = fuzz_edit_id(in, key);

		put_bytes(&ancestors, BYTES(&ancestor, sizeof(ancestor)));
	}
	edit.is_strict = flags & 4;
	edit.follows_creation = flags & 8;
	edit.layer += (flags & 48) == 48;
	edit.nonce[0] = read_u8(in) % 16;
	edit.base_version = read_u8(in) % 8;
	edit.depth = read_u8(in);
	edit.ancestors = buffer_bytes(&ancestors);
	edit.before = buffer_bytes(&before);
	edit.after = buffer_bytes(&after);
	field_edit_sign(record, &edit, key);
	buffer_free(&before);
	buffer_free(&after);
	buffer_free(&ancestors);
}
