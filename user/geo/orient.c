#include "geo/orient.h"

#include <float.h>

enum {
	DETERMINANT_PRODUCTS = 6
};

/* Adds `value` to a sum that is kept, without error, as terms of rising magnitude. */
static void add_exactly(double *terms, size_t count, double value)
{
	for (size_t i = 0; i < count; i++) {
		double sum = value + terms[i], share = sum - value;

		terms[i] = (value - (sum - share)) + (terms[i] - share);
		value = sum;
	}
	terms[count] = value;
}

static int orientation_exactly(struct point a, struct point b, struct point c)
{
	const double factors[DETERMINANT_PRODUCTS][2] = {
		{ a.lon, b.lat },  { -a.lon, c.lat }, { b.lon, c.lat },
		{ -b.lon, a.lat }, { c.lon, a.lat },  { -c.lon, b.lat },
	};
	double terms[2 * DETERMINANT_PRODUCTS];
	size_t count = 0;

	for (size_t i = 0; i < DETERMINANT_PRODUCTS; i++) {
		double product = factors[i][0] * factors[i][1];

		add_exactly(terms, count++, fma(factors[i][0], factors[i][1], -product));
		add_exactly(terms, count++, product);
	}
	while (count--)
		if (terms[count] != 0)
			return COMPARE(terms[count], 0);
	return 0;
}

int orientation(struct point a, struct point b, struct point c)
{
	double left = (a.lon - c.lon) * (b.lat - c.lat), right = (a.lat - c.lat) * (b.lon - c.lon);

	if (fabs(left - right) > 2 * DBL_EPSILON * (fabs(left) + fabs(right)))
		return COMPARE(left, right);
	return orientation_exactly(a, b, c);
}

bool edge_meets_rect(struct point a, struct point b, struct rect rect)
{
	struct rect span = rect_between(a, b);
	bool rising = (a.lon < b.lon) == (a.lat < b.lat);
	struct point one = { rect.west, rising ? rect.north : rect.south };
	struct point other = { rect.east, rising ? rect.south : rect.north };

	if (span.west > rect.east || span.east < rect.west || span.south > rect.north ||
	    span.north < rect.south)
		return false;
	if (a.lon == b.lon || a.lat == b.lat)
		return true;
	/* These two corners are the farthest on each side of the edge's line. */
	return orientation(a, b, one) * orientation(a, b, other) <= 0;
}

bool edge_crosses_ray(struct point a, struct point b, struct point from)
{
	if ((a.lat > from.lat) == (b.lat > from.lat))
		return false;
	return orientation(a, b, from) == (b.lat > a.lat ? 1 : -1);
}

bool edges_meet(struct point a, struct point b, struct point c, struct point d)
{
	return rect_meets(rect_between(a, b), rect_between(c, d)) &&
	       orientation(a, b, c) * orientation(a, b, d) <= 0 &&
	       orientation(c, d, a) * orientation(c, d, b) <= 0;
}
