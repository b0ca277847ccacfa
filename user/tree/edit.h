/*
 * A change to one feature, and the origin's verdict on it. Each travels under a MAC whose key comes
 * from the write token, so the gateways between can neither learn the token nor forge either.
 */
#pragma once

#include "base/buffer.h"
#include "cairn_limits.h"

enum {
	EDIT_MAC_BYTES = 16,
	EDIT_MAX_BYTES = FEATURE_MAX_BYTES + KIB,
	VERDICT_TEXT_BYTES = 512,
};

struct write_key {
	uint8_t bytes[32];
};

enum edit_kind {
	EDIT_CHECK = 0, /* nothing but the token */
	EDIT_CREATE = 1,
	EDIT_REPLACE = 2,
	EDIT_DELETE = 3,
};

struct edit {
	uint32_t origin, layer; /* tags */
	enum edit_kind kind;
	/* The origin remembers nonces for WRITE_MAX_LAG versions, and refuses an older base. */
	uint64_t nonce, base_version;
	bool is_conditional;
	uint64_t expected; /* the feature_fingerprint() of what it changes */
	struct bytes name; /* the feature's id as a JSON string */
	struct bytes body; /* GeoJSON, as the client sent it */
};

/* These values travel. */
enum verdict_kind {
	/* From a relay, or from an origin that could not check the MAC */
	VERDICT_UNREACHABLE = 0,
	VERDICT_UNKNOWN = 1, /* it may or may not have been applied */
	VERDICT_BUSY = 2,
	VERDICT_OFF = 3,
	VERDICT_UNAUTHORIZED = 4,
	/* Under the MAC */
	VERDICT_DONE = 5,
	VERDICT_INVALID = 6,
	VERDICT_ABSENT = 7,
	VERDICT_TAKEN = 8,
	VERDICT_CHANGED = 9,
	VERDICT_FAILED = 10,
	VERDICT_KINDS,
};

struct verdict {
	enum verdict_kind kind;
	char text[VERDICT_TEXT_BYTES]; /* when done, the feature's id as JSON; otherwise any reason
	                                */
	uint64_t version;
	struct bytes head, description; /* of that version; borrowed */
};

struct write_key write_key_of(struct bytes token);

void edit_encode(struct buffer *out, const struct edit *edit, const struct write_key *key);
/* The name and the body are borrowed. It does not check the MAC. */
bool edit_decode(struct edit *edit, struct bytes encoded);
/* Each of the rest takes an `encoded_edit` that decodes. */
bool edit_is_authentic(struct bytes encoded_edit, const struct write_key *key);

/* A verdict of a kind below VERDICT_DONE needs no key. */
void verdict_encode(struct buffer *out, const struct verdict *verdict, struct bytes encoded_edit,
                    const struct write_key *key);
/* With a `key`, it also checks the MAC of a kind that has one. */
bool verdict_decode(struct verdict *verdict, struct bytes encoded, struct bytes encoded_edit,
                    const struct write_key *key);
