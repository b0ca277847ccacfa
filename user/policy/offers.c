/* Sends offers, which ask neighbors to pull a parcel, and accepts or refuses theirs. */
#include "policy/policy.h"

#define URGENT_PATIENCE_US SECOND_US

enum {
	OFFER_URGENT = 1 << 0,
	OFFER_REGIONAL = 1 << 1,
};

enum report {
	REPORT_GOING_ON,
	REPORT_DONE,
	REPORT_STOPPED,
};

struct offer *offer_start(struct policies *policies, struct parcel parcel, parcel_fn *on_end,
                          uint64_t now_us)
{
	struct background *background = &policies->background;
	struct offer *offer = background->offer_count < MAX_OFFERS + (unsigned)parcel.urgent
	                              ? malloc(sizeof(*offer))
	                              : NULL;

	if (!offer) {
		vector_free(&parcel.probes);
		return NULL;
	}
	*offer = (struct offer){ .parcel = parcel,
		                 .on_end = on_end,
		                 .id = ++background->last_offer_id };
	list_append(&background->offers, &offer->member);
	background->offer_count++;
	context_wake_at(policies->context, now_us);
	return offer;
}

/* About how many nodes a neighbor holds. The SAT does not say how large a whole subtree is. */
static uint64_t nodes_held(struct sat *sat, const struct link *link)
{
	struct peer peer = { 0 };

	sat->peer(sat, &link->peer, &peer);
	return peer.records +
	       (uint64_t)sat->stats->subtrees[link->slot] * NODE_MAX_ENTRIES * NODE_MAX_ENTRIES;
}

/*
 * Picks the untried neighbor that holds the fewest nodes, as the likeliest to have room; or all
 * untried neighbors if the offer has a `chance`.
 */
static signature_t choose_takers(struct policies *policies, const struct offer *offer,
                                 uint64_t now_us)
{
	const struct version *version =
		catalog_version(policies->catalog, offer->parcel.layer, offer->parcel.version);
	signature_t all = 0, emptiest = 0;
	uint64_t fewest = UINT64_MAX;

	for_each_bit(slot, version ? ~offer->tried : 0) {
		const struct link *link = policies->peers->neighbors[slot];
		uint64_t nodes;

		if (!link_is_prompt(link, now_us) || link->hello.origin == version->origin)
			continue;
		nodes = nodes_held(policies->context->driver->sat, link);
		all |= BIT(slot);
		if (nodes < fewest) {
			fewest = nodes;
			emptiest = BIT(slot);
		}
	}
	return offer->chance ? all : emptiest;
}

static void send_offer(struct policies *policies, struct offer *offer, uint64_t now_us)
{
	const struct parcel *parcel = &offer->parcel;
	struct buffer *out = context_compose(policies->context);

	put_varint(out, offer->id);
	put_varint(out, parcel->motive);
	put_varint(out, (parcel->urgent ? OFFER_URGENT : 0U) |
	                        (offer->is_regional ? OFFER_REGIONAL : 0U));
	put_varint(out, offer->chance ? offer->chance : UINT8_MAX);
	put_u32(out, parcel->layer);
	put_varint(out, parcel->version);
	put_varint(out, parcel->from);
	put_boxes(out, &parcel->probes);
	for_each_bit(slot, offer->awaited) {
		link_send_composed(policies->peers->neighbors[slot], FRAME_OFFER, now_us);
		background_charge(policies, out->size, now_us);
		policies->background.status.offers_sent++;
	}
	offer->tried |= offer->awaited;
	offer->heard_us = now_us;
	offer->features_before = parcel->features;
}

/* The most neighbors to try with a regional offer: the rest may be leaving the region too. */
enum {
	REGIONAL_TRIES = 6
};

static void on_time(struct policies *policies, uint64_t now_us)
{
	struct offer *offer;

	list_for_each(offer, &policies->background.offers, member) {
		uint64_t patience_us =
			offer->parcel.urgent ? URGENT_PATIENCE_US : OFFER_PATIENCE_US;

		if (now_us >= offer->heard_us + patience_us)
			offer->awaited = 0;
		if (!offer->awaited && !offer->parcel.is_whole &&
		    !(offer->chance && offer->tried) &&
		    !(offer->is_regional && __builtin_popcount(offer->tried) >= REGIONAL_TRIES)) {
			offer->awaited = choose_takers(policies, offer, now_us);
			send_offer(policies, offer, now_us);
		}
		if (offer->awaited) {
			context_wake_at(policies->context, offer->heard_us + patience_us);
			continue;
		}
		list_remove(&offer->member);
		policies->background.offer_count--;
		if (offer->on_end)
			offer->on_end(policies, &offer->parcel, now_us);
		vector_free(&offer->parcel.probes);
		free(offer);
	}
}

static void on_neighbor(struct policies *policies, unsigned slot, enum neighbor_event event,
                        uint64_t now_us)
{
	struct offer *offer;

	if (event != NEIGHBOR_LEFT)
		return;
	list_for_each(offer, &policies->background.offers, member) {
		offer->awaited &= ~BIT(slot);
		context_wake_at(policies->context, now_us);
	}
}

void offers_report(struct link *offerer, const struct pull *pull, bool has_ended, uint64_t now_us)
{
	struct buffer *out = context_compose(offerer->context);

	put_varint(out, pull->offer_id);
	put_varint(out, !has_ended              ? REPORT_GOING_ON
	                : pull->parcel.is_whole ? REPORT_DONE
	                                        : REPORT_STOPPED);
	put_varint(out, pull->parcel.from);
	put_varint(out, pull->parcel.features);
	link_send_composed(offerer, FRAME_TAKEN, now_us);
}

static bool take_report(void *owner, struct link *link, struct reader *in, uint64_t now_us)
{
	struct policies *policies = owner;
	uint64_t id = read_varint(in, UINT32_MAX), report = read_varint(in, REPORT_STOPPED);
	uint64_t from = read_varint(in, INT64_MAX), features = read_varint(in, UINT32_MAX);
	struct offer *offer;

	if (!reader_done(in))
		return false;
	list_for_each(offer, &policies->background.offers, member) {
		if (offer->id != id || link->slot == NO_SLOT || !(offer->awaited & BIT(link->slot)))
			continue;
		if (from > offer->parcel.from || offer->chance)
			offer->heard_us = now_us;
		offer->parcel.features =
			MAX(offer->parcel.features, offer->features_before + features);
		offer->parcel.from = MAX(offer->parcel.from, from);
		offer->parcel.is_whole |= report == REPORT_DONE;
		if (report != REPORT_GOING_ON)
			offer->awaited &= ~BIT(link->slot);
		context_wake_at(policies->context, now_us);
	}
	return true;
}

static bool is_taken_in(struct policies *policies, struct box box)
{
	bool is_wanted = true;

	policies_for_each(at, policies, takes_in)
		is_wanted = is_wanted && at->policy->takes_in(policies, box);
	return is_wanted;
}

static bool is_welcome(struct policies *policies, struct link *link, struct parcel *parcel,
                       uint64_t flags, uint64_t chance)
{
	size_t offered = parcel->probes.count, kept = 0;

	if (link->slot == NO_SLOT || policies->background.is_leaving ||
	    (policies->context->settings.handover == HANDOVER_OFF &&
	     parcel->motive != MOTIVE_SEED_SHARE))
		return false;
	vector_for_each(probe, &parcel->probes)
		if ((!(flags & OFFER_REGIONAL) || is_taken_in(policies, *probe)) &&
		    context_draw(policies->context, UINT8_MAX) < chance)
			parcel->probes.at[kept++] = *probe;
	parcel->probes.count = kept;
	return kept || !offered;
}

static bool take_offer(void *owner, struct link *link, struct reader *in, uint64_t now_us)
{
	struct policies *policies = owner;
	struct background_status *status = &policies->background.status;
	struct pull refusal = { .offer_id = (uint32_t)read_varint(in, UINT32_MAX) }, *pull = NULL;
	struct parcel parcel = { (enum motive)read_varint(in, MOTIVE_SEED_SHARE), .until = NEVER };
	uint64_t flags = read_varint(in, UINT32_MAX), chance = read_varint(in, UINT8_MAX);
	bool is_valid;

	parcel.layer = read_u32(in);
	parcel.version = read_varint(in, UINT64_MAX);
	parcel.from = read_varint(in, INT64_MAX);
	parcel.urgent = flags & OFFER_URGENT && parcel.motive == MOTIVE_HANDOVER;
	is_valid = read_boxes(in, &parcel.probes) && reader_done(in) && link->kind == LINK_NEIGHBOR;
	if (is_valid && is_welcome(policies, link, &parcel, flags, chance))
		pull = pull_start(policies, parcel, NULL, now_us);
	else
		vector_free(&parcel.probes);
	++*(pull ? &status->offers_taken : &status->offers_refused);
	if (pull) {
		pull->offerer = link->serial;
		pull->offer_id = refusal.offer_id;
	} else if (is_valid) {
		offers_report(link, &refusal, true, now_us);
	}
	return is_valid;
}

static void start(struct policies *policies)
{
	list_init(&policies->background.offers);
}

static void stop(struct policies *policies)
{
	struct offer *offer;

	list_for_each(offer, &policies->background.offers, member) {
		vector_free(&offer->parcel.probes);
		free(offer);
	}
}

const struct policy policy_offers = {
	.start = start,
	.stop = stop,
	.on_time = on_time,
	.on_neighbor = on_neighbor,
	.link.frames = { [FRAME_OFFER] = take_offer, [FRAME_TAKEN] = take_report },
};
