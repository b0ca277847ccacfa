/* A head: the origin's signed word on one version of one layer. */
#pragma once

#include "tree/node.h"

enum {
	PUBLIC_KEY_BYTES = 32,
	SIGNING_SEED_BYTES = 32,
	SIGNATURE_BYTES = 64,
	HEAD_MAX_BYTES = 1024,
};

struct public_key {
	uint8_t bytes[PUBLIC_KEY_BYTES];
};

/* The Ed25519 seed. */
struct signing_key {
	uint8_t bytes[SIGNING_SEED_BYTES];
};

struct head {
	struct public_key key;
	char name[LAYER_NAME_MAX_BYTES + 1];
	uint64_t version;
	uint64_t issued_s; /* Unix time */
	uint32_t ttl_s;    /* 0: it never expires */
	uint8_t root_level;
	struct entry root; /* id 0: the layer is empty */
	struct hash description;
	/* Both are 0 in a head that does not say. */
	uint64_t made_us; /* Unix time of the change; unlike `issued_s`, never renewed */
	uint64_t oldest;  /* the versions before this one have been collected */
};

/* Whether `head` is of a later version than `version`, or of that one and signed later. */
static inline bool head_is_after(const struct head *head, uint64_t version, uint64_t issued_s)
{
	return head->version == version ? head->issued_s > issued_s : head->version > version;
}

struct public_key public_key_of(const struct signing_key *key);

/* UTF-8 of a bounded length, with no slash or control character, and not "." or "..". */
bool layer_name_valid(struct bytes name);

/* The short names that beacons and frames use for a layer and for an origin. Never 0. */
uint32_t layer_tag(const struct public_key *key, const char *name);
uint32_t origin_tag(const struct public_key *key);

/* Appends the signed encoding, with the key's public half in place of `head->key`. */
void head_sign(struct buffer *out, const struct head *head, const struct signing_key *key);

/* An origin's word that it has computed `reply` for `request`. It can never pass for a head. */
void reply_sign(uint8_t signature[SIGNATURE_BYTES], struct bytes request, struct bytes reply,
                const struct signing_key *key);
bool reply_is_signed(const uint8_t signature[SIGNATURE_BYTES], struct bytes request,
                     struct bytes reply, const struct public_key *key);

/* Decodes and checks the signature. Whether to trust `head->key` is for the caller to say. */
bool head_open(struct head *head, struct bytes signed_head);
