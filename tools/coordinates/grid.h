/* UTM and MGRS references on WGS 84. The polar grids are not read. */
#pragma once

#include <ogr_srs_api.h>

#include "coordinates/degrees.h"

enum {
	UTM_ZONES = 60
};

struct utm {
	unsigned zone;
	char letter; /* a band of latitude, N or S for a hemisphere, or 0 */
	char side;   /* N or S; 0 if only the letter can tell */
	double easting, northing;
};

/* The projections that have been needed so far. It starts as zeros. */
struct grid {
	OGRCoordinateTransformationH zones[UTM_ZONES];
};

/* Reads "38NNH3559026590" or "38N NH 3559 2659", as the square's south-west corner. */
bool mgrs_read(struct bytes text, struct utm *utm);

/* Reads "38N 535590 226590" or "38 N 535590mE 226590mN". */
bool utm_read(struct bytes text, struct utm *utm);

/* Reads "38", "38N", "Zone 37 South" or "EPSG:32737". */
bool utm_read_zone(struct bytes text, struct utm *utm);

/* Finds the zone in a header such as "Easting (UTM 38N)". */
bool utm_find_zone(struct bytes name, struct utm *utm);

/* N or S; 0 if there is no letter, or it is an S that could be the band north of the equator. */
char utm_side(const struct utm *utm);

/* `side` must be set. */
bool grid_to_degrees(struct grid *grid, const struct utm *utm, double position[AXES]);
void grid_free(struct grid *grid);
