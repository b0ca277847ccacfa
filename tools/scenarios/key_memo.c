/*
 * X25519 for the handshakes of moving stations was a quarter of a run. A simulated station draws
 * the same key for every link, and the linker sends libsodium's calls through this memo of them.
 *
 * Likewise every gateway checks the signature of every edit. One that this process has made is
 * known to be good. Any other, and so every forgery, gets the real check.
 */
#include <sodium.h>
#include <string.h>

#include "base/table.h"
#include "scenarios/chaos.h"
#include "tree/feature.h"

enum {
	KEY_BYTES = 32
};

struct pair {
	uint8_t first[KEY_BYTES], second[KEY_BYTES];
};

__typeof__(crypto_kx_seed_keypair) __real_crypto_kx_seed_keypair, __wrap_crypto_kx_seed_keypair;
__typeof__(crypto_kx_client_session_keys) __wrap_crypto_kx_client_session_keys,
	__real_crypto_kx_server_session_keys, __wrap_crypto_kx_server_session_keys;

static struct table keypairs, sessions;

static struct pair *remember(struct table *table, uint64_t key)
{
	struct pair *pair = must_allocate(1, sizeof(*pair));

	must(table_put(table, key, pair));
	return pair;
}

static int recall(const struct pair *pair, uint8_t *first, uint8_t *second)
{
	if (!pair)
		return -1;
	memcpy(first, pair->first, KEY_BYTES);
	memcpy(second, pair->second, KEY_BYTES);
	return 0;
}

int __wrap_crypto_kx_seed_keypair(uint8_t public_key[KEY_BYTES], uint8_t secret_key[KEY_BYTES],
                                  const uint8_t seed[KEY_BYTES])
{
	struct pair *pair = table_get(&keypairs, le64_load(seed));

	if (!pair) {
		pair = remember(&keypairs, le64_load(seed));
		__real_crypto_kx_seed_keypair(pair->first, pair->second, seed);
	}
	return recall(pair, public_key, secret_key);
}

static uint64_t session_of(const uint8_t *client, const uint8_t *server)
{
	return mix64(le64_load(client)) ^ le64_load(server);
}

int __wrap_crypto_kx_server_session_keys(uint8_t receiving[KEY_BYTES], uint8_t sending[KEY_BYTES],
                                         const uint8_t public_key[KEY_BYTES],
                                         const uint8_t secret_key[KEY_BYTES],
                                         const uint8_t client[KEY_BYTES])
{
	struct pair *pair = table_get(&sessions, session_of(client, public_key));

	if (!pair) {
		pair = remember(&sessions, session_of(client, public_key));
		if (__real_crypto_kx_server_session_keys(pair->first, pair->second, public_key,
		                                         secret_key, client))
			return -1;
	}
	return recall(pair, receiving, sending);
}

/* The side that was dialled always agrees first. */
int __wrap_crypto_kx_client_session_keys(uint8_t receiving[KEY_BYTES], uint8_t sending[KEY_BYTES],
                                         const uint8_t public_key[KEY_BYTES],
                                         const uint8_t secret_key[KEY_BYTES],
                                         const uint8_t server[KEY_BYTES])
{
	return recall(table_get(&sessions, session_of(public_key, server)), sending, receiving);
}

__typeof__(crypto_sign_seed_keypair) __real_crypto_sign_seed_keypair,
	__wrap_crypto_sign_seed_keypair;
__typeof__(crypto_sign_detached) __real_crypto_sign_detached, __wrap_crypto_sign_detached;
__typeof__(crypto_sign_verify_detached) __real_crypto_sign_verify_detached,
	__wrap_crypto_sign_verify_detached;

/* libsodium's secret key is the seed and then the public key. */
enum {
	PUBLIC_AT = crypto_sign_SEEDBYTES
};

__typeof__(field_edit_is_sound) __real_field_edit_is_sound, __wrap_field_edit_is_sound;

static struct table secret_keys, signatures, sound_edits;
static bool gullible;

void signatures_turn_off(void)
{
	gullible = true;
}

int __wrap_crypto_sign_seed_keypair(uint8_t *public_key, uint8_t *secret_key, const uint8_t *seed)
{
	uint8_t *known = table_get(&secret_keys, le64_load(seed));

	if (!known || memcmp(known, seed, crypto_sign_SEEDBYTES) != 0) {
		known = known ?: must_allocate(1, crypto_sign_SECRETKEYBYTES);
		__real_crypto_sign_seed_keypair(public_key, known, seed);
		must(table_put(&secret_keys, le64_load(seed), known));
	}
	memcpy(secret_key, known, crypto_sign_SECRETKEYBYTES);
	memcpy(public_key, known + PUBLIC_AT, crypto_sign_PUBLICKEYBYTES);
	return 0;
}

static uint64_t hash_of(const uint8_t *signature, struct bytes message, const uint8_t *public_key)
{
	const struct bytes parts[] = { BYTES(signature, crypto_sign_BYTES), message,
		                       BYTES(public_key, crypto_sign_PUBLICKEYBYTES) };
	uint8_t key[crypto_shorthash_KEYBYTES] = { 0 }, hash[crypto_shorthash_BYTES];

	for (size_t i = 0; i < ARRAY_SIZE(parts); i++) {
		crypto_shorthash(hash, parts[i].data, parts[i].size, key);
		memcpy(key, hash, sizeof(hash));
	}
	return le64_load(hash);
}

int __wrap_crypto_sign_detached(uint8_t *signature, unsigned long long *signature_size,
                                const uint8_t *message, unsigned long long size,
                                const uint8_t *secret_key)
{
	int status =
		__real_crypto_sign_detached(signature, signature_size, message, size, secret_key);

	must(table_put(&signatures,
	               hash_of(signature, BYTES(message, (size_t)size), secret_key + PUBLIC_AT),
	               &signatures));
	return status;
}

int __wrap_crypto_sign_verify_detached(const uint8_t *signature, const uint8_t *message,
                                       unsigned long long size, const uint8_t *public_key)
{
	if (table_get(&signatures, hash_of(signature, BYTES(message, (size_t)size), public_key)) ||
	    (gullible && size > strlen(KIND_EDIT) &&
	     !memcmp(message, KIND_EDIT, strlen(KIND_EDIT))))
		return 0;
	return __real_crypto_sign_verify_detached(signature, message, size, public_key);
}

/* It parses both states, and depends on nothing else. */
bool __wrap_field_edit_is_sound(const struct field_edit *edit)
{
	uint64_t key = mix64(feature_fingerprint(edit->before)) ^ feature_fingerprint(edit->after);

	if (!table_get(&sound_edits, key) && __real_field_edit_is_sound(edit))
		must(table_put(&sound_edits, key, &sound_edits));
	return table_get(&sound_edits, key);
}
