/*
 * A named token is a signing key. The roster is an origin's signed list of its tokens' public keys
 * and their rights, by which any gateway can check a token, or an edit, with no origin in reach.
 */
#pragma once

#include "base/vector.h"
#include "edit/signed.h"

#define TOKEN_PREFIX "cairn_"

enum {
	TOKEN_TEXT_BYTES = sizeof(TOKEN_PREFIX) + 2 * SIGNING_SEED_BYTES
};

struct token {
	struct public_key key;
	char name[TOKEN_NAME_MAX_BYTES + 1];
	bool is_read_only;
	bool is_revoked;     /* it stays listed, so that its edits can still be attributed */
	struct bytes layers; /* tags, of 4 bytes each; empty for every layer. Borrowed. */
};

struct roster {
	struct public_key origin;
	uint64_t serial; /* a later roster has a higher one */
	VECTOR(struct token) tokens;
};

void token_format(char text[TOKEN_TEXT_BYTES], const struct signing_key *key);
/* False unless the text has the form of a named token. */
bool token_parse(struct signing_key *key, struct bytes text);
/* UTF-8 of a bounded length, with no control character. */
bool token_name_is_valid(struct bytes name);

bool token_covers(const struct token *token, uint32_t layer);

/* `out` must be empty. The key's public half takes the place of `roster->origin`. */
void roster_sign(struct buffer *out, const struct roster *roster, const struct signing_key *key);
/* Decodes and checks the signature. On success the caller owes roster_free(). */
bool roster_open(struct roster *roster, struct bytes record);
void roster_free(struct roster *roster);

const struct token *roster_find(const struct roster *roster, const struct public_key *key);
