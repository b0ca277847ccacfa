/* What a geofence holds, and which geofences a change may concern. */
#include "changes/changes_internal.h"
#include "filter/filter.h"
#include "geo/shape.h"
#include "tree/feature.h"

struct feature_state feature_state_of(struct item *feature)
{
	struct rect bounds;

	if (!feature || !shape_bounds(feature_geometry(item_text(feature)), &bounds))
		bounds = RECT_EMPTY;
	return (struct feature_state){ feature, box_around(bounds) };
}

static bool has_area(const struct geofence *geofence)
{
	return geofence->area.has_window || geofence->area.has_near;
}

void geofence_define(struct geofence *geofence, const struct subscription *subscription)
{
	const struct query *area = &subscription->area;

	geofence->area = *area;
	geofence->filter = subscription->filter;
	geofence->filter_bytes = subscription->filter_text.size;
	if (area->has_near)
		geofence->vantage = vantage_at(area->near);
	if (area->has_window)
		window_init(&geofence->window, area->window);
	else if (area->has_near)
		window_init(&geofence->window, rect_grown(rect_between(area->near, area->near),
		                                          (double)area->until / 1000 + 1));
}

/* Distances are rounded to millimetres, as a nearest query's are, so that the two agree. */
static bool is_in_circle(const struct geofence *geofence, struct bytes geometry)
{
	double metres = distance_to_shape_m(&geofence->vantage, geometry);

	return isfinite(metres) && (uint64_t)(metres * 1000 + 0.5) <= geofence->area.until;
}

static bool holds(const struct geofence *geofence, const struct feature_state *state)
{
	struct bytes text, geometry;

	if (!state->feature ||
	    (has_area(geofence) && !window_meets_box(&geofence->window, state->box)))
		return false;
	text = item_text(state->feature);
	geometry = feature_geometry(text);
	return (!geofence->area.has_window || window_meets_shape(&geofence->window, geometry)) &&
	       (!geofence->area.has_near || is_in_circle(geofence, geometry)) &&
	       (!geofence->filter || filter_matches(geofence->filter, text));
}

enum event_kind geofence_judge(const struct geofence *geofence, const struct change *change)
{
	bool held;

	if (change->layer != geofence->feed->version.layer)
		return EVENT_NONE;
	held = holds(geofence, &change->before);
	if (holds(geofence, &change->after))
		return held ? EVENT_UPDATE : EVENT_ENTER;
	return held ? EVENT_EXIT : EVENT_NONE;
}

bool geofence_is_woken(const struct geofence *geofence)
{
	return geofence->woken_at == geofence->feed->changes->rests;
}

void geofence_wake(struct geofence *geofence)
{
	struct subscriber *subscriber;

	if (geofence_is_woken(geofence))
		return;
	geofence->woken_at = geofence->feed->changes->rests;
	list_for_each(subscriber, &geofence->subscribers, in_geofence)
		list_move_to_end(&geofence->feed->changes->ready, &subscriber->in_queue);
}

static bool add_area(struct area_index *index, struct geofence *geofence)
{
	if (!has_area(geofence))
		return area_index_add(index, BOX_EVERYWHERE, geofence);
	for (unsigned i = 0; i < geofence->window.count; i++)
		if (!area_index_add(index, geofence->window.boxes[i], geofence))
			return false;
	return true;
}

struct area_index *geofences_index(const struct feed *feed, bool with_left_out)
{
	struct area_index *index = area_index_new();
	struct geofence *geofence;

	if (!index)
		return NULL;
	list_for_each(geofence, &feed->geofences, in_feed) {
		if ((with_left_out || !geofence->is_left_out) && !add_area(index, geofence)) {
			area_index_release(index);
			return NULL;
		}
	}
	area_index_finish(index);
	return index;
}

struct area_index *geofences_current_index(struct feed *feed)
{
	if (!feed->index)
		feed->index = geofences_index(feed, true);
	return feed->index;
}

bool geofences_visit(struct feed *feed, struct box one, struct box other,
                     void (*visit)(struct geofence *geofence, void *context), void *context)
{
	const struct area_index *index = geofences_current_index(feed);
	const struct box boxes[] = { one, other };
	uint64_t mark = ++feed->changes->visits;

	for (size_t i = 0; index && i < ARRAY_SIZE(boxes); i++) {
		struct geofence *geofence;

		for (size_t at = 0; (geofence = area_index_next(index, boxes[i], &at));) {
			if (geofence->visit != mark)
				visit(geofence, context);
			geofence->visit = mark;
		}
	}
	return index;
}
