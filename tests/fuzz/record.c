/*
 * The three signed records, each with a good signature over the input. What passes as an edit must
 * be safe to show, and must come out the same when it is signed again.
 */
#include "edit/receipt.h"
#include "edit/roster.h"
#include "fuzz_edits.h"
#include "geo/shape.h"
#include "tree/feature.h"

static const struct signing_key key = { { 1 } };

static void try_roster(struct bytes record)
{
	struct roster roster, again;
	struct buffer copy = { 0 };

	if (!roster_open(&roster, record))
		return;
	vector_for_each(token, &roster.tokens) {
		require(token_name_is_valid(bytes_of(token->name)) &&
		        roster_find(&roster, &token->key));
		token_covers(token, 1);
	}
	roster_sign(&copy, &roster, &key);
	require(roster_open(&again, buffer_bytes(&copy)) && again.serial == roster.serial &&
	        again.tokens.count == roster.tokens.count);
	roster_free(&again);
	roster_free(&roster);
	buffer_free(&copy);
}

static void try_edit(struct bytes record)
{
	struct field_edit edit, again;
	struct buffer copy = { 0 };
	struct rect bounds;

	if (field_edit_decode(&edit, record) && field_edit_is_sound(&edit)) {
		require(field_edit_feature(&edit).size &&
		        (!edit.after.size || shape_bounds(feature_geometry(edit.after), &bounds)));
		field_edit_sign(&copy, &edit, &key);
		require(field_edit_decode(&again, buffer_bytes(&copy)) &&
		        bytes_equal(again.before, edit.before) &&
		        bytes_equal(again.after, edit.after) && edit_id_equal(&again.id, &edit.id));
		field_edit_free(&again);
	}
	field_edit_free(&edit);
	buffer_free(&copy);
}

static void try_receipt(struct bytes record)
{
	struct public_key signer;
	struct reader in = signed_open(record, KIND_RECEIPT, &signer);
	struct settlement settlement;

	while (settlement_read(&in, &settlement))
		require(strcmp(edit_state_name(settlement.state), "pending") != 0 &&
		        settlement.reason.size <= RECEIPT_MAX_REASON_BYTES);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct reader in = fuzz_input(data, size);
	uint8_t choice = read_u8(&in) % 5;
	struct buffer record = { 0 };

	if (choice == 0) {
		put_bytes(&record, in.rest);
	} else if (choice == 1) {
		fuzz_edit(&record, &in, (struct field_edit){ 0 }, &key);
	} else {
		signed_begin(&record,
		             (const char *[]){ KIND_ROSTER, KIND_EDIT, KIND_RECEIPT }[choice - 2]);
		put_bytes(&record, in.rest);
		signed_end(&record, &key);
	}
	try_roster(buffer_bytes(&record));
	try_edit(buffer_bytes(&record));
	try_receipt(buffer_bytes(&record));
	buffer_free(&record);
	return 0;
}
