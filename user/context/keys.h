/* The keys that derive from the mesh key. */
#pragma once

#include "base/bytes.h"
#include "sat_maps.h"

struct mesh_key {
	uint8_t bytes[32];
};

/* We send with `first` and accept either. The two differ only during key rotation. */
struct keyring {
	struct mesh_key first, second;
};

/* The beacon parser's view of this gateway: its boot id and beacon MAC keys. */
struct sat_identity sat_identity_of(const struct keyring *keys, uint64_t boot);

/* The MAC that ends a beacon sent from the link-local `address`. */
uint64_t beacon_mac(const struct sat_identity *identity, const uint8_t address[16],
                    struct bytes body);

/* The keys that every link's session keys are mixed with. */
struct keyring link_keys_of(const struct keyring *keys);
