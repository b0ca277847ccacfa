#include "edit/receipt.h"

void settlement_put(struct buffer *out, const struct settlement *settlement)
{
	put_bytes(out, BYTES(settlement->id.bytes, EDIT_ID_BYTES));
	put_u8(out, (uint8_t)settlement->state);
	put_u8(out, (uint8_t)settlement->verdict);
	put_varint(out, settlement->version);
	put_blob(out, BYTES(settlement->reason.data,
	                    MIN(settlement->reason.size, RECEIPT_MAX_REASON_BYTES)));
}

bool settlement_read(struct reader *in, struct settlement *settlement)
{
	if (!in->rest.size)
		return false;
	read_into(in, settlement->id.bytes, EDIT_ID_BYTES);
	settlement->state = (enum edit_state)read_varint(in, EDIT_REJECTED);
	settlement->verdict = (enum verdict_kind)read_varint(in, VERDICT_KINDS - 1);
	settlement->version = read_varint(in, INT64_MAX);
	settlement->reason = read_blob(in, RECEIPT_MAX_REASON_BYTES);
	in->failed |= settlement->state == EDIT_PENDING;
	return !in->failed;
}
