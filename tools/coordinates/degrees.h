/* Latitudes and longitudes as people type them, alone or as a pair. */
#pragma once

#include "base/bytes.h"

enum axis {
	AXIS_LON,
	AXIS_LAT,
	AXES
};

/* Digits with nothing between the degrees and the minutes. */
enum digit_layout {
	LAYOUT_UNKNOWN,
	LAYOUT_NONE,
	LAYOUT_MINUTES, /* DDMM.mm */
	LAYOUT_SECONDS, /* DDMMSS.ss */
};

struct angle {
	double amount; /* with no sign */
	bool minus;
	char side;       /* N, S, E, W or 0; or O, which is east or west by the language */
	unsigned parts;  /* 1 for degrees alone, 3 with minutes and seconds */
	unsigned digits; /* of the first part, before its decimal mark */
	bool is_padded, has_fraction;
};

/* Reads -23.5, 23,5, 23°S, S 23 30, 23d30m15s S, 23-30-15 South or 2330S. */
bool angle_read(struct bytes text, struct angle *angle);

/* Reads "2.05, 45.32", "(2.05 45.32)" or "2°03'N 45°19'E", in the order written. */
bool angle_read_pair(struct bytes text, struct angle pair[2]);

/* Turns an amount of 2330 into 23.5. False if the minutes or seconds are 60 or more. */
bool angle_unpack(struct angle *angle, enum digit_layout layout);

/* Reads a cell such as "S" or "West"; 0 if it is something else. */
char side_read(struct bytes text);

static inline enum axis side_axis(char side)
{
	return side == 'N' || side == 'S' ? AXIS_LAT : AXIS_LON;
}

static inline bool side_is_negative(char side)
{
	return side == 'S' || side == 'W';
}

/* Takes one "lat lon altitude accuracy;" of ODK off `text`. Returns how many numbers it had. */
unsigned odk_take_position(struct bytes *text, double position[AXES]);

void skip_blanks(struct bytes *text);
