#include "context/keys.h"

#include <sodium.h>

enum subkey {
	SUBKEY_BEACON = 1,
	SUBKEY_LINK = 2,
};

static void derive(uint8_t *out, size_t size, enum subkey subkey, const struct mesh_key *key)
{
	crypto_kdf_derive_from_key(out, size, subkey, "CairnKey", key->bytes);
}

static void derive_mac_key(__u64 words[2], const struct mesh_key *key)
{
	uint8_t bytes[crypto_shorthash_KEYBYTES];

	derive(bytes, sizeof(bytes), SUBKEY_BEACON, key);
	words[0] = le64_load(bytes);
	words[1] = le64_load(bytes + 8);
}

struct sat_identity sat_identity_of(const struct keyring *keys, uint64_t boot)
{
	struct sat_identity identity = { .boot = boot };

	derive_mac_key(identity.mac_key, &keys->first);
	derive_mac_key(identity.second_key, &keys->second);
	return identity;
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

struct keyring link_keys_of(const struct keyring *keys)
{
	struct keyring derived;

	derive(derived.first.bytes, sizeof(derived.first), SUBKEY_LINK, &keys->first);
	derive(derived.second.bytes, sizeof(derived.second), SUBKEY_LINK, &keys->second);
	return derived;
}
