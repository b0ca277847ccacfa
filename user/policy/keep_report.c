/* What an operator is told of a kept area. */
#include "policy/keep.h"
#include "policy/overviews.h"
#include "policy/policy.h"

enum {
	/* What a feature is taken to cost before any has come: a point with a few fields. */
	GUESSED_FEATURE_BYTES = 100
};

uint64_t tally_total_bytes(const struct kept_tally *tally)
{
	double each = tally->features >= NODE_MAX_ENTRIES
	                      ? (double)tally->bytes / (double)tally->features
	                      : GUESSED_FEATURE_BYTES;

	return tally->bytes + (uint64_t)MIN(tally->lacking * each, (double)(UINT64_MAX / 1024));
}

bool keep_is_current(const struct policies *policies, const struct area_layer *layer)
{
	const struct layer *known = catalog_tagged(policies->catalog, layer->tag);

	return layer->is_whole && known &&
	       (layer->whole == known->versions[0]->head.version ||
	        context_serves(policies->context, known->versions[0]->origin));
}

static enum area_state state_of(const struct policies *policies, const struct area_layer *layer)
{
	const struct layer *known = catalog_tagged(policies->catalog, layer->tag);

	if (layer->needed_bytes)
		return AREA_NO_ROOM;
	if (keep_is_current(policies, layer))
		return AREA_KEPT;
	return known && routes_hops(policies->peers, known->versions[0]->origin) != NO_ROUTE &&
	                       policies->context->settings.background_rate &&
	                       !disk_is_failing(policies->disk)
	               ? AREA_FETCHING
	               : AREA_WAITING;
}

struct area_report keep_report(const struct policies *policies, const struct area *area,
                               uint64_t now_us)
{
	const struct kept_areas *kept = kept_areas_of(policies);
	bool is_whole = area->is_accepted;
	struct area_report report = { area->layers.count ? AREA_KEPT : AREA_WAITING,
		                      .is_current = is_whole,
		                      .is_saved = is_whole && disk_is_durable(policies->disk),
		                      .seconds_left = -1 };
	double lacking = 0;

	vector_for_each(layer, &area->layers) {
		const struct kept_tally *wanted = layer->target ? &layer->coming : &layer->held;
		const struct kept_tally *best = layer->is_whole || layer->held.bytes > wanted->bytes
		                                        ? &layer->held
		                                        : wanted;
		enum area_state state = state_of(policies, layer);
		struct overviews_report overviews = overviews_report(policies, area, layer);

		state = MIN(state, overviews.state);
		is_whole &= overviews.has_some_version;
		report.is_current &= overviews.state == AREA_KEPT;
		report.is_saved &= overviews.has_some_version;
		report.state = MIN(report.state, state);
		is_whole &= layer->is_whole;
		report.is_current &= keep_is_current(policies, layer);
		report.is_saved &= layer->is_whole;
		report.bytes += best->bytes;
		report.features += best->features;
		if (layer->needed_bytes && !layer->whole)
			lacking += (double)layer->coming.features + layer->coming.lacking;
		lacking += layer->is_whole ? 0 : MAX(best->lacking, 1);
		report.fetched_bytes += wanted->bytes;
		report.total_bytes +=
			layer->needed_bytes ? layer->needed_bytes : tally_total_bytes(wanted);
	}
	if (report.state == AREA_KEPT && !area->is_accepted)
		report.state = AREA_WAITING;
	if (report.state == AREA_KEPT && keep_is_unsaved(kept))
		report.state = AREA_SAVING;
	report.share =
		is_whole ? 1
			 : MIN((double)report.features / MAX((double)report.features + lacking, 1),
	                       0.999);
	if (report.state > AREA_FETCHING)
		report.seconds_left = 0;
	else if (report.state == AREA_FETCHING && area->fetching_since_us &&
	         report.fetched_bytes > area->bytes_at_start)
		report.seconds_left = (double)(now_us - area->fetching_since_us) / SECOND_US *
		                      (double)(report.total_bytes - report.fetched_bytes) /
		                      (double)(report.fetched_bytes - area->bytes_at_start);
	return report;
}
