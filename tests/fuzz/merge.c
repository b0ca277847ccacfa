/* Patches and merges of features. Whatever is merged must be fit to store and to show. */
#include "edit/fields.h"
#include "edit/submission.h"
#include "fuzz_edits.h"

/* As a gateway stores a client's body. False if it is refused. */
static bool store(struct buffer *out, struct bytes body)
{
	struct submission submission = { 0 };
	struct fault fault;
	bool is_read = submission_read(&submission, body, &fault);

	if (is_read)
		feature_write(out, LITERAL("1"), buffer_bytes(&submission.geometry),
		              buffer_bytes(&submission.properties));
	submission_free(&submission);
	return is_read;
}

static bool is_sound(const struct buffer *feature)
{
	return field_edit_is_sound(&(struct field_edit){ .after = buffer_bytes(feature) });
}

static bool make_feature(struct buffer *out, struct reader *in)
{
	struct buffer body = { 0 };
	bool is_made;

	fuzz_feature(&body, in, LITERAL("1"));
	is_made = store(out, buffer_bytes(&body)) && is_sound(out);
	buffer_free(&body);
	return is_made;
}

static void require_taken(void *merged, struct bytes name, struct bytes was, struct bytes is)
{
	require(field_values_equal(feature_field(buffer_bytes(merged), name), is));
}

/* A field in which the merge differs from what was there is one that the edit has changed. */
static void require_changed(void *states, struct bytes name, struct bytes was, struct bytes is)
{
	const struct buffer *before = states, *after = before + 1;

	require(!field_values_equal(feature_field(buffer_bytes(before), name),
	                            feature_field(buffer_bytes(after), name)));
}

static void try_merge(struct buffer *current, struct buffer *states)
{
	struct buffer merged = { 0 };

	feature_merge(&merged, buffer_bytes(current), buffer_bytes(&states[0]),
	              buffer_bytes(&states[1]), NULL, NULL);
	require(is_sound(&merged));
	feature_each_change(buffer_bytes(&states[0]), buffer_bytes(&states[1]), require_taken,
	                    &merged);
	feature_each_change(buffer_bytes(current), buffer_bytes(&merged), require_changed, states);
	buffer_free(&merged);
}

static bool make_patched(struct buffer *out, struct bytes feature, struct reader *in)
{
	struct buffer patch = { 0 }, patched = { 0 };
	struct fault fault;
	bool is_made;

	if (read_u8(in) % 2)
		fuzz_feature(&patch, in, fuzz_id(in));
	else
		put_bytes(&patch, in->rest);
	is_made = feature_patch(&patched, feature, buffer_bytes(&patch), &fault) &&
	          store(out, buffer_bytes(&patched)) && is_sound(out);
	buffer_free(&patch);
	buffer_free(&patched);
	return is_made;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct reader in = fuzz_input(data, MIN(size, 1024));
	struct buffer current = { 0 }, states[2] = { 0 };

	if (make_feature(&current, &in) && make_feature(&states[0], &in) &&
	    (read_u8(&in) % 2 ? make_feature(&states[1], &in)
	                      : make_patched(&states[1], buffer_bytes(&states[0]), &in)))
		try_merge(&current, states);
	buffer_free(&current);
	buffer_free(&states[0]);
	buffer_free(&states[1]);
	return 0;
}
