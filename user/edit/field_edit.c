#include "edit/field_edit.h"

#include <sodium.h>

#include "base/json_scan.h"
#include "edit/submission.h"
#include "tree/feature.h"

enum {
	STRICT = 1 << 0,
	FOLLOWS_CREATION = 1 << 1,
	HAS_INTENT = 1 << 2,
};

struct edit_id edit_id_of(const struct public_key *author, const uint8_t nonce[EDIT_ID_BYTES])
{
	struct edit_id id;

	crypto_generichash(id.bytes, sizeof(id.bytes), nonce, EDIT_ID_BYTES, author->bytes,
	                   sizeof(author->bytes));
	return id;
}

void put_edit_id(struct buffer *out, const struct edit_id *id)
{
	char text[2 * EDIT_ID_BYTES + 1];

	put_text(out, sodium_bin2hex(text, sizeof(text), id->bytes, sizeof(id->bytes)));
}

struct bytes field_edit_feature(const struct field_edit *edit)
{
	return feature_id(edit->before.size ? edit->before : edit->after);
}

/* Most edits change a little in one place, so only what lies between the common ends is sent. */
static void put_difference(struct buffer *out, struct bytes before, struct bytes after)
{
	size_t most = MIN(before.size, after.size), start = 0, end = 0;

	while (start < most && before.data[start] == after.data[start])
		start++;
	while (start + end < most &&
	       before.data[before.size - 1 - end] == after.data[after.size - 1 - end])
		end++;
	put_varint(out, start);
	put_varint(out, end);
	put_blob(out, after.size ? BYTES(after.data + start, after.size - start - end) : after);
}

static void read_difference(struct reader *in, struct bytes before, struct buffer *after)
{
	size_t start = (size_t)read_varint(in, before.size);
	size_t end = (size_t)read_varint(in, before.size - start);
	struct bytes middle = read_blob(in, FIELD_EDIT_MAX_BYTES);

	/* Exactly the room that it needs, since a gateway may hold many thousands. */
	after->capacity = start + middle.size + end + 1;
	after->data = malloc(after->capacity);
	after->failed = !after->data;
	if (before.size)
		put_bytes(after, BYTES(before.data, start));
	put_bytes(after, middle);
	if (before.size)
		put_bytes(after, BYTES(before.data + before.size - end, end));
}

void field_edit_sign(struct buffer *out, const struct field_edit *edit,
                     const struct signing_key *key)
{
	signed_begin(out, KIND_EDIT);
	put_u32(out, edit->origin);
	put_u32(out, edit->layer);
	put_u8(out, (uint8_t)((edit->is_strict ? STRICT : 0) |
	                      (edit->follows_creation ? FOLLOWS_CREATION : 0) |
	                      (edit->intent ? HAS_INTENT : 0)));
	put_varint(out, edit->base_version);
	put_varint(out, edit->depth);
	put_blob(out, edit->ancestors);
	put_blob(out, edit->before);
	put_difference(out, edit->before, edit->after);
	if (edit->intent)
		put_u64(out, edit->intent);
	put_bytes(out, BYTES(edit->nonce, sizeof(edit->nonce)));
	signed_end(out, key);
}

bool field_edit_decode(struct field_edit *edit, struct bytes record)
{
	struct reader in;
	uint8_t flags;

	*edit = (struct field_edit){ 0 };
	in = signed_open(record, KIND_EDIT, &edit->author);
	edit->origin = read_u32(&in);
	edit->layer = read_u32(&in);
	flags = read_u8(&in);
	edit->is_strict = flags & STRICT;
	edit->follows_creation = flags & FOLLOWS_CREATION;
	edit->base_version = read_varint(&in, INT64_MAX);
	edit->depth = read_varint(&in, UINT32_MAX);
	edit->ancestors = read_blob(&in, EDIT_MAX_ANCESTORS * EDIT_ID_BYTES);
	edit->before = read_blob(&in, FIELD_EDIT_MAX_BYTES);
	read_difference(&in, edit->before, &edit->after_text);
	edit->after = buffer_bytes(&edit->after_text);
	edit->intent = flags & HAS_INTENT ? read_u64(&in) : 0;
	read_into(&in, edit->nonce, sizeof(edit->nonce));
	edit->id = edit_id_of(&edit->author, edit->nonce);
	return reader_done(&in) && !edit->after_text.failed &&
	       record.size <= FIELD_EDIT_MAX_BYTES && edit->ancestors.size % EDIT_ID_BYTES == 0;
}

/* Merging compares each field with each, so their number is bounded. */
static bool has_few_fields(struct bytes feature)
{
	struct bytes rest = feature_properties(feature), name, value;
	size_t count = 0;

	while (json_next_member(&rest, &name, &value))
		count++;
	return count <= DESCRIPTION_MAX_FIELDS;
}

static bool is_in_stored_form(struct bytes feature)
{
	struct submission submission = { 0 };
	struct buffer again = { 0 };
	struct fault ignored;
	bool is_same = submission_read(&submission, feature, &ignored) && submission.id.size;

	feature_write(&again, buffer_bytes(&submission.id), buffer_bytes(&submission.geometry),
	              buffer_bytes(&submission.properties));
	is_same = is_same && bytes_equal(buffer_bytes(&again), feature) && has_few_fields(feature);
	buffer_free(&again);
	submission_free(&submission);
	return is_same;
}

bool field_edit_is_sound(const struct field_edit *edit)
{
	if (edit->before.size && edit->after.size &&
	    !bytes_equal(feature_id(edit->before), feature_id(edit->after)))
		return false;
	return (edit->before.size || edit->after.size) &&
	       (!edit->before.size || is_in_stored_form(edit->before)) &&
	       (!edit->after.size || is_in_stored_form(edit->after));
}

void field_edit_free(struct field_edit *edit)
{
	buffer_free(&edit->after_text);
}
