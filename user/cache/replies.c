#include "cache/cache.h"

enum {
	/* The allocator's header, and slots in the table */
	OVERHEAD_BYTES = 16 + 4 * sizeof(struct table_slot)
};

struct signed_reply *signed_reply_new(const struct reply_key *key, struct bytes signature,
                                      struct bytes reply)
{
	struct signed_reply *made = malloc(sizeof(*made) + SIGNATURE_BYTES + reply.size);

	if (!made)
		return NULL;
	*made = (struct signed_reply){ *key, .references = 1,
		                       .size = SIGNATURE_BYTES + reply.size };
	list_init(&made->recency);
	memcpy(made->data, signature.data, SIGNATURE_BYTES);
	memcpy(made->data + SIGNATURE_BYTES, reply.data, reply.size);
	return made;
}

struct signed_reply *signed_reply_hold(struct signed_reply *reply)
{
	if (reply)
		reply->references++;
	return reply;
}

void signed_reply_release(struct signed_reply *reply)
{
	if (reply && !--reply->references)
		free(reply);
}

static size_t cost_of(const struct signed_reply *reply)
{
	return sizeof(*reply) + reply->size + OVERHEAD_BYTES;
}

static size_t share_of(const struct cache *cache)
{
	return (size_t)cache->occupancy.limit / 4;
}

void replies_init(struct replies *replies)
{
	list_init(&replies->fresh);
	list_init(&replies->reused);
}

static void evict(struct cache *cache, struct signed_reply *reply)
{
	struct replies *replies = &cache->replies;

	table_remove(&replies->table, reply_key_start(&reply->key));
	list_remove(&reply->recency);
	replies->bytes -= cost_of(reply);
	replies->reused_bytes -= reply->is_reused ? cost_of(reply) : 0;
	replies->evictions++;
	cache->occupancy.bytes -= cost_of(reply);
	reply->is_reused = false;
	signed_reply_release(reply);
}

/* One scan does not flush what is used often, but that cannot keep out all that is new either. */
static void evict_one(struct cache *cache)
{
	struct replies *replies = &cache->replies;
	bool takes_reused =
		list_empty(&replies->fresh) || replies->reused_bytes > replies->bytes / 4 * 3;

	evict(cache,
	      container_of(list_take_first(takes_reused ? &replies->reused : &replies->fresh),
	                   struct signed_reply, recency));
}

void replies_free(struct cache *cache)
{
	while (cache->replies.table.count)
		evict_one(cache);
	table_free(&cache->replies.table);
}

struct signed_reply *replies_get(struct cache *cache, const struct reply_key *key)
{
	struct replies *replies = &cache->replies;
	struct signed_reply *reply = table_get(&replies->table, reply_key_start(key));

	if (!reply || !hash_equal(&reply->key.hash, &key->hash))
		return NULL;
	replies->reused_bytes += reply->is_reused ? 0 : cost_of(reply);
	reply->is_reused = true;
	list_move_to_end(&replies->reused, &reply->recency);
	return signed_reply_hold(reply);
}

void replies_admit(struct cache *cache, struct signed_reply *reply, bool may_displace)
{
	struct replies *replies = &cache->replies;
	uint64_t start = reply_key_start(&reply->key);

	if (cost_of(reply) > MAX(cache_free_bytes(cache), may_displace ? share_of(cache) : 0) ||
	    table_get(&replies->table, start) || !table_put(&replies->table, start, reply))
		return;
	replies->bytes += cost_of(reply);
	cache->occupancy.bytes += cost_of(reply);
	signed_reply_hold(reply);
	/* It joins the list last, so that it is not its own victim. */
	while (cache->occupancy.bytes > cache->occupancy.limit &&
	       replies->bytes > share_of(cache) && replies->table.count > 1)
		evict_one(cache);
	list_append(&replies->fresh, &reply->recency);
}

/* A version that is newer than any known here is about to be heard of. */
static void evict_outdated(struct cache *cache, struct list *list)
{
	struct signed_reply *reply;

	list_for_each(reply, list, recency) {
		const struct layer *layer = catalog_tagged(cache->catalog, reply->key.layer);

		if (layer && reply->key.version < layer->versions[0]->head.version &&
		    !layer_version(layer, reply->key.version))
			evict(cache, reply);
	}
}

void replies_trim(struct cache *cache, bool spares_share)
{
	struct replies *replies = &cache->replies;

	if (cache->occupancy.bytes > cache->occupancy.limit && cache->catalog &&
	    replies->revision != cache->catalog->revision) {
		replies->revision = cache->catalog->revision;
		evict_outdated(cache, &replies->fresh);
		evict_outdated(cache, &replies->reused);
	}
	while (cache->occupancy.bytes > cache->occupancy.limit &&
	       replies->bytes > (spares_share ? share_of(cache) : 0))
		evict_one(cache);
}
