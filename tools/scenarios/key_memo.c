/*
 * X25519 for the handshakes of moving stations was a quarter of a run. A simulated station draws
 * the same key for every link, and the linker sends libsodium's calls through this memo of them.
 */
#include <sodium.h>
#include <string.h>

#include "base/table.h"
#include "sim/agenda.h"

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
