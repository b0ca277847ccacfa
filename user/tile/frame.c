#include "tile/frame.h"

static double latitude_at(const struct frame *frame, double world_y)
{
	if (world_y <= 0 || world_y >= frame->world)
		return world_y <= 0 ? 91 : -91; /* data may overshoot a pole a little */
	return atan(sinh(M_PI * (1 - 2 * world_y / frame->world))) * 180 / M_PI;
}

void frame_init(struct frame *frame, struct tile_address address)
{
	double left = (double)address.x * TILE_EXTENT - TILE_BUFFER;
	double top = (double)address.y * TILE_EXTENT - TILE_BUFFER;
	double side = TILE_EXTENT + 2 * TILE_BUFFER;

	frame->address = address;
	frame->world = ldexp(TILE_EXTENT, (int)address.z);
	frame->bounds =
		(struct rect){ left / frame->world * 360 - 180, latitude_at(frame, top + side),
		               (left + side) / frame->world * 360 - 180, latitude_at(frame, top) };
	window_init(&frame->window, frame->bounds);
}

struct spot frame_project(const struct frame *frame, struct point point)
{
	double lat = CLAMP(point.lat, -TILE_MAX_LATITUDE, TILE_MAX_LATITUDE);
	double down = 0.5 - atanh(sin(lat * M_PI / 180)) / (2 * M_PI);

	return (struct spot){
		(point.lon + 180) / 360 * frame->world - (double)frame->address.x * TILE_EXTENT,
		CLAMP(down, 0, 1) * frame->world - (double)frame->address.y * TILE_EXTENT
	};
}
