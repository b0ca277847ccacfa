#include "geo/window.h"

#include "geo/orient.h"
#include "geo/shape.h"

static void add_part(struct window *window, struct rect bbox, double west, double east)
{
	struct rect part = { MAX(west, -LONGITUDE_MAX), MAX(bbox.south, -91),
		             MIN(east, LONGITUDE_MAX), MIN(bbox.north, 91) };

	if (rect_is_empty(part))
		return;
	window->parts[window->count] = part;
	window->boxes[window->count++] = box_around(part);
}

static void add_side(struct window *window, struct rect bbox, double west, double east)
{
	const double past_180 = 0x1.6800000000001p+7;

	add_part(window, bbox, west, east);
	add_part(window, bbox, MAX(west + 360, past_180), east + 360);
	add_part(window, bbox, west - 360, MIN(east - 360, -past_180));
}

void window_init(struct window *window, struct rect bbox)
{
	double west = longitude_wrap(bbox.west), east = longitude_wrap(bbox.east);

	window->count = 0;
	if (bbox.east - bbox.west >= 360) {
		add_part(window, bbox, -LONGITUDE_MAX, LONGITUDE_MAX);
	} else if (west <= east) {
		add_side(window, bbox, west, east);
	} else {
		add_side(window, bbox, west, 180);
		add_side(window, bbox, -180, east);
	}
}

void window_narrow(struct window *window, struct box extent)
{
	unsigned kept = 0;

	for (unsigned i = 0; i < window->count; i++) {
		if (!box_meets(window->boxes[i], extent))
			continue;
		window->parts[kept] = window->parts[i];
		window->boxes[kept++] = window->boxes[i];
	}
	window->count = kept;
}

bool window_covers_box(const struct window *window, struct box box)
{
	struct rect rect = box_to_rect(box);

	for (unsigned i = 0; i < window->count && !box_is_empty(box); i++) {
		const struct rect *part = &window->parts[i];

		if (part->west <= rect.west && part->east >= rect.east &&
		    part->south <= rect.south && part->north >= rect.north)
			return true;
	}
	return false;
}

struct meeting {
	struct shape_visitor visitor;
	const struct window *window;
	uint32_t enclosed; /* the parts whose corner is inside the rings read so far */
};

static bool meet_edge(struct shape_visitor *visitor, struct point a, struct point b, bool in_ring)
{
	struct meeting *meeting = container_of(visitor, struct meeting, visitor);

	for (unsigned i = 0; i < meeting->window->count; i++) {
		struct rect part = meeting->window->parts[i];

		if (edge_meets_rect(a, b, part))
			return true;
		if (in_ring && edge_crosses_ray(a, b, (struct point){ part.west, part.south }))
			meeting->enclosed ^= BIT(i);
	}
	return false;
}

/* A part that no edge touches is wholly inside the polygon or wholly outside. */
static bool meet_interior(struct shape_visitor *visitor)
{
	return container_of(visitor, struct meeting, visitor)->enclosed;
}

bool window_meets_shape(const struct window *window, struct bytes geometry)
{
	struct meeting meeting = { { meet_edge, meet_interior }, window, 0 };

	return shape_scan(geometry, &meeting.visitor) == SHAPE_STOPPED;
}

static double overlap(int32_t low, int32_t high, int32_t from, int32_t to)
{
	return ((double)MIN(high, to) - MAX(low, from) + 1) / ((double)high - low + 1);
}

double window_share_of_box(const struct window *window, struct box box)
{
	double share = 0;

	for (const struct box *part = window->boxes; part < window->boxes + window->count; part++)
		if (box_meets(*part, box))
			share += overlap(box.west, box.east, part->west, part->east) *
			         overlap(box.south, box.north, part->south, part->north);
	return MIN(share, 1);
}
