#include "mesh/keys.h"

#include <sodium.h>

enum subkey {
	SUBKEY_BEACON = 1,
	SUBKEY_LINK = 2,
};

static void derive(uint8_t *out, size_t size, enum subkey subkey, const struct mesh_key *key)
{
	crypto_kdf_derive_from_key(out, size, subkey, "CairnKey", key->bytes);
}

struct sat_identity sat_identity_of(const struct mesh_key *key, uint64_t boot)
{
	uint8_t mac_key[crypto_shorthash_KEYBYTES];

	derive(mac_key, sizeof(mac_key), SUBKEY_BEACON, key);
	return (struct sat_identity){ { le64_load(mac_key), le64_load(mac_key + 8) }, boot };
}

uint64_t beacon_mac(const struct sat_identity *identity, const uint8_t address[16],
                    struct bytes body)
{
	uint8_t key[crypto_shorthash_KEYBYTES], mac[crypto_shorthash_BYTES];
	uint8_t message[16 + BEACON_MAX_BYTES];
	size_t size = MIN(body.size, BEACON_MAX_BYTES);

	le64_store(key, identity->mac_key[0]);
	le64_store(key + 8, identity->mac_key[1]);
	memcpy(message, address, 16);
	memcpy(message + 16, body.data, size);
	crypto_shorthash(mac, message, 16 + size, key);
	return le64_load(mac);
}

struct mesh_key link_key_of(const struct mesh_key *key)
{
	struct mesh_key link_key;

	derive(link_key.bytes, sizeof(link_key.bytes), SUBKEY_LINK, key);
	return link_key;
}
