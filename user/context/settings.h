/* What an operator, or a scenario of the simulator, chooses for one gateway or origin. */
#pragma once

#include "context/keys.h"
#include "tree/edit.h"
#include "tree/head.h"

enum {
	MAX_UPLINKS = 8
};

struct helper_policy;
struct replacement_policy;

enum form_policy {
	FORMS_ADAPTIVE,
	FORMS_FULL,
	FORMS_COMPACT, /* the normal compact form: d is 0 */
};

enum beacon_policy {
	BEACON_ADAPTIVE, /* send early on a change, or on many new neighbors */
	BEACON_PERIODIC, /* changes wait for the next heartbeat */
};

enum handover_policy {
	HANDOVER_SOLE,     /* sole copies, to one neighbor at a time */
	HANDOVER_JETTISON, /* everything, to all; each adopts by chance */
	HANDOVER_OFF,
};

enum prefetch_policy {
	PREFETCH_OFF,
	PREFETCH_POPULAR,
	PREFETCH_ALL, /* around every result, and never throttled */
};

struct mesh_settings {
	struct keyring keys;
	struct write_key write_key;             /* of an origin whose store can `write` */
	struct public_key trusted[MAX_ORIGINS]; /* an origin's own key is the first */
	unsigned trusted_count;
	const char *uplinks[MAX_UPLINKS]; /* the names of the origins to dial, for messages */
	unsigned uplink_count;
	uint64_t boot; /* random, and new at each start */

	size_t cache_bytes;
	uint64_t disk_bytes; /* 0 with no state directory */
	uint64_t save_interval_us;
	size_t pending_bytes;   /* for pending edits; half as much again holds settled ones */
	unsigned lambda;        /* how many hops away a helper may be, up to MAX_LAMBDA */
	unsigned uplink_weight; /* the uplink counts as 1 + this many hops */
	uint64_t origin_timeout_us, helper_timeout_us, beacon_interval_us;
	enum beacon_policy beacon_policy;
	uint64_t sampling_us;   /* the least time between two samples of the changes */
	bool advertise;         /* beacons say what the cache holds */
	bool relay_helpers;     /* a relay asks its own helpers before forwarding */
	bool relay_caches;      /* neighbors' queries fill and refresh this cache */
	bool hoards_offline;    /* with no origin in reach, queries evict nothing */
	size_t background_rate; /* bytes a second */
	bool paces_keeping;     /* that rate holds for kept areas too */
	enum handover_policy handover;
	unsigned region_m;
	bool tops_up;
	enum prefetch_policy prefetch;
	bool groups;
	enum form_policy forms;
	size_t join_bytes; /* for the tables of all attribute joins together */
	const struct helper_policy *helpers;
	const struct replacement_policy *replacement;
};
