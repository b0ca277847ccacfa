/*
 * The encryption of one link: an X25519 exchange mixed with the link key, then ChaCha20-Poly1305
 * with counted nonces. Whoever can seal a frame holds the mesh key and is live.
 */
#pragma once

#include "base/buffer.h"
#include "context/keys.h"

enum {
	SEAL_KEY_BYTES = 32,
	SEAL_OPENING_BYTES = 6 + SEAL_KEY_BYTES,
	SEAL_LENGTH_BYTES = 4,
	SEAL_TAG_BYTES = 16,
	SEAL_FIRST_MAX_BYTES = 1024,
};

struct seal {
	uint8_t public_key[SEAL_KEY_BYTES], secret_key[SEAL_KEY_BYTES];
	uint8_t sending_key[SEAL_KEY_BYTES], receiving_key[SEAL_KEY_BYTES];
	uint8_t proof[SEAL_KEY_BYTES]; /* of the key that the other side now uses */
	uint64_t sent, received;
};

/* Makes this side's key from a random seed, and appends its opening. */
void seal_start(struct seal *seal, const uint8_t seed[SEAL_KEY_BYTES], struct buffer *out);

/* Why these first bytes cannot be a Cairn opening; NULL if they may be. */
const char *seal_check_opening(struct bytes start);

/* Derives the session keys from the other side's opening. */
bool seal_agree(struct seal *seal, const uint8_t *opening, const struct keyring *link_keys,
                bool dialled);

void seal_frame(struct seal *seal, struct buffer *out, uint8_t type, struct bytes payload);

/* Decrypts in place the `size` bytes that follow the length at `frame`, their tag among them. */
bool seal_open(struct seal *seal, uint8_t *frame, size_t size);

/* The same for the first frame, of up to SEAL_FIRST_MAX_BYTES, which shows which key is in use. */
bool seal_open_first(struct seal *seal, uint8_t *frame, size_t size,
                     const struct keyring *link_keys);

/* Shows the other side, and no other link, that this one holds the first of these keys. */
void seal_prove(const struct seal *seal, const struct keyring *link_keys, struct buffer *out);

/* Whether `seal->proof` is of one of these keys. */
bool seal_is_vouched_for(const struct seal *seal, const struct keyring *link_keys);
