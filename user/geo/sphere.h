/* Great-circle distances from one place, in metres, on a sphere of the Earth's mean radius. */
#pragma once

#include "base/bytes.h"
#include "geo/box.h"

#define EARTH_RADIUS_M 6371008.8
#define DEGREE (M_PI / 180)

struct vantage {
	struct point at;
	double sin_lat, cos_lat;
};

struct vantage vantage_at(struct point point);

double distance_to_point_m(const struct vantage *from, struct point to);

/* To the nearest and to the farthest point of a rectangle that is not empty. */
double distance_to_rect_m(const struct vantage *from, struct rect rect);
double distance_across_rect_m(const struct vantage *from, struct rect rect);

/* Never above distance_to_rect_m(), and close to it nearby. Takes no trigonometry. */
double distance_floor_m(const struct vantage *from, struct rect rect);

/* The same, between the nearest points of two rectangles. */
double distance_floor_between_m(struct rect a, struct rect b);

/* A window, as window_init() takes it, that holds every place within `metres` of the rectangle. */
struct rect rect_grown(struct rect rect, double metres);

/* To the nearest point of an edge that is straight in longitude and latitude. */
double distance_to_edge_m(const struct vantage *from, struct point a, struct point b);

/* To the nearest point of a geometry as shape.h reads it: 0 inside, INFINITY if it is empty. */
double distance_to_shape_m(const struct vantage *from, struct bytes geometry);
