/*
 * CALL_DELIVER at a real store: batches of edits that a good or a revoked token has signed, among
 * raw bytes. Each must get a genuine receipt, leave only valid features, and change nothing when it
 * comes again.
 */
#include "store/deliver.h"

#include "edit/receipt.h"
#include "fuzz_edits.h"
#include "sim/dataset.h"
#include "sim/scratch_store.h"
#include "store/store.h"

static const struct signing_key good_key = { { 2 } }, revoked_key = { { 3 } };

static void put_batch(struct buffer *out, struct reader *in, struct field_edit edit)
{
	for (unsigned left = 1 + read_u8(in) % 8; left; left--) {
		struct buffer record = { 0 };
		uint8_t choice = read_u8(in);

		if (choice >= 240) {
			put_bytes(out, fuzz_piece(in));
			continue;
		}
		fuzz_edit(&record, in, edit, choice >= 224 ? &revoked_key : &good_key);
		put_blob(out, buffer_bytes(&record));
		buffer_free(&record);
	}
}

static void deliver(const char *path, struct bytes edits)
{
	struct delivery delivery = { edits, UINT32_MAX };
	struct settlement settlement;
	struct public_key signer;
	struct fault fault;
	struct draft *draft = draft_open(path, &fault);
	struct reader in;

	require(draft && draft_deliver(draft, &delivery, &fault) && !delivery.warning.text[0]);
	in = signed_open(buffer_bytes(&delivery.receipt), KIND_RECEIPT, &signer);
	while (settlement_read(&in, &settlement))
		require(settlement.state != EDIT_REJECTED || !settlement.version);
	require(reader_done(&in) && signed_is_genuine(buffer_bytes(&delivery.receipt)));
	buffer_free(&delivery.receipt);
	draft_close(draft);
}

static void take_head(void *head, struct bytes encoded, struct bytes description)
{
	require(head_open(head, encoded));
}

/* Returns the latest version. */
static uint64_t check_features(const char *path, uint32_t layer)
{
	struct fault fault;
	struct store *store = store_open(path, &fault);
	struct buffer body = { 0 };
	struct head head = { 0 };

	require(store && store_each_head(store, take_head, &head, &fault));
	for (uint32_t id = 1; id < head.root.id; id++, buffer_clear(&body))
		if (store_load(store, layer, id, &body) && feature_id(buffer_bytes(&body)).size)
			require(field_edit_is_sound(
				&(struct field_edit){ .after = buffer_bytes(&body) }));
	buffer_free(&body);
	store_close(store);
	return head.version;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct reader in = fuzz_input(data, MIN(size, 512));
	struct public_key key = public_key_of(&dataset_key);
	struct field_edit edit = { .origin = origin_tag(&key),
		                   .layer = layer_tag(&key, SCRATCH_LAYER) };
	struct scratch_store store;
	struct buffer batches[3] = { 0 };
	uint64_t version;

	scratch_store_create(&store);
	scratch_store_add_token(&store, 0, &good_key);
	scratch_store_add_token(&store, 1, &revoked_key);
	scratch_store_revoke(&store, 1);
	for (size_t i = 0; i < ARRAY_SIZE(batches) && (!i || in.rest.size); i++) {
		put_batch(&batches[i], &in, edit);
		deliver(store.path, buffer_bytes(&batches[i]));
	}
	version = check_features(store.path, edit.layer);
	deliver(store.path, buffer_bytes(&batches[0]));
	require(check_features(store.path, edit.layer) == version);
	for (size_t i = 0; i < ARRAY_SIZE(batches); i++)
		buffer_free(&batches[i]);
	scratch_store_remove(&store);
	return 0;
}
