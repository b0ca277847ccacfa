#include "link/seal.h"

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

static void mix(uint8_t out[SEAL_KEY_BYTES], const uint8_t key[SEAL_KEY_BYTES],
                const struct mesh_key *link_key)
{
	uint8_t copy[SEAL_KEY_BYTES];

	memcpy(copy, key, sizeof(copy));
	crypto_generichash(out, SEAL_KEY_BYTES, copy, sizeof(copy), link_key->bytes,
	                   sizeof(link_key->bytes));
	sodium_memzero(copy, sizeof(copy));
}

bool seal_agree(struct seal *seal, const uint8_t *opening, const struct keyring *link_keys,
                bool dialled)
{
	int failed = (dialled ? crypto_kx_client_session_keys : crypto_kx_server_session_keys)(
		seal->receiving_key, seal->sending_key, seal->public_key, seal->secret_key,
		opening + MAGIC_BYTES + 1);

	sodium_memzero(seal->secret_key, sizeof(seal->secret_key));
	mix(seal->sending_key, seal->sending_key, &link_keys->first);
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

static bool try_key(struct seal *seal, uint8_t *frame, size_t size, const struct mesh_key *link_key)
{
	/* A failed decryption wipes the text. */
	uint8_t copy[SEAL_LENGTH_BYTES + SEAL_FIRST_MAX_BYTES];
	struct seal trial = *seal;
	bool opened;

	memcpy(copy, frame, SEAL_LENGTH_BYTES + size);
	mix(trial.receiving_key, seal->receiving_key, link_key);
	mix(trial.proof, trial.receiving_key, link_key);
	opened = seal_open(&trial, copy, size);
	if (opened) {
		*seal = trial;
		memcpy(frame, copy, SEAL_LENGTH_BYTES + size);
	}
	sodium_memzero(&trial, sizeof(trial));
	return opened;
}

bool seal_open_first(struct seal *seal, uint8_t *frame, size_t size,
                     const struct keyring *link_keys)
{
	return try_key(seal, frame, size, &link_keys->first) ||
	       try_key(seal, frame, size, &link_keys->second);
}

void seal_prove(const struct seal *seal, const struct keyring *link_keys, struct buffer *out)
{
	uint8_t proof[SEAL_KEY_BYTES];

	mix(proof, seal->sending_key, &link_keys->first);
	put_bytes(out, BYTES(proof, sizeof(proof)));
}

bool seal_is_vouched_for(const struct seal *seal, const struct keyring *link_keys)
{
	uint8_t first[SEAL_KEY_BYTES], second[SEAL_KEY_BYTES];

	mix(first, seal->receiving_key, &link_keys->first);
	mix(second, seal->receiving_key, &link_keys->second);
	return !crypto_verify_32(first, seal->proof) || !crypto_verify_32(second, seal->proof);
}
