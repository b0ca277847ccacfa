#include "mesh/seal.h"

#include <sodium.h>

#define MAGIC "Cairn"

enum {
	MAGIC_BYTES = sizeof(MAGIC) - 1,
	WIRE_VERSION = 1,
	NONCE_BYTES = crypto_aead_chacha20poly1305_IETF_NPUBBYTES,
};

void seal_start(struct seal *seal, const uint8_t seed[SEAL_KEY_BYTES], struct buffer *out)
{
	crypto_kx_seed_keypair(seal->public_key, seal->secret_key, seed);
	put_text(out, MAGIC);
	put_u8(out, WIRE_VERSION);
	put_bytes(out, BYTES(seal->public_key, SEAL_KEY_BYTES));
}

const char *seal_check_opening(struct bytes start)
{
	if (memcmp(start.data, MAGIC, MIN(start.size, MAGIC_BYTES)) != 0)
		return "it does not speak Cairn's protocol";
	if (start.size > MAGIC_BYTES && start.data[MAGIC_BYTES] != WIRE_VERSION)
		return "it speaks another version of Cairn's protocol";
	return NULL;
}

static void mix(uint8_t key[SEAL_KEY_BYTES], const struct mesh_key *link_key)
{
	uint8_t exchanged[SEAL_KEY_BYTES];

	memcpy(exchanged, key, sizeof(exchanged));
	crypto_generichash(key, SEAL_KEY_BYTES, exchanged, sizeof(exchanged), link_key->bytes,
	                   sizeof(link_key->bytes));
	sodium_memzero(exchanged, sizeof(exchanged));
}

bool seal_agree(struct seal *seal, const uint8_t *opening, const struct mesh_key *link_key,
                bool dialled)
{
	int failed = (dialled ? crypto_kx_client_session_keys : crypto_kx_server_session_keys)(
		seal->receiving_key, seal->sending_key, seal->public_key, seal->secret_key,
		opening + MAGIC_BYTES + 1);

	sodium_memzero(seal->secret_key, sizeof(seal->secret_key));
	mix(seal->receiving_key, link_key);
	mix(seal->sending_key, link_key);
	return !failed;
}

void seal_frame(struct seal *seal, struct buffer *out, uint8_t type, struct bytes payload)
{
	size_t size = 1 + payload.size + SEAL_TAG_BYTES;
	uint8_t *frame = buffer_room(out, SEAL_LENGTH_BYTES + size), *text;
	uint8_t nonce[NONCE_BYTES] = { 0 };

	if (!frame)
		return;
	text = frame + SEAL_LENGTH_BYTES;
	le32_store(frame, (uint32_t)size);
	text[0] = type;
	memcpy(text + 1, payload.data, payload.size);
	le64_store(nonce, seal->sent++);
	crypto_aead_chacha20poly1305_ietf_encrypt(text, NULL, text, 1 + payload.size, frame,
	                                          SEAL_LENGTH_BYTES, NULL, nonce,
	                                          seal->sending_key);
	out->size += SEAL_LENGTH_BYTES + size;
}

bool seal_open(struct seal *seal, uint8_t *frame, size_t size)
{
	uint8_t nonce[NONCE_BYTES] = { 0 }, *text = frame + SEAL_LENGTH_BYTES;

	le64_store(nonce, seal->received++);
	return !crypto_aead_chacha20poly1305_ietf_decrypt(
		text, NULL, NULL, text, size, frame, SEAL_LENGTH_BYTES, nonce, seal->receiving_key);
}
