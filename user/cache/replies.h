/*
 * The signed replies that are cached in memory. Their bytes count against the cache's limit: they
 * may fill its free space, and displace items until they take up a quarter of it.
 */
#pragma once

#include "base/list.h"
#include "base/table.h"
#include "cache/catalog.h"

struct cache;

/* Names a lasting call; see search/calls.h. */
struct reply_key {
	struct hash hash; /* of the origin's tag and the request */
	uint32_t layer;
	uint64_t version;
};

/* A signature and the reply that it covers. It never changes, and is shared by reference. */
struct signed_reply {
	struct reply_key key;
	struct list recency; /* while it is cached */
	unsigned references;
	bool is_reused;
	size_t size;
	uint8_t data[];
};

struct replies {
	struct table table;
	struct list fresh, reused; /* least recently used first */
	size_t bytes, reused_bytes;
	uint64_t evictions;
	uint32_t revision; /* the catalog's, when replies of dropped versions were last removed */
};

/* With one reference. NULL when out of memory. */
struct signed_reply *signed_reply_new(const struct reply_key *key, struct bytes signature,
                                      struct bytes reply);
/* Both take NULL too. */
struct signed_reply *signed_reply_hold(struct signed_reply *reply);
void signed_reply_release(struct signed_reply *reply);

static inline struct bytes signed_reply_body(const struct signed_reply *reply)
{
	return BYTES(reply->data + SIGNATURE_BYTES, reply->size - SIGNATURE_BYTES);
}

/* The part of a key by which memory and the disk index replies. */
static inline uint64_t reply_key_start(const struct reply_key *key)
{
	return le64_load(key->hash.bytes);
}

void replies_init(struct replies *replies);
void replies_free(struct cache *cache);

/* Counts a use, and returns a new reference; or NULL. */
struct signed_reply *replies_get(struct cache *cache, const struct reply_key *key);

/*
 * Caches a verified reply, if it fits the free space or `may_displace`. May exceed the limit; call
 * cache_trim() afterward.
 */
void replies_admit(struct cache *cache, struct signed_reply *reply, bool may_displace);

/* Evicts while the cache is over its limit, but leaves replies their quarter if `spares_share`. */
void replies_trim(struct cache *cache, bool spares_share);
