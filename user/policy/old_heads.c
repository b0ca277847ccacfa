/*
 * Spreads the heads of older versions that some gateway nearby still has data of. Gossip carries
 * only each layer's newest head, and cached data can be asked for only through its own head. So
 * without this, a gateway that starts after an update could use nothing that its neighbors hold.
 *
 * Each gateway tells its neighbors which older versions it has data of, or has heard of within
 * --lambda hops. A list replaces the last one, so a version is let go once its data has gone.
 */
#include "policy/policy.h"

/* Changes that come close together make one list. */
#define REVIEW_GAP_US (200 * MILLISECOND_US)

enum {
	MAX_CLAIMS = 1024,
	MAX_MAGNITUDE = 40,
};

/* That a gateway `hops` beyond the neighbor has about 2 ^ `magnitude` items of a version. */
struct claim {
	uint32_t layer;
	uint64_t version;
	uint8_t magnitude, hops;
	bool is_asked_for; /* its head, since this list came */
};

struct teller {
	VECTOR(struct claim) claims;
	uint64_t told; /* a hash of the last list that it was sent; 0 for an empty one */
};

struct old_heads {
	uint64_t reviewed_us;
};

extern const struct policy policy_old_heads;

static struct teller *teller_of(const struct policies *policies, const struct link *link)
{
	return policy_link_state(policies, &policy_old_heads, link);
}

static bool takes_part(const struct link *link)
{
	return link && link->state == LINK_READY && link->kind == LINK_NEIGHBOR &&
	       link->capabilities & CAPABILITY_OLD_HEADS;
}

static void ask_for_head(struct link *link, struct claim *claim, uint64_t now_us)
{
	struct buffer *out = context_compose(link->context);

	claim->is_asked_for = true;
	put_u32(out, claim->layer);
	put_varint(out, claim->version);
	link_send_composed(link, FRAME_OLD_HEAD_ASK, now_us);
}

static void believe(struct policies *policies, struct link *link, uint64_t now_us)
{
	vector_for_each(claim, &teller_of(policies, link)->claims) {
		const struct layer *layer = catalog_tagged(policies->catalog, claim->layer);
		const struct version *known = layer ? layer_version(layer, claim->version) : NULL;
		struct version *version = known ? catalog_edit(policies->catalog, known) : NULL;

		if (version) {
			version->heard_stock =
				MAX(version->heard_stock, UINT64_C(1) << claim->magnitude);
			version->heard_hops = (uint8_t)MIN(version->heard_hops, claim->hops + 1);
		} else if (layer && claim->version < layer->versions[0]->head.version &&
		           !claim->is_asked_for &&
		           !context_serves(policies->context, layer->versions[0]->origin)) {
			ask_for_head(link, claim, now_us);
		}
	}
}

/* Works out each version's `heard_stock` anew, and clears `stock` where the root has been evicted.
 */
static void take_stock(struct policies *policies, uint64_t now_us)
{
	vector_for_each(layer, &policies->catalog->layers) {
		for (struct version **at = layer->versions; *at; at++) {
			if ((*at)->stock && !(*at)->is_stored &&
			    !cache_get(policies->cache, (*at)->layer, (*at)->head.root.id))
				(*at)->stock = 0;
			(*at)->heard_stock = 0;
			(*at)->heard_hops = MAX_LAMBDA;
		}
	}
	for (unsigned slot = 0; slot < MAX_NEIGHBORS; slot++)
		if (takes_part(policies->peers->neighbors[slot]))
			believe(policies, policies->peers->neighbors[slot], now_us);
}

/* Composes this gateway's list, and returns its hash. Sizes are rounded so that it seldom changes.
 */
static uint64_t compose_list(struct policies *policies)
{
	struct buffer *out = context_compose(policies->context);
	unsigned lambda = MIN(policies->context->settings.lambda, MAX_LAMBDA), count = 0;

	vector_for_each(layer, &policies->catalog->layers) {
		for (struct version **at = layer->versions + 1; *at && count < MAX_CLAIMS; at++) {
			const struct version *version = *at;
			uint64_t stock = version->stock ? version->stock : version->heard_stock;

			if (!stock || (!version->stock && version->heard_hops >= lambda))
				continue;
			put_u32(out, version->layer);
			put_varint(out, version->head.version);
			put_u8(out, (uint8_t)MIN(63 - __builtin_clzll(stock), MAX_MAGNITUDE));
			put_u8(out, version->stock ? 0 : version->heard_hops);
			count++;
		}
	}
	return count ? le64_load(hash_object(DOMAIN_NODE, 0, buffer_bytes(out)).bytes) : 0;
}

static void on_time(struct policies *policies, uint64_t now_us)
{
	struct old_heads *old_heads = policy_state(policies, &policy_old_heads);
	bool has_work = false;
	uint64_t list;

	vector_for_each(layer, &policies->catalog->layers)
		has_work |= layer->versions[0]->head.version > 1;
	if (!has_work)
		return;
	if (now_us < old_heads->reviewed_us + REVIEW_GAP_US) {
		context_wake_at(policies->context, old_heads->reviewed_us + REVIEW_GAP_US);
		return;
	}
	old_heads->reviewed_us = now_us;
	take_stock(policies, now_us);
	list = compose_list(policies);
	for (unsigned slot = 0; slot < MAX_NEIGHBORS; slot++) {
		struct link *link = policies->peers->neighbors[slot];

		if (takes_part(link) && teller_of(policies, link)->told != list) {
			teller_of(policies, link)->told = list;
			link_send_composed(link, FRAME_STOCK, now_us);
		}
	}
}

static void on_neighbor(struct policies *policies, unsigned slot, enum neighbor_event event,
                        uint64_t now_us)
{
	context_wake_at(policies->context, now_us);
}

static bool take_list(void *owner, struct link *link, struct reader *in, uint64_t now_us)
{
	struct teller *teller = teller_of(owner, link);

	if (!takes_part(link))
		return false;
	teller->claims.count = 0;
	while (in->rest.size && !in->failed) {
		struct claim claim = { read_u32(in) };

		claim.version = read_varint(in, UINT64_MAX);
		claim.magnitude = (uint8_t)read_varint(in, MAX_MAGNITUDE);
		claim.hops = (uint8_t)read_varint(in, MAX_LAMBDA);
		in->failed = in->failed || teller->claims.count == MAX_CLAIMS ||
		             !vector_push(&teller->claims, claim);
	}
	context_wake_at(link->context, now_us);
	return !in->failed;
}

static bool take_ask(void *owner, struct link *link, struct reader *in, uint64_t now_us)
{
	const struct policies *policies = owner;
	uint32_t layer = read_u32(in);
	const struct version *version =
		catalog_version(policies->catalog, layer, read_varint(in, UINT64_MAX));
	struct buffer *out = context_compose(link->context);

	if (!reader_done(in) || !takes_part(link))
		return false;
	if (link_is_congested(link)) {
		/* Sending the list again has it ask again. */
		teller_of(policies, link)->told = 1;
	} else if (version) {
		put_blob(out, buffer_bytes(&version->signed_head));
		put_bytes(out, buffer_bytes(&version->encoded_description));
		link_send_composed(link, FRAME_OLD_HEAD, now_us);
	}
	return true;
}

static bool take_head(void *owner, struct link *link, struct reader *in, uint64_t now_us)
{
	struct policies *policies = owner;
	struct bytes signed_head = read_blob(in, HEAD_MAX_BYTES);
	struct head head;

	if (in->failed || !takes_part(link))
		return false;
	if (!head_open(&head, signed_head)) {
		offenders_strike(link, now_us);
		return true;
	}
	vector_for_each(claim, &teller_of(policies, link)->claims)
		if (claim->is_asked_for && claim->version == head.version &&
		    claim->layer == layer_tag(&head.key, head.name) &&
		    catalog_add_older(policies->catalog, &head, signed_head, in->rest,
		                      UINT64_C(1) << claim->magnitude, now_us) == CATALOG_REFUSED)
			offenders_strike(link, now_us);
	context_wake_at(link->context, now_us);
	return true;
}

static void on_link_free(void *owner, struct link *link)
{
	vector_free(&teller_of(owner, link)->claims);
}

const struct policy policy_old_heads = {
	.state_bytes = sizeof(struct old_heads),
	.on_time = on_time,
	.on_neighbor = on_neighbor,
	.link.state_bytes = sizeof(struct teller),
	.link.frames = { [FRAME_STOCK] = take_list,
	                 [FRAME_OLD_HEAD_ASK] = take_ask,
	                 [FRAME_OLD_HEAD] = take_head },
	.link.on_free = on_link_free,
};
