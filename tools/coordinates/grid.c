#include "coordinates/grid.h"

#include <ctype.h>
#include <math.h>
#include <strings.h>

#include "base/text.h"

enum {
	SQUARE_M = 100000,
	ROW_CYCLE_M = 2000000, /* the row letters repeat after this */
	SOUTH_OFFSET_M = 10000000,
	BAND_S_FROM_M = 3540000,
	BAND_S_TO_M = 4435000,
	EPSG_UTM_NORTH = 32600,
	EPSG_UTM_SOUTH = 32700,
};

static const char bands[] = "CDEFGHJKLMNPQRSTUVWX"; /* 8° each, from 80° south */
static const char letters[] = "ABCDEFGHJKLMNPQRSTUVWXYZ";

static int index_in(const char *list, int letter)
{
	const char *found = letter ? strchr(list, toupper(letter)) : NULL;

	return found ? (int)(found - list) : -1;
}

static unsigned take_whole(struct bytes *text, size_t most_digits)
{
	unsigned number = 0;

	for (; most_digits && text->size && isdigit(text->data[0]); most_digits--) {
		number = number * 10 + (unsigned)(text->data[0] - '0');
		*text = BYTES(text->data + 1, text->size - 1);
	}
	return number;
}

bool mgrs_read(struct bytes text, struct utm *utm)
{
	uint8_t packed[16];
	size_t size = 0, digits;
	int band, column, row;
	double middle_m, unit_m;

	for (size_t i = 0; i < text.size; i++) {
		if (size == sizeof(packed))
			return false;
		if (text.data[i] != ' ')
			packed[size++] = text.data[i];
	}
	text = BYTES(packed, size);
	*utm = (struct utm){ .zone = take_whole(&text, 2) };
	if (!utm->zone || utm->zone > UTM_ZONES || text.size < 5 || text.size > 13 ||
	    text.size % 2 == 0)
		return false;
	band = index_in(bands, text.data[0]);
	column = index_in(letters, text.data[1]) - (int)(utm->zone - 1) % 3 * 8;
	row = index_in(letters, text.data[2]);
	if (band < 0 || column < 0 || column > 7 || row < 0 || row > 19)
		return false;
	text = BYTES(text.data + 3, text.size - 3);
	digits = text.size / 2;
	unit_m = pow(10, 5 - (double)digits);
	utm->side = bands[band] < 'N' ? 'S' : 'N';
	utm->easting = (column + 1) * SQUARE_M + take_whole(&text, digits) * unit_m;
	/* In even zones the rows start at F. */
	utm->northing = (row + (utm->zone % 2 ? 0 : 15)) % 20 * SQUARE_M +
	                take_whole(&text, digits) * unit_m;
	middle_m = (band * 8 - 76) * 110900.0 + (utm->side == 'S' ? SOUTH_OFFSET_M : 0);
	utm->northing += round((middle_m - utm->northing) / ROW_CYCLE_M) * ROW_CYCLE_M;
	/* A square that lies far outside its band is a typing mistake. X is a taller band. */
	return !text.size && fabs(utm->northing - middle_m) < (bands[band] == 'X' ? 950e3 : 600e3);
}

static void skip_label(struct bytes *text)
{
	static const char *const labels[] = { " ", "_", ":", "utm", "zone", "zona", "epsg" };

	for (size_t i = 0; i < ARRAY_SIZE(labels); i++) {
		size_t size = strlen(labels[i]);

		if (size <= text->size && !strncasecmp((const char *)text->data, labels[i], size)) {
			*text = BYTES(text->data + size, text->size - size);
			i = (size_t)-1;
		}
	}
}

static bool take_zone(struct bytes *text, struct utm *utm)
{
	size_t size = 0;

	skip_label(text);
	*utm = (struct utm){ .zone = take_whole(text, 5) };
	if (utm->zone > EPSG_UTM_NORTH && utm->zone <= EPSG_UTM_SOUTH + UTM_ZONES) {
		utm->side = utm->zone > EPSG_UTM_SOUTH ? 'S' : 'N';
		utm->zone %= 100;
	}
	skip_blanks(text);
	while (size < text->size && isalpha(text->data[size]))
		size++;
	if (size == 1 && index_in(bands, text->data[0]) >= 0)
		utm->letter = (char)toupper(text->data[0]);
	else if (size && side_axis(side_read(BYTES(text->data, size))) == AXIS_LAT)
		utm->side = side_read(BYTES(text->data, size));
	else
		size = 0;
	*text = BYTES(text->data + size, text->size - size);
	return utm->zone && utm->zone <= UTM_ZONES;
}

bool utm_read_zone(struct bytes text, struct utm *utm)
{
	return take_zone(&text, utm) && !text.size;
}

bool utm_find_zone(struct bytes name, struct utm *utm)
{
	for (; name.size > 4; name = BYTES(name.data + 1, name.size - 1)) {
		struct bytes rest = name;

		if ((!strncasecmp((const char *)name.data, "utm", 3) ||
		     !strncasecmp((const char *)name.data, "zon", 3)) &&
		    take_zone(&rest, utm))
			return true;
	}
	return false;
}

static bool take_metres(struct bytes *text, const char *axis, double *metres)
{
	size_t size = 0;

	while (text->size && (strchr(" ,;m", text->data[0]) || strchr(axis, text->data[0])))
		*text = BYTES(text->data + 1, text->size - 1);
	while (size < text->size && (isdigit(text->data[size]) || text->data[size] == '.'))
		size++;
	if (size < 4 || !parse_number(BYTES(text->data, size), metres))
		return false;
	*text = BYTES(text->data + size, text->size - size);
	while (text->size && (strchr(" m", text->data[0]) || strchr(axis, text->data[0])))
		*text = BYTES(text->data + 1, text->size - 1);
	return true;
}

bool utm_read(struct bytes text, struct utm *utm)
{
	return take_zone(&text, utm) && take_metres(&text, "E", &utm->easting) &&
	       take_metres(&text, "N", &utm->northing) && !text.size && utm->easting >= SQUARE_M;
}

char utm_side(const struct utm *utm)
{
	if (utm->side || !utm->letter)
		return utm->side;
	if (utm->letter == 'S')
		return utm->northing >= BAND_S_FROM_M && utm->northing <= BAND_S_TO_M ? 0 : 'S';
	return utm->letter < 'N' ? 'S' : 'N';
}

static OGRCoordinateTransformationH zone_transform(unsigned zone)
{
	OGRSpatialReferenceH wgs84 = OSRNewSpatialReference(SRS_WKT_WGS84_LAT_LONG);
	OGRSpatialReferenceH source = OSRClone(wgs84);
	OGRCoordinateTransformationH transform;

	OSRSetUTM(source, (int)zone, true);
	OSRSetAxisMappingStrategy(source, OAMS_TRADITIONAL_GIS_ORDER);
	OSRSetAxisMappingStrategy(wgs84, OAMS_TRADITIONAL_GIS_ORDER);
	transform = OCTNewCoordinateTransformation(source, wgs84);
	OSRRelease(source);
	OSRRelease(wgs84);
	return transform;
}

bool grid_to_degrees(struct grid *grid, const struct utm *utm, double position[AXES])
{
	OGRCoordinateTransformationH *transform = &grid->zones[utm->zone - 1];

	if (!(utm->easting > 0 && utm->easting < 10 * SQUARE_M && utm->northing >= 0 &&
	      utm->northing <= SOUTH_OFFSET_M))
		return false;
	if (!*transform)
		*transform = zone_transform(utm->zone);
	position[AXIS_LON] = utm->easting;
	position[AXIS_LAT] = utm->northing - (utm->side == 'S' ? SOUTH_OFFSET_M : 0);
	return *transform &&
	       OCTTransform(*transform, 1, &position[AXIS_LON], &position[AXIS_LAT], NULL);
}

void grid_free(struct grid *grid)
{
	for (size_t i = 0; i < UTM_ZONES; i++)
		OCTDestroyCoordinateTransformation(grid->zones[i]);
}
