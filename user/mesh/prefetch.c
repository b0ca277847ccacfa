#include "geo/sphere.h"
#include "mesh/core.h"
#include "mesh/signatures.h"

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
double prefetch_tau_m(const struct mesh *mesh)
{
	double sum_mm = 0, count = 0;

	for (unsigned slot = 0; slot <= MAX_NEIGHBORS; slot++) {
		const struct distance_history *history =
			slot == MAX_NEIGHBORS   ? &mesh->prefetch.history
			: mesh->neighbors[slot] ? &mesh->neighbors[slot]->history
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

struct riders_wanted prefetch_wanted(struct mesh *mesh)
{
	size_t room = cache_room_to_adopt(&mesh->cache) / 2;

	if (!mesh->settings.prefetch || mesh->prefetch.volume == 0 ||
	    !mesh->settings.background_rate)
		return (struct riders_wanted){ 0 };
	return (struct riders_wanted){ MIN(room, RIDERS_MAX_BYTES),
		                       (uint8_t)(mesh->prefetch.volume * UINT8_MAX),
		                       mesh->prefetch.history };
}

/* It has been asked for before, here or by the neighbor that it came from. */
bool prefetch_is_popular(const struct mesh *mesh, const struct sighting *sighting)
{
	return !sighting->item->level &&
	       (mesh->settings.prefetch == PREFETCH_ALL || sighting->provenance == FROM_PEERS ||
	        sighting->item->residence.hits >= POPULAR_USES);
}

void prefetch_surround(struct search *search, const struct sighting *sighting, double tau_m,
                       struct boxes *probes)
{
	struct box box = view_box(&search->view, sighting);

	if (!box_is_empty(box) && probes->count < MOST_PROBES)
		probes_add_window(probes, rect_grown(box_to_rect(box), tau_m));
}

/* The greatest distance between a result that a neighbor holds and one that none did. */
static void learn(struct search *search, const struct walk *walk)
{
	struct distance_history *history = &search->mesh->prefetch.history;
	struct point places[2][MOST_COMPARED];
	struct signatures signatures;
	size_t counts[2] = { 0 };
	double most_m = 0;

	signatures_init(&signatures, search->mesh->driver->sat);
	vector_for_each(sighting, &walk->touched) {
		struct rect rect = box_to_rect(
			sighting->item->level ? BOX_EMPTY : view_box(&search->view, sighting));
		bool is_replicated;

		if (rect_is_empty(rect))
			continue;
		is_replicated = sighting->provenance != FROM_ORIGIN &&
		                (sighting->provenance == FROM_PEERS ||
		                 signature_of_child(&signatures, search->task.layer,
		                                    sighting->parent, sighting->place));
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

static void preprocess(struct search *search, const struct walk *walk, uint64_t now_us)
{
	struct mesh *mesh = search->mesh;
	const struct layer *layer = catalog_tagged(&mesh->catalog, search->task.layer);
	struct parcel parcel = { MOTIVE_PREFETCH, search->task.layer, .until = NEVER };
	double tau_m = prefetch_tau_m(mesh);
	struct pull *pull;

	if (!layer || tau_m == 0 || mesh->background.status.pulls >= MAX_PULLS / 8)
		return;
	vector_for_each(sighting, &walk->touched) {
		struct residence *home = &sighting->item->residence;

		if (!home->cached || home->surrounded || !prefetch_is_popular(mesh, sighting))
			continue;
		home->surrounded = true;
		if (mesh_draw(mesh, UINT8_MAX) < mesh->prefetch.volume * UINT8_MAX)
			prefetch_surround(search, sighting, tau_m, &parcel.probes);
	}
	parcel.version = layer->versions[0]->head.version;
	pull = parcel.probes.count ? pull_start(mesh, parcel, NULL, now_us) : NULL;
	if (pull)
		pull->room_bytes = 2 * RIDERS_MAX_BYTES;
}

/* A period in which nothing was prefetched says nothing of what prefetch is worth. */
static void end_period(struct mesh *mesh)
{
	struct prefetch *prefetch = &mesh->prefetch;

	if (prefetch->idle_periods)
		prefetch->volume = --prefetch->idle_periods ? 0 : 1;
	else if (prefetch->utilized || mesh->cache.prefetched > prefetch->fetched_before)
		prefetch_throttle(prefetch, (double)prefetch->utilized / PERIOD_QUERIES,
		                  (double)prefetch->hops / PERIOD_QUERIES);
	prefetch->fetched_before = mesh->cache.prefetched;
	prefetch->queries = prefetch->utilized = 0;
	prefetch->hops = 0;
}

/* The cache has not yet counted the use, so what was prefetched still says so. */
static void count_query(struct search *search, const struct walk *walk)
{
	struct mesh *mesh = search->mesh;
	unsigned farthest = FROM_LOCAL, hops = routes_hops(mesh, search->task.origin);
	bool is_utilized = false;

	vector_for_each(result, &walk->results) {
		is_utilized |= result->item->residence.arrival == ARRIVAL_PREFETCHED;
		farthest = MAX(farthest, result->provenance);
	}
	mesh->prefetch.utilized += is_utilized;
	mesh->prefetch.hops += farthest == FROM_ORIGIN
	                               ? MIN(hops, MAX_HOPS) + mesh->settings.uplink_weight
	                               : farthest;
	if (++mesh->prefetch.queries == PERIOD_QUERIES)
		end_period(mesh);
}

void prefetch_note(struct search *search, const struct walk *walk, uint64_t now_us)
{
	struct mesh *mesh = search->mesh;

	if (mesh_serves(mesh, search->task.origin))
		return;
	if (!search->asker && search->proven_at_once != SIZE_MAX)
		learn(search, walk);
	if (mesh->settings.prefetch == PREFETCH_POPULAR &&
	    (!search->asker || !search->task.forward))
		count_query(search, walk);
	if (mesh->prefetch.volume > 0)
		preprocess(search, walk, now_us);
}
