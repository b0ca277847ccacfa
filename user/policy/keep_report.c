/* What an operator is told of a kept area. */
#include "policy/keep.h"
#include "policy/policy.h"

static enum area_state state_of(const struct policies *policies, const struct area_layer *layer)
{
	if (layer->needed_bytes)
		return AREA_NO_ROOM;
	if (!layer->is_current)
		return layer->target && layer->was_in_reach &&
		                       policies->context->settings.background_rate
		               ? AREA_FETCHING
		               : AREA_WAITING;
	return kept_areas_of(policies)->has_disk && layer->saved != layer->whole ? AREA_SAVING
	                                                                         : AREA_KEPT;
}

struct area_report keep_report(const struct policies *policies, const struct area *area,
                               uint64_t now_us)
{
	const struct kept_areas *kept = kept_areas_of(policies);
	bool is_whole = area->is_accepted;
	struct area_report report = { area->layers.count ? AREA_KEPT : AREA_WAITING,
		                      .is_current = is_whole,
		                      .is_saved = is_whole && kept->has_disk, .seconds_left = -1 };
	double lacking = 0;

	vector_for_each(layer, &area->layers) {
		const struct tally *wanted = layer->target ? &layer->coming : &layer->held;
		const struct tally *best = layer->is_whole || layer->held.bytes > wanted->bytes
		                                   ? &layer->held
		                                   : wanted;
		enum area_state state = state_of(policies, layer);

		report.state = MIN(report.state, state);
		is_whole &= layer->is_whole;
		report.is_current &= layer->is_current;
		report.is_saved &= layer->is_whole && (layer->saved || !layer->whole);
		report.bytes += best->bytes - best->unpinned_bytes;
		report.features += best->features;
		lacking += layer->is_whole ? 0 : MAX(best->lacking, 1);
		report.fetched_bytes += wanted->bytes;
		report.total_bytes +=
			layer->needed_bytes ? layer->needed_bytes : tally_total_bytes(wanted);
	}
	if (report.state == AREA_KEPT && !area->is_accepted)
		report.state = AREA_WAITING;
	if (report.state == AREA_KEPT && kept->has_disk && kept->is_unsaved)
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
