#include "tree/query.h"

void put_window(struct buffer *out, struct rect window)
{
	put_double(out, window.west);
	put_double(out, window.south);
	put_double(out, window.east);
	put_double(out, window.north);
}

static double read_degrees(struct reader *in, double most)
{
	double degrees = read_double(in);

	in->failed |= !(fabs(degrees) <= most);
	return degrees;
}

struct rect read_window(struct reader *in)
{
	struct rect window;

	window.west = read_degrees(in, QUERY_MAX_DEGREES);
	window.south = read_degrees(in, QUERY_MAX_DEGREES);
	window.east = read_degrees(in, QUERY_MAX_DEGREES);
	window.north = read_degrees(in, QUERY_MAX_DEGREES);
	return window;
}

struct point read_place(struct reader *in)
{
	double lon = read_degrees(in, QUERY_MAX_DEGREES);

	return (struct point){ lon, read_degrees(in, 90) };
}
