#include "tile/address.h"

/* In tiles. A box's edge that is this near to a tile's edge is taken to touch it. */
#define ROUNDING 1e-6

static double longitude_of(uint32_t x, unsigned z)
{
	return ldexp(x, -(int)z) * 360 - 180;
}

static double latitude_of(uint32_t y, unsigned z)
{
	return atan(sinh(M_PI * (1 - 2 * ldexp(y, -(int)z)))) * 180 / M_PI;
}

struct rect tile_bounds(struct tile_address tile)
{
	return (struct rect){ longitude_of(tile.x, tile.z), latitude_of(tile.y + 1, tile.z),
		              longitude_of(tile.x + 1, tile.z), latitude_of(tile.y, tile.z) };
}

/* `share` runs from 0 to 1 across the grid. */
static uint32_t index_at(double share, unsigned z, double nudge)
{
	double index = floor(ldexp(share, (int)z) + nudge);

	return (uint32_t)CLAMP(index, 0, BIT(z) - 1);
}

static double share_from_north(double latitude)
{
	double radians = CLAMP(latitude, -TILE_MAX_LATITUDE, TILE_MAX_LATITUDE) * M_PI / 180;

	return (1 - asinh(tan(radians)) / M_PI) / 2;
}

static struct tile_range range_of(struct rect bbox, double west, double east, unsigned z)
{
	return (struct tile_range){ z, index_at((west + 180) / 360, z, -ROUNDING),
		                    index_at(share_from_north(bbox.north), z, -ROUNDING),
		                    index_at((east + 180) / 360, z, ROUNDING),
		                    index_at(share_from_north(bbox.south), z, ROUNDING) };
}

unsigned tiles_meeting(struct rect bbox, unsigned z, struct tile_range ranges[TILE_MAX_RANGES])
{
	double west = longitude_wrap(bbox.west), east = longitude_wrap(bbox.east);
	bool spans_world = bbox.east - bbox.west >= 360;

	if (!spans_world && west <= east) {
		ranges[0] = range_of(bbox, west, east, z);
		return 1;
	}
	ranges[0] = range_of(bbox, west, 180, z);
	ranges[1] = range_of(bbox, -180, east, z);
	if (!spans_world && ranges[1].last_x < ranges[0].first_x)
		return 2;
	ranges[0].first_x = 0;
	return 1;
}
