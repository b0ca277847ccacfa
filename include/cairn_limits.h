/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Every bound that Cairn enforces. docs/limits.md says what happens at each. */
#pragma once

enum {
	KIB = 1024,
	MIB = 1024 * KIB,

	/* Published data */
	NODE_MAX_ENTRIES = 32,
	TREE_MAX_LEVEL = 12,
	FEATURE_MAX_BYTES = 4 * MIB,
	FEATURE_ID_MAX_BYTES = 256,
	LAYER_NAME_MAX_BYTES = 128,
	DESCRIPTION_MAX_BYTES = 256 * KIB,
	DESCRIPTION_MAX_SAMPLES = 64,
	DESCRIPTION_MAX_FIELDS = 2048,
	MAX_LAYERS = 256,
	MAX_ORIGINS = 8,
	VERSIONS_KEPT = 4,     /* of a layer, by a gateway */
	VERSIONS_STOCKED = 32, /* more, that it has data of */
	VERSIONS_HEARD = 16,   /* more, that only gateways nearby have data of */
	VERSIONS_HELD = 256,   /* with those that cursors are on */

	DEFAULT_GRACE_S = 3600,

	/* Writes */
	MAX_WRITES = 64,
	WRITES_MAX_BYTES = 16 * MIB,
	WRITE_MAX_LAG = 4096, /* versions by which a writer may be behind */

	/* Named tokens and field edits */
	MAX_TOKENS = 1024, /* of one origin, revoked ones too */
	TOKEN_NAME_MAX_BYTES = 64,
	ROSTER_MAX_BYTES = 128 * KIB,
	FIELD_EDIT_MAX_BYTES = 128 * KIB, /* it must fit in one call */
	MAX_AUTHORINGS = 256,
	EDITS_MAX_BYTES = 2 * MIB, /* of one reply from /edits */

	/* Changes */
	MAX_SUBSCRIBERS = 4096,
	GEOFENCE_FILTERS_MAX_BYTES = 512 * KIB, /* of their texts together */
	CHANGES_MIN_BYTES = 4 * MIB,            /* of history, however small the cache */
	CHANGES_MAX_BYTES = 32 * MIB,

	/* Beacons and the SAT */
	BEACON_MAX_BYTES = 1232, /* fits IPv6's least MTU */
	MAX_NEIGHBORS = 32,
	MAX_INTERFACES = 8,
	SAT_MAX_RECORDS = 20480,
	MAX_TOMBSTONES = 1024,

	/* Links */
	FRAME_MAX_BYTES = DESCRIPTION_MAX_BYTES + 4 * KIB,
	MAX_HOPS = 16,
	MAX_LAMBDA = 8,
	GATEWAY_MAX_LINKS = 128,
	ORIGIN_MAX_LINKS = 4096,
	LINK_MAX_BACKLOG_BYTES = 12 * MIB,
	LINK_MAX_RELAYS = 512,

	/* Queries */
	PAGE_DEFAULT_FEATURES = 10,
	PAGE_MAX_FEATURES = 10000,
	BATCH_MAX_FEATURES = 2048,
	BATCH_MIN_BYTES = 16 * KIB,
	BATCH_MAX_BYTES = 512 * KIB,
	REMAINDER_MAX_ENTRIES = 512,
	REMAINDER_MAX_MARKS = 256,
	WALK_MAX_QUEUE = 64 * KIB,
	VIEW_MAX_BYTES = 32 * MIB,
	MAX_SEARCHES = 1024,
	FILTER_MAX_DEPTH = 64,
	FILTER_MAX_TERMS = 4096,
	FILTER_PATTERN_MAX_BYTES = 256,

	/* Joins */
	JOIN_MAX_PROBES = 1024,
	JOIN_MAX_PAIRS = 5000000,
	JOIN_MAX_SCANNED = 1000000, /* features of one side of an attribute join */
	JOIN_MAX_KEYS = 8,
	JOIN_MAX_JOBS = 64,
	JOIN_MAX_TRAVERSALS = 32,
	MAX_CALLS = 64,
	CALL_MAX_BYTES = 132 * KIB,

	/* Background work */
	MAX_PULLS = 32,
	MAX_OFFERS = 16,
	RIDERS_MAX_BYTES = 32 * KIB,
	HISTORY_MAX_SAMPLES = 64,
	GROUP_MAX_SEGMENTS = 256,

	/* HTTP */
	HTTP_MAX_CONNECTIONS = 8192,
	MAX_COVERAGES = 16,
	MAX_LINGERING = 256, /* connections that are closed and still sending */
	HTTP_MAX_TARGET_BYTES = 8 * KIB,
	HTTP_MAX_HEAD_BYTES = 32 * KIB,
	HTTP_MAX_PIPELINED_BYTES = 64 * KIB,
	HTTP_MAX_BODY_BYTES = FEATURE_MAX_BYTES,
	HTTP_SMALL_REPLY_BYTES =
		32 * KIB,             /* up to this, a reply does not queue behind large ones */
	HTTP_MIN_BUDGET_BYTES = MIB,  /* for all clients' buffers */
	HTTP_UNSENT_BYTES = 32 * KIB, /* in a client's socket, beyond which it takes no more */

	/* Files */
	SETTINGS_MAX_BYTES = 16 * KIB,
	MIN_DISK_BYTES = 512 * KIB,
};

/* The sizes of the other maps, for a SAT of this many records */
#define SAT_PARENTS(records) ((records) / 10)
#define SAT_HOLDINGS(records) ((records) / 5 * 4)
