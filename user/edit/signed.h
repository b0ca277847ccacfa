/*
 * The envelope of a roster, a field edit or a receipt: seven bytes that name its kind, the signer's
 * public key, the body, and an Ed25519 signature of all that. The kinds differ from those of heads
 * and of replies to calls, so no signature can pass for another kind's.
 */
#pragma once

#include "tree/head.h"

#define KIND_ROSTER "CairnT1"
#define KIND_EDIT "CairnE1"
#define KIND_RECEIPT "CairnV1"

/* Starts a record in an empty buffer. The body follows, and then signed_end(). */
void signed_begin(struct buffer *out, const char *kind);
void signed_end(struct buffer *out, const struct signing_key *key);

/* Gives the signer and a reader of the body, which has failed if the record is malformed. */
struct reader signed_open(struct bytes record, const char *kind, struct public_key *signer);
/* Checks the signature of a record that opens. Whether to trust the signer is for the caller. */
bool signed_is_genuine(struct bytes record);

static inline bool public_key_equal(const struct public_key *one, const struct public_key *other)
{
	return !memcmp(one, other, sizeof(*one));
}
