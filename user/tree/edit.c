#include "tree/edit.h"

#include <sodium.h>

#include "tree/head.h"

struct write_key write_key_of(struct bytes token)
{
	static const uint8_t domain[] = "Cairn write token";
	struct write_key key;

	crypto_generichash(key.bytes, sizeof(key.bytes), token.data, token.size, domain,
	                   sizeof(domain) - 1);
	return key;
}

/* An edit's `context` is all zeros, and a verdict's is the MAC of its edit. */
static void authenticate(uint8_t mac[EDIT_MAC_BYTES], const uint8_t *context, struct bytes message,
                         const struct write_key *key)
{
	crypto_generichash_blake2b_salt_personal(mac, EDIT_MAC_BYTES, message.data, message.size,
	                                         key->bytes, sizeof(key->bytes), context, NULL);
}

static void put_mac(struct buffer *out, size_t start, const uint8_t *context,
                    const struct write_key *key)
{
	uint8_t mac[EDIT_MAC_BYTES];

	if (out->failed)
		return;
	authenticate(mac, context, BYTES(out->data + start, out->size - start), key);
	put_bytes(out, BYTES(mac, sizeof(mac)));
}

static const uint8_t *mac_of(struct bytes message)
{
	return message.data + message.size - EDIT_MAC_BYTES;
}

static bool ends_in_mac(struct bytes message, const uint8_t *context, const struct write_key *key)
{
	uint8_t mac[EDIT_MAC_BYTES];

	authenticate(mac, context, BYTES(message.data, message.size - EDIT_MAC_BYTES), key);
	return !crypto_verify_16(mac, mac_of(message));
}

void edit_encode(struct buffer *out, const struct edit *edit, const struct write_key *key)
{
	size_t start = out->size;

	put_u32(out, edit->origin);
	put_u32(out, edit->layer);
	put_u8(out, (uint8_t)edit->kind);
	put_u64(out, edit->nonce);
	put_varint(out, edit->base_version);
	put_u8(out, edit->is_conditional);
	if (edit->is_conditional)
		put_u64(out, edit->expected);
	put_blob(out, edit->name);
	put_blob(out, edit->body);
	put_mac(out, start, NULL, key);
}

bool edit_decode(struct edit *edit, struct bytes encoded)
{
	struct reader in = { .rest = encoded };

	edit->origin = read_u32(&in);
	edit->layer = read_u32(&in);
	edit->kind = (enum edit_kind)read_varint(&in, EDIT_DELETE);
	edit->nonce = read_u64(&in);
	edit->base_version = read_varint(&in, INT64_MAX);
	edit->is_conditional = read_varint(&in, 1);
	edit->expected = edit->is_conditional ? read_u64(&in) : 0;
	edit->name = read_blob(&in, FEATURE_ID_MAX_BYTES + 2);
	edit->body = read_blob(&in, FEATURE_MAX_BYTES);
	read_bytes(&in, EDIT_MAC_BYTES);
	return reader_done(&in);
}

bool edit_is_authentic(struct bytes encoded_edit, const struct write_key *key)
{
	return ends_in_mac(encoded_edit, NULL, key);
}

void verdict_encode(struct buffer *out, const struct verdict *verdict, struct bytes encoded_edit,
                    const struct write_key *key)
{
	size_t start = out->size;

	put_u8(out, (uint8_t)verdict->kind);
	if (verdict->kind < VERDICT_DONE)
		return;
	put_blob(out, bytes_of(verdict->text));
	put_varint(out, verdict->version);
	put_blob(out, verdict->head);
	put_blob(out, verdict->description);
	put_mac(out, start, mac_of(encoded_edit), key);
}

bool verdict_decode(struct verdict *verdict, struct bytes encoded, struct bytes encoded_edit,
                    const struct write_key *key)
{
	struct reader in = { .rest = encoded };
	struct bytes text;

	*verdict = (struct verdict){ (enum verdict_kind)read_varint(&in, VERDICT_KINDS - 1) };
	if (verdict->kind < VERDICT_DONE)
		return reader_done(&in);
	text = read_blob(&in, sizeof(verdict->text) - 1);
	memcpy(verdict->text, text.data, text.size);
	verdict->version = read_varint(&in, INT64_MAX);
	verdict->head = read_blob(&in, HEAD_MAX_BYTES);
	verdict->description = read_blob(&in, DESCRIPTION_MAX_BYTES);
	read_bytes(&in, EDIT_MAC_BYTES);
	return reader_done(&in) && (!key || ends_in_mac(encoded, mac_of(encoded_edit), key));
}
