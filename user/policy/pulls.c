/* Runs the pulls of background.h, a batch at a time, within --background-rate. */
#include "geo/window.h"
#include "policy/policy.h"

/* Unused --background-rate accumulates for up to this long. */
#define BURST_US (4 * SECOND_US)
#define YIELD_US (50 * MILLISECOND_US)

enum {
	/* Kept small, since a user's query may be queued behind one batch on a link. */
	BATCH_BYTES = 32 * KIB
};

bool probes_add_window(struct boxes *probes, struct rect window)
{
	struct window parts;
	bool added = probes->count + WINDOW_MAX_PARTS <= JOIN_MAX_PROBES;

	window_init(&parts, window);
	for (unsigned i = 0; added && i < parts.count; i++)
		added = vector_push(probes, parts.boxes[i]);
	return added;
}

bool background_may_go(const struct policies *policies, uint64_t now_us)
{
	return policies->context->settings.background_rate &&
	       policies->background.paid_until_us <= now_us + BURST_US;
}

void background_charge(struct policies *policies, uint64_t bytes, uint64_t now_us)
{
	struct background *background = &policies->background;

	background->status.bytes += bytes;
	background->paid_until_us =
		MAX(background->paid_until_us, now_us) +
		bytes * SECOND_US / MAX(policies->context->settings.background_rate, 1);
}

struct pull *pull_start(struct policies *policies, struct parcel parcel, parcel_fn *on_end,
                        uint64_t now_us)
{
	struct background *background = &policies->background;
	bool may =
		background->status.pulls < MAX_PULLS && policies->context->settings.background_rate;
	struct pull *pull = may ? malloc(sizeof(*pull)) : NULL;

	if (!pull) {
		vector_free(&parcel.probes);
		return NULL;
	}
	*pull = (struct pull){
		.parcel = parcel, .room_bytes = SIZE_MAX, on_end, .moved_us = now_us
	};
	list_append(parcel.urgent ? background->pulls.next : &background->pulls, &pull->member);
	background->status.pulls++;
	context_wake_at(policies->context, now_us);
	return pull;
}

static struct link *offerer_of(const struct policies *policies, const struct pull *pull)
{
	for (unsigned slot = 0; pull->offerer && slot < MAX_NEIGHBORS; slot++)
		if (policies->peers->neighbors[slot] &&
		    policies->peers->neighbors[slot]->serial == pull->offerer)
			return policies->peers->neighbors[slot];
	return NULL;
}

static void end(struct policies *policies, struct pull *pull, uint64_t now_us)
{
	struct link *offerer = offerer_of(policies, pull);

	list_remove(&pull->member);
	policies->background.status.pulls--;
	if (offerer)
		offers_report(offerer, pull, true, now_us);
	/* What an operator has been told is seeded must survive a kill. */
	if (pull->parcel.motive == MOTIVE_SEED || pull->parcel.motive == MOTIVE_SEED_SHARE)
		disk_commit(policies->disk, now_us);
	if (pull->on_end)
		pull->on_end(policies, &pull->parcel, now_us);
	vector_free(&pull->parcel.probes);
	free(pull);
}

static bool is_from_offerer(const struct parcel *parcel)
{
	return parcel->motive == MOTIVE_HANDOVER || parcel->motive == MOTIVE_REFRESH;
}

/*
 * Advances the pull past the results that were cached, and returns whether there is room for more.
 * In a hand-over or refresh, an uncached feature over a quarter of the cache is skipped.
 */
static bool count_results(struct policies *policies, struct pull *pull, const struct answer *answer,
                          size_t count)
{
	struct parcel *parcel = &pull->parcel;

	for (size_t i = 0; i < count; i++) {
		const struct result *at = &answer->results[i];
		size_t cost = cache_cost(at->item);

		if (!cache_find_item(policies->cache, parcel->layer, at->item).node &&
		    (cost <= policies->cache->occupancy.limit / 4 || !is_from_offerer(parcel))) {
			parcel->uncached_bytes = cost;
			return false;
		}
		policies->background.status.features[parcel->motive] +=
			at->provenance != FROM_LOCAL;
		if (at->provenance != FROM_LOCAL || parcel->motive == MOTIVE_SEED)
			pull->room_bytes -= MIN(cache_cost_with_leaf(at->item), pull->room_bytes);
		parcel->features++;
		parcel->from = at->key + 1;
	}
	return pull->room_bytes;
}

static void on_answer(void *context, const struct answer *answer, uint64_t now_us)
{
	struct policies *policies = context;
	struct pull *pull = policies->background.running;
	/*
	 * An offerer may hold only part of the parcel. From any other source, a gap is a failure.
	 */
	bool is_good = answer->state == ANSWER_COMPLETE ||
	               (answer->state == ANSWER_INCOMPLETE && is_from_offerer(&pull->parcel));
	uint64_t features = pull->parcel.features + answer->count;
	bool has_room =
		count_results(policies, pull, answer, is_good ? answer->count : answer->proven);
	struct link *offerer = offerer_of(policies, pull);

	policies->background.running = NULL;
	background_charge(policies, answer->byte_hops, now_us);
	context_wake_at(policies->context, now_us + 1);
	pull->moved_us = now_us;
	pull->parcel.is_whole = is_good && !answer->more && pull->parcel.features == features;
	pull->parcel.is_cut_off = !is_good && has_room && answer->state == ANSWER_INCOMPLETE;
	if (!is_good || !has_room || !answer->more)
		end(policies, pull, now_us);
	else if (offerer)
		offers_report(offerer, pull, false, now_us);
	/* Pulls take turns, so that other offers do not time out behind a long pull. */
	if (is_good && has_room && answer->more && !pull->parcel.urgent)
		list_move_to_end(&policies->background.pulls, &pull->member);
}

static size_t room_for(const struct policies *policies, const struct pull *pull)
{
	size_t room = pull->parcel.motive == MOTIVE_SEED     ? SIZE_MAX
	              : pull->parcel.motive == MOTIVE_TOP_UP ? cache_free_bytes(policies->cache)
	                                                     : cache_room_to_adopt(policies->cache);

	return MIN(room, pull->room_bytes);
}

static void run(struct policies *policies, struct pull *pull, uint64_t now_us)
{
	const struct parcel *parcel = &pull->parcel;
	const struct link *offerer = offerer_of(policies, pull);
	bool is_prefetch = parcel->motive == MOTIVE_PREFETCH;
	/* Budget half the room: cached items have overhead, and index nodes need room too. */
	struct background_terms terms = {
		.budget_bytes = MIN(room_for(policies, pull) / 2,
		                    parcel->urgent ? BATCH_MAX_BYTES : BATCH_BYTES),
		.arrival = parcel->motive == MOTIVE_SEED ? ARRIVAL_ASKED
		           : is_prefetch                 ? ARRIVAL_PREFETCHED
		                                         : ARRIVAL_ADOPTED,
		.only = offerer && is_from_offerer(parcel) ? BIT(offerer->slot) : 0,
		.skips_held =
			parcel->motive == MOTIVE_TOP_UP ||
			(is_prefetch && policies->context->settings.prefetch == PREFETCH_POPULAR),
	};
	struct search_request request = { catalog_version(policies->catalog, parcel->layer,
		                                          parcel->version),
		                          { .from.key = parcel->from,
		                            .until = parcel->until,
		                            .limit = BATCH_MAX_FEATURES,
		                            .probe_count = (uint32_t)parcel->probes.count,
		                            .probes = parcel->probes.at },
		                          .on_answer = on_answer,
		                          .context = policies,
		                          .background = &terms };
	const struct answer *answer;
	struct search *waiting;

	if (!request.version || !terms.budget_bytes || (pull->offerer && !offerer) ||
	    policies->background.is_leaving) {
		end(policies, pull, now_us);
		context_wake_at(policies->context, now_us + 1);
		return;
	}
	policies->background.running = pull;
	answer = search_start(policies->searches, &request, &waiting, now_us);
	if (answer)
		on_answer(policies, answer, now_us);
}

static void on_time(struct policies *policies, uint64_t now_us)
{
	struct background *background = &policies->background;
	struct pull *pull;

	list_for_each(pull, &background->pulls, member) {
		if (pull != background->running && pull->offerer &&
		    now_us >= pull->moved_us + OFFER_PATIENCE_US) {
			end(policies, pull, now_us);
			context_wake_at(policies->context, now_us);
			return;
		}
	}
	if (background->running || list_empty(&background->pulls))
		return;
	pull = list_first(&background->pulls, struct pull, member);
	if (!pull->parcel.urgent && !background_may_go(policies, now_us))
		context_wake_at(policies->context, background->paid_until_us - BURST_US);
	else if (!pull->parcel.urgent && searches_in_foreground(policies->searches))
		context_wake_at(policies->context, now_us + YIELD_US);
	else
		run(policies, pull, now_us);
}

static void start(struct policies *policies)
{
	list_init(&policies->background.pulls);
}

static void stop(struct policies *policies)
{
	struct pull *pull;

	list_for_each(pull, &policies->background.pulls, member) {
		vector_free(&pull->parcel.probes);
		free(pull);
	}
}

static void report(const struct policies *policies, struct policy_status *status)
{
	status->background = policies->background.status;
	status->adopted_bytes = policies->cache->adopted_bytes;
}

const struct policy policy_pulls = {
	.start = start,
	.stop = stop,
	.on_time = on_time,
	.report = report,
};
