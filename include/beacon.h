/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The layout of a beacon: a header, routes, tuples and a MAC. See docs/wire-format.md. */
#pragma once

#include "cairn_limits.h"
#include "endian_le.h"

#define BEACON_GROUP "ff02::6361:726e"

enum {
	MESH_PORT = 7461,
	BEACON_MAGIC = 'C' | 'b' << 8,
	BEACON_VERSION = 1,

	/* Offsets in the header */
	BEACON_AT_MAGIC = 0,
	BEACON_AT_VERSION = 2,
	BEACON_AT_FLAGS = 3,
	BEACON_AT_ROUTE_COUNT = 4,
	BEACON_AT_TUPLE_COUNT = 5,
	BEACON_AT_INTERVAL = 6, /* tenths of a second between heartbeats */
	BEACON_AT_BOOT = 8,
	BEACON_AT_COUNTER = 16,
	BEACON_AT_DIGEST = 24, /* of the sender's holdings, with this beacon's tuples applied */
	BEACON_AT_HEADS = 32,  /* a digest of the heads that the sender knows */
	BEACON_AT_LAYER = 36,  /* the layer of all the tuples */
	BEACON_HEADER_BYTES = 40,

	ROUTE_AT_ORIGIN = 0,
	ROUTE_AT_HOPS = 4,
	ROUTE_AT_VIA = 5, /* the low 24 bits of the next hop's boot id; 0 for an uplink */
	ROUTE_BYTES = 8,
	ROUTE_VIA_MASK = 0xffffff,
	ROUTE_WRITABLE = 0x80, /* in the hops: the origin that way takes writes */

	TUPLE_AT_NODE = 0,
	TUPLE_AT_PARENT = 4, /* 0 for a root */
	TUPLE_AT_PLACE = 8,
	TUPLE_AT_HELD = 9, /* bit n: the sender holds child n */
	TUPLE_BYTES = 13,
	TUPLE_GONE = 0x80,  /* in the place: the sender no longer holds the node */
	TUPLE_WHOLE = 0x40, /* in the place: the sender holds everything below the node */

	BEACON_MAC_BYTES = 8,
	BEACON_MAX_TUPLES = (BEACON_MAX_BYTES - BEACON_HEADER_BYTES - MAX_ORIGINS * ROUTE_BYTES -
	                     BEACON_MAC_BYTES) /
	                    TUPLE_BYTES,

	/* Flags of the beacons that make up a repair */
	BEACON_RESET = 1 << 0, /* first forget all that the sender was thought to hold */
	BEACON_LAST = 1 << 1,
	/* Of any beacon: options follow the tuples. See CAPABILITY_BEACON_OPTIONS. */
	BEACON_OPTIONS = 1 << 2,
};

/*
 * The digest of a gateway's holdings is the XOR of this over the nodes that it advertises. The
 * first release knows nothing of TUPLE_WHOLE, so the digest cannot cover that flag. Instead a
 * sender never changes the flag without changing `held`: see advertised_form() in sat/holdings.c.
 */
SHARED_INLINE __u64 holding_digest(__u32 layer, __u32 node, __u32 held)
{
	return mix64(mix64((__u64)layer << 32 | node) + held);
}
