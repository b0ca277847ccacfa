/* What a table's header says about its coordinates. */
#pragma once

#include "coordinates/degrees.h"
#include "coordinates/words.h"

enum {
	NO_COLUMN = -1
};

/* The flags of the same names; NULL for one that was not given. */
struct coordinate_flags {
	const char *lon, *lat, *coordinates, *order, *hemisphere, *degrees;
};

struct geometry_columns {
	int lon, lat;
	int whole;     /* one that holds the whole geometry, as WKT or otherwise */
	int rival;     /* one that could as well be the longitude or the latitude */
	bool is_guess; /* the pair's names can mean other things, so its values must bear it out */
	bool is_vague; /* they very often do: a length and a width, or E and N */
};

struct geometry_columns names_geometry(const struct coordinate_flags *flags,
                                       const struct bytes *names, size_t count);

/* The same from a row of HXL tags. False if they name no coordinates. */
bool names_tagged_geometry(const struct bytes *tags, size_t count, struct geometry_columns *found);

bool name_has_axis(const struct words *name, enum axis axis);

/* Whether it is a name such as "location" or "MGRS", for a column with both coordinates. */
bool name_is_of_place(const struct words *name);

/* The axis that comes first in a name such as "lat/long"; AXES if it does not name both. */
enum axis name_first_axis(const struct words *name);

/* The hemisphere in a name such as "Longitude (W)"; 0 if it has none, or both. */
char name_side(const struct words *name, enum axis axis);

/* Whether it is a name such as "lat_dir" or "N/S", for a column of hemispheres. */
bool name_is_of_sides(const struct words *name, enum axis axis);
