/* The types of the frames on a link. See docs/wire-format.md. */
#pragma once

#include "base/util.h"

enum frame_type {
	FRAME_HELLO = 1,
	FRAME_PING = 2,
	FRAME_PONG = 3, /* also unasked, while a remainder is being worked on */
	FRAME_ASK = 4,
	FRAME_ITEMS = 5,
	FRAME_END = 6,
	FRAME_REPAIR_ASK = 7,
	FRAME_REPAIR = 8,
	FRAME_CATALOG_NEWS = 9,
	FRAME_CATALOG_ASK = 10,
	FRAME_HEAD = 11,
	FRAME_CATALOG_END = 12,
	FRAME_KEY = 13,
	FRAME_RIVAL_ASK = 14,
	FRAME_RIVAL = 15,
	FRAME_WRITE = 16,
	FRAME_WRITTEN = 17,
	FRAME_CALL = 18,
	FRAME_RETURN = 19,
	FRAME_OFFER = 20,
	FRAME_TAKEN = 21,
	FRAME_RIDERS = 22,
	FRAME_ROLE = 23,
	FRAME_USAGE = 24,
	FRAME_PLACEMENT = 25,
	FRAME_COVERAGE_ASK = 26,
	FRAME_COVERAGE = 27,
	FRAME_STOCK = 28,
	FRAME_OLD_HEAD_ASK = 29,
	FRAME_OLD_HEAD = 30,
	FRAME_ROSTERS = 31,
	FRAME_ROSTER = 32,
	FRAME_EDITS_COMPARE = 33,
	FRAME_EDITS_LIST = 34,
	FRAME_EDITS_OFFER = 35,
	FRAME_EDITS_WANT = 36,
	FRAME_EDITS = 37,
	FRAME_RECEIPT = 38,
	FRAME_TRACER = 39,
	FRAME_CANCEL = 40,
	FRAME_SEEK = 41,
	FRAME_FOUND = 42,
	FRAME_HANG_UP = 43,
	FRAME_TYPES,
	/* A receiver ignores a type from here up that it does not know. */
	FRAME_FIRST_OPTIONAL = 64,
	FRAME_COMPRESSED = 0x80,
};

/*
 * What a build can do beyond the first release. Each side lists its own in HELLO, and a link has
 * those that both list. Never send what a capability stands for over a link that lacks it.
 */
enum capability {
	/* An ASK may end with options. One with an unknown flag is declined, and the link stays. */
	CAPABILITY_ASK_OPTIONS = 1 << 0,
	/* A beacon may have options after its tuples. */
	CAPABILITY_BEACON_OPTIONS = 1 << 1,
	/* The frames STOCK, OLD_HEAD_ASK and OLD_HEAD */
	CAPABILITY_OLD_HEADS = 1 << 2,
	/* A tuple with TUPLE_WHOLE stands for all the nodes below its own. */
	CAPABILITY_SUBTREES = 1 << 3,
	/* The frames from ROSTERS to RECEIPT, and the calls of edit/receipt.h */
	CAPABILITY_EDITS = 1 << 4,
	/* The frames TRACER and CANCEL */
	CAPABILITY_PACING = 1 << 5,
	/* The frames SEEK, FOUND and HANG_UP */
	CAPABILITY_REPLIES = 1 << 6,
	CAPABILITIES = (1 << 7) - 1, /* all that this build has */
};

/* Its name in /status. `bit` counts from 0, and is one of CAPABILITIES. */
static inline const char *capability_name(unsigned bit)
{
	static const char *const names[] = { "ask-options", "beacon-options", "old-heads",
		                             "subtrees",    "edits",          "pacing",
		                             "replies" };

	_Static_assert(CAPABILITIES == (1 << ARRAY_SIZE(names)) - 1,
	               "each capability needs a name");
	return names[bit];
}

enum ask_end {
	END_DONE = 0,
	END_CUT = 1, /* by the budget; ask again for the rest */
	END_UNREACHABLE = 2,
	END_BUSY = 3,
	END_ABSENT = 4, /* no feature has that id */
	END_FOUND = 5,  /* its path key follows */
};

enum {
	/* Long replies go in frames of about this size, so that relays can pass them on. */
	FRAME_CHUNK_BYTES = 32 * 1024,
	/* In the place byte of an item's record */
	RECORD_FROM_ORIGIN = 0x80,
	RECORD_LINEUP = 0x40, /* in place of a place: the record is a lineup, and not an item */
};
