/* An area that a gateway reports as kept must be there after a kill, with nobody to ask. */
#include "policy/keep.h"
#include "scenarios/chaos.h"
#include "search/search.h"
#include "sim/trial.h"

#define NAME "camp"

static struct rect area_of(const struct station *station)
{
	double from_m = 40 * (double)(station - station->world->stations);

	return rect_between(point_at((struct spot){ from_m, from_m }),
	                    point_at((struct spot){ from_m + 500, from_m + 500 }));
}

void kept_area_add(struct station *station)
{
	if (!station->shelf || chaos_of(station)->roomy)
		return;
	must(keep_add(mesh_policies(station->mesh), NAME, area_of(station), TILE_MAX_ZOOM, NULL, 0,
	              station_now_us(station)));
	station_poll(station);
}

uint64_t kept_area_reported(struct station *station)
{
	const struct policies *policies = mesh_policies(station->mesh);
	const struct area *area = keep_find(kept_areas_of(policies), NAME, false);
	struct area_report report = { 0 };

	if (area)
		report = keep_report(policies, area, station_now_us(station));
	return report.share == 1 && report.is_saved ? area->layers.at[0].whole : 0;
}

struct reading {
	const struct history *history;
	struct truth got;
	struct position next;
	bool is_sound, more;
	struct search *search;
};

static void on_answer(void *context, const struct answer *answer, uint64_t now_us)
{
	struct reading *reading = context;

	reading->search = NULL;
	reading->is_sound &= answer->state == ANSWER_COMPLETE;
	reading->more = answer->more;
	reading->next = answer->next;
	for (size_t i = 0; i < answer->count; i++) {
		const struct item *item = answer->results[i].item;

		reading->is_sound &= bytes_equal(
			item_text(item), dataset_body(&reading->history->dataset, item->id));
		must(vector_push(&reading->got.ids, item->id));
	}
}

/* No time passes, so only the gateway's own disk can reply. */
static bool is_answered(struct station *station, const struct version *version)
{
	struct chaos *chaos = chaos_of(station);
	struct reading reading = { &chaos->history, .is_sound = true, .more = true };
	struct query query = {
		.has_window = true, .window = area_of(station), .until = NEVER, .limit = UINT32_MAX
	};
	struct search_request request = { version, query, .on_answer = on_answer,
		                          .context = &reading };
	uint64_t now_us = station_now_us(station);

	history_answer(&chaos->history, version->head.version, &query, &chaos->truth);
	while (reading.is_sound && reading.more) {
		const struct answer *answer;

		request.query.from = reading.next;
		answer = search_start(mesh_searches(station->mesh), &request, &reading.search,
		                      now_us);
		if (answer)
			on_answer(&reading, answer, now_us);
		drive_finish(station);
		if (reading.search) {
			search_cancel(reading.search, now_us);
			reading.is_sound = false;
		}
	}
	reading.is_sound &= answer_is_right(&query, &reading.got, &chaos->truth, true);
	vector_free(&reading.got.ids);
	return reading.is_sound;
}

void kept_area_check(struct station *station, uint64_t reported)
{
	struct chaos *chaos = chaos_of(station);
	bool is_there = false;

	for (uint64_t number = reported; !is_there && number <= chaos->history.head.version;
	     number++) {
		const struct layer *layer =
			catalog_named(mesh_catalog(station->mesh), LITERAL(DATASET_LAYER));
		const struct version *version = layer ? layer_version(layer, number) : NULL;

		is_there = version && is_answered(station, version);
	}
	chaos->tallies.of[TALLY_KEPT_AREAS_CHECKED]++;
	chaos->tallies.of[TALLY_KEPT_AREAS_LOST] +=
		!is_there || !keep_find(kept_areas_of(mesh_policies(station->mesh)), NAME, false);
}
