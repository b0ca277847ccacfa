#include "geo/mgrs.h"

#include <stdio.h>

#include "geo/sphere.h"

#define EQUATOR_M 6378137.0
#define FLATTENING (1 / 298.257223563)
#define ECCENTRICITY sqrt(FLATTENING *(2 - FLATTENING))
/* The third flattening, in whose powers Krüger's series run. Three terms are good to a millimetre.
 */
#define N (FLATTENING / (2 - FLATTENING))
#define UTM_RADIUS_M (0.9996 * EQUATOR_M / (1 + N) * (1 + N * N / 4 + N * N * N * N / 64))
#define UPS_RADIUS_M                                                                               \
	(0.994 * 2 * EQUATOR_M /                                                                   \
	 sqrt(pow(1 + ECCENTRICITY, 1 + ECCENTRICITY) * pow(1 - ECCENTRICITY, 1 - ECCENTRICITY)))
#define UTM_MIDDLE_M 5e5
#define UTM_SOUTH_EQUATOR_M 1e7
#define UPS_POLE_M 2e6

static double isometric_latitude(double lat)
{
	return asinh(tan(lat * DEGREE)) - ECCENTRICITY * atanh(ECCENTRICITY * sin(lat * DEGREE));
}

static double latitude_of(double isometric)
{
	double lat = 0;

	for (int i = 0; i < 7; i++)
		lat = atan(sinh(isometric + ECCENTRICITY * atanh(ECCENTRICITY * sin(lat))));
	return lat / DEGREE;
}

struct plane {
	double north, east;
};

static struct plane add_series(struct plane at, const double terms[3])
{
	struct plane sum = at;

	for (int j = 1; j <= 3; j++) {
		sum.north += terms[j - 1] * sin(2 * j * at.north) * cosh(2 * j * at.east);
		sum.east += terms[j - 1] * cos(2 * j * at.north) * sinh(2 * j * at.east);
	}
	return sum;
}

static double meridian_of(unsigned zone)
{
	return zone * 6.0 - 183;
}

struct grid_point grid_point_in(struct point place, struct grid_point frame)
{
	static const double terms[] = { N / 2 - 2 * N * N / 3 + 5 * N * N * N / 16,
		                        13 * N * N / 48 - 3 * N * N * N / 5, 61 * N * N * N / 240 };
	double turn = (place.lon - meridian_of(frame.zone)) * DEGREE;
	double isometric = isometric_latitude(place.lat), side = frame.is_north ? 1 : -1;
	struct plane at;

	if (!frame.zone) {
		double radius = UPS_RADIUS_M * exp(-side * isometric);

		frame.easting = UPS_POLE_M + radius * sin(place.lon * DEGREE);
		frame.northing = UPS_POLE_M - side * radius * cos(place.lon * DEGREE);
		return frame;
	}
	at = add_series((struct plane){ atan2(sinh(isometric), cos(turn)),
	                                atanh(sin(turn) / cosh(isometric)) },
	                terms);
	frame.easting = UTM_MIDDLE_M + UTM_RADIUS_M * at.east;
	frame.northing = (frame.is_north ? 0 : UTM_SOUTH_EQUATOR_M) + UTM_RADIUS_M * at.north;
	return frame;
}

struct point grid_place(struct grid_point at)
{
	static const double terms[] = { -(N / 2 - 2 * N * N / 3 + 37 * N * N * N / 96),
		                        -(N * N / 48 + N * N * N / 15), -17 * N * N * N / 480 };
	double side = at.is_north ? 1 : -1;
	struct plane on;

	if (!at.zone) {
		on = (struct plane){ side * (UPS_POLE_M - at.northing), at.easting - UPS_POLE_M };
		return (struct point){ atan2(on.east, on.north) / DEGREE,
			               side * latitude_of(
						      -log(fmax(hypot(on.east, on.north), 1e-9) /
			                                   UPS_RADIUS_M)) };
	}
	on = add_series((struct plane){ (at.northing - (at.is_north ? 0 : UTM_SOUTH_EQUATOR_M)) /
	                                        UTM_RADIUS_M,
	                                (at.easting - UTM_MIDDLE_M) / UTM_RADIUS_M },
	                terms);
	return (struct point){ meridian_of(at.zone) + atan2(sinh(on.east), cos(on.north)) / DEGREE,
		               latitude_of(atanh(sin(on.north) / cosh(on.east))) };
}

/* Zones are wider in south-western Norway and on Svalbard. */
static uint8_t zone_at(struct point place)
{
	double lon = longitude_wrap(place.lon);

	if (place.lat < -80 || place.lat >= 84)
		return 0;
	if (place.lat >= 56 && place.lat < 64 && lon >= 3 && lon < 6)
		return 32;
	if (place.lat >= 72 && lon >= 0 && lon < 42)
		return (uint8_t)(31 + 2 * (int)((lon + 3) / 12));
	return (uint8_t)((int)((lon + 180) / 6) % 60 + 1);
}

struct grid_point grid_point_at(struct point place)
{
	return grid_point_in(place, (struct grid_point){ zone_at(place), place.lat >= 0 });
}

static char letter(const char *letters, int count, int index)
{
	return letters[(index % count + count) % count];
}

static int name_large_square(char *name, size_t size, struct grid_point at, double lat)
{
	static const char letters[] = "ABCDEFGHJKLMNPQRSTUVWXYZ";
	int column = (int)(at.easting / 1e5), row = (int)(at.northing / 1e5);

	if (!at.zone)
		return snprintf(name, size, "%c%c%c", "ABYZ"[2 * at.is_north + (column >= 20)],
		                letter("ABCFGHJKLPQRSTUXYZ", 18, column - 20),
		                letter(letters, 24, row - (at.is_north ? 13 : 8)));
	return snprintf(name, size, "%02u%c%c%c", at.zone,
	                letter(letters + 2, 20, MIN((int)((lat + 80) / 8), 19)),
	                letter(letters, 24, (at.zone - 1) * 8 + column - 1),
	                letter(letters, 20, row + (at.zone % 2 ? 0 : 5)));
}

struct square square_at(struct point place, unsigned side_m)
{
	struct square square = { grid_point_at(place), RECT_EMPTY };
	struct grid_point *corner = &square.corner;
	int used = name_large_square(square.name, sizeof(square.name), *corner, place.lat);

	corner->easting = floor(corner->easting / side_m) * side_m;
	corner->northing = floor(corner->northing / side_m) * side_m;
	for (unsigned axis = 0; axis < 2; axis++)
		for (unsigned unit = 10000; unit && unit >= side_m; unit /= 10)
			square.name[used++] =
				(char)('0' + (unsigned)(axis ? corner->northing : corner->easting) /
			                             unit % 10);
	for (unsigned i = 0; i < 4; i++) {
		struct point at = grid_place((struct grid_point){
			corner->zone, corner->is_north, corner->easting + (i & 1 ? side_m : 0),
			corner->northing + (i & 2 ? side_m : 0) });

		at.lon = place.lon + longitude_wrap(at.lon - place.lon);
		square.bounds = rect_union(square.bounds, rect_between(at, at));
	}
	return square;
}
