#include "policy/prefetch.h"
#include "geo/sphere.h"

#define BANDWIDTH_M 1.0 /* of the Gaussian kernel */
/* Below this volume prefetch does not pay, and stops for IDLE_PERIODS. */
#define LEAST_VOLUME 0.05

enum {
	PERIOD_QUERIES = 16,
	IDLE_PERIODS = 16,
	POPULAR_USES = 2,
	MOST_COMPARED = 16,
	MOST_PROBES = 32,
};

void prefetch_init(struct prefetch *prefetch)
{
	*prefetch = (struct prefetch){ .volume = 1 };
}

/* The closed form of Wang, Daudjee and Özsu's kernel estimate. */
double prefetch_tau_m(const struct policies *policies)
{
	double sum_mm = 0, count = 0;

	for (unsigned slot = 0; slot <= MAX_NEIGHBORS; slot++) {
		const struct distance_history *history =
			slot == MAX_NEIGHBORS ? &prefetch_of(policies)->history
			: policies->peers->neighbors[slot]
				? history_of(policies, policies->peers->neighbors[slot])
				: NULL;

		if (history) {
			sum_mm += (double)(history->mean_mm * history->count);
			count += (double)history->count;
		}
	}
	return count > 0 ? BANDWIDTH_M / sqrt(2 * M_PI) + sum_mm / 1000 / count / 2 : 0;
}

void prefetch_throttle(struct prefetch *prefetch, double utilization, double mean_hops)
{
	double loss = prefetch->last_mean_hops > 0 ? mean_hops / prefetch->last_mean_hops : 1;

	prefetch->last_mean_hops = mean_hops;
	prefetch->volume = fmin(utilization * loss, 1);
	if (prefetch->volume < LEAST_VOLUME) {
		prefetch->volume = 0;
		prefetch->idle_periods = IDLE_PERIODS;
		prefetch->shutdowns++;
	}
}

static struct riders_wanted riders_wanted(struct policies *policies)
{
	struct prefetch *prefetch = prefetch_of(policies);
	size_t room = cache_room_to_adopt(policies->cache) / 2;

	if (!policies->context->settings.prefetch || prefetch->volume == 0 ||
	    !policies->context->settings.background_rate)
		return (struct riders_wanted){ 0 };
	return (struct riders_wanted){ MIN(room, RIDERS_MAX_BYTES),
		                       (uint8_t)(prefetch->volume * UINT8_MAX), prefetch->history };
}

/* A feature is popular if queries here used it repeatedly, or it came from a peer's cache. */
bool prefetch_is_popular(const struct policies *policies, uint32_t layer,
                         const struct sighting *sighting)
{
	const struct usage *usage;

	if (sighting->item->level)
		return false;
	if (policies->context->settings.prefetch == PREFETCH_ALL ||
	    sighting->provenance == FROM_PEERS)
		return true;
	usage = cache_usage(policies->cache, layer, sighting->item);
	return usage && usage->hits >= POPULAR_USES;
}

void prefetch_surround(const struct search *search, const struct sighting *sighting, double tau_m,
                       struct boxes *probes)
{
	struct box box = search_box(search, sighting);

	if (!box_is_empty(box) && probes->count < MOST_PROBES)
		probes_add_window(probes, rect_grown(box_to_rect(box), tau_m));
}

/*
 * Adds a sample to the history: the greatest distance between a result that a neighbor holds and a
 * result that no neighbor held.
 */
static void learn(struct policies *policies, const struct search_report *report,
                  const struct walk *walk)
{
	struct distance_history *history = &prefetch_of(policies)->history;
	struct point places[2][MOST_COMPARED];
	struct holders holders;
	size_t counts[2] = { 0 };
	double most_m = 0;

	view_init_holders(report->view, &holders, policies->cache, policies->context->driver->sat);
	vector_for_each(sighting, &walk->touched) {
		struct lead lead = { .entry = { sighting->item->level
			                                ? BOX_EMPTY
			                                : search_box(report->search, sighting),
			                        sighting->item->id },
			             .parent = sighting->parent,
			             .place = sighting->place };
		struct rect rect = box_to_rect(lead.entry.box);
		bool is_replicated;

		if (rect_is_empty(rect))
			continue;
		is_replicated = sighting->provenance != FROM_ORIGIN &&
		                (sighting->provenance == FROM_PEERS ||
		                 holders_of_lead(&holders, report->task->layer, &lead).held);
		if (counts[is_replicated] < MOST_COMPARED)
			places[is_replicated][counts[is_replicated]++] =
				(struct point){ (rect.west + rect.east) / 2,
				                (rect.south + rect.north) / 2 };
	}
	if (!counts[false] || !counts[true])
		return;
	for (size_t i = 0; i < counts[false]; i++) {
		struct vantage from = vantage_at(places[false][i]);

		for (size_t j = 0; j < counts[true]; j++)
			most_m = fmax(most_m, distance_to_point_m(&from, places[true][j]));
	}
	history->count = MIN(history->count + 1, HISTORY_MAX_SAMPLES);
	history->mean_mm = (history->mean_mm * (history->count - 1) +
	                    (uint64_t)fmin(most_m * 1000, UINT32_MAX)) /
	                   history->count;
}

static void preprocess(struct policies *policies, const struct search_report *report,
                       const struct walk *walk, uint64_t now_us)
{
	const struct layer *layer = catalog_tagged(policies->catalog, report->task->layer);
	struct parcel parcel = { MOTIVE_PREFETCH, report->task->layer, .until = NEVER };
	double tau_m = prefetch_tau_m(policies);
	struct pull *pull;

	if (!layer || tau_m == 0 || policies->background.status.pulls >= MAX_PULLS / 8)
		return;
	vector_for_each(sighting, &walk->touched) {
		struct usage *usage = cache_usage(policies->cache, parcel.layer, sighting->item);

		if (!usage || usage->surrounded ||
		    !prefetch_is_popular(policies, parcel.layer, sighting))
			continue;
		usage->surrounded = true;
		if (context_draw(policies->context, UINT8_MAX) <
		    prefetch_of(policies)->volume * UINT8_MAX)
			prefetch_surround(report->search, sighting, tau_m, &parcel.probes);
	}
	parcel.version = layer->versions[0]->head.version;
	pull = parcel.probes.count ? pull_start(policies, parcel, NULL, now_us) : NULL;
	if (pull)
		pull->room_bytes = 2 * RIDERS_MAX_BYTES;
}

/* Adjusts the volume, unless nothing was prefetched or used: such a period gives no evidence. */
static void end_period(struct policies *policies)
{
	struct prefetch *prefetch = prefetch_of(policies);

	if (prefetch->idle_periods)
		prefetch->volume = --prefetch->idle_periods ? 0 : 1;
	else if (prefetch->utilized || policies->cache->prefetched > prefetch->fetched_before)
		prefetch_throttle(prefetch, (double)prefetch->utilized / PERIOD_QUERIES,
		                  (double)prefetch->hops / PERIOD_QUERIES);
	prefetch->fetched_before = policies->cache->prefetched;
	prefetch->queries = prefetch->utilized = 0;
	prefetch->hops = 0;
}

/* Runs before the cache counts the use, so prefetched results are still ARRIVAL_PREFETCHED. */
static void count_query(struct policies *policies, const struct search_report *report,
                        const struct walk *walk)
{
	struct prefetch *prefetch = prefetch_of(policies);
	unsigned farthest = FROM_LOCAL, hops = routes_hops(policies->peers, report->task->origin);
	bool is_utilized = false;

	vector_for_each(result, &walk->results) {
		const struct usage *usage =
			cache_usage(policies->cache, report->task->layer, result->item);

		is_utilized |= usage && usage->arrival == ARRIVAL_PREFETCHED;
		farthest = MAX(farthest, result->provenance);
	}
	prefetch->utilized += is_utilized;
	prefetch->hops += farthest == FROM_ORIGIN
	                          ? MIN(hops, MAX_HOPS) + policies->context->settings.uplink_weight
	                          : farthest;
	if (++prefetch->queries == PERIOD_QUERIES)
		end_period(policies);
}

static void on_used(struct policies *policies, const struct search_report *report,
                    const struct walk *walk, uint64_t now_us)
{
	if (!policies->context->settings.prefetch ||
	    context_serves(policies->context, report->task->origin))
		return;
	if (!report->asker && report->has_waited)
		learn(policies, report, walk);
	if (policies->context->settings.prefetch == PREFETCH_POPULAR &&
	    (!report->asker || !report->task->forward))
		count_query(policies, report, walk);
	if (prefetch_of(policies)->volume > 0)
		preprocess(policies, report, walk, now_us);
}

static void start(struct policies *policies)
{
	prefetch_init(prefetch_of(policies));
}

static void report_status(const struct policies *policies, struct policy_status *status)
{
	const struct prefetch *prefetch = prefetch_of(policies);

	status->tau_m = prefetch_tau_m(policies);
	status->volume = policies->context->settings.prefetch ? prefetch->volume : 0;
	status->prefetched = policies->cache->prefetched;
	status->prefetched_used = policies->cache->prefetched_used;
	status->riders_sent = prefetch->riders_sent;
	status->shutdowns = prefetch->shutdowns;
}

const struct policy policy_prefetch = {
	.state_bytes = sizeof(struct prefetch),
	.start = start,
	.on_used = on_used,
	.add_riders = riders_send,
	.riders_wanted = riders_wanted,
	.report = report_status,
	.link = { sizeof(struct distance_history), .frames[FRAME_RIDERS] = riders_take },
};
