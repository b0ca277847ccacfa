#include <ctype.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/text.h"
#include "coordinates/locator_internal.h"
#include "geo/shape.h"

static const char *const axis_names[AXES] = { "longitude", "latitude" };

struct bytes cells_get(struct cells row, int column)
{
	struct bytes cell = (size_t)column < row.count ? row.at[column] : LITERAL("");

	skip_blanks(&cell);
	for (;;) {
		if (cell.size && isblank(cell.data[cell.size - 1]))
			cell.size--;
		else if (cell.size > 1 && !memcmp(cell.data + cell.size - 2, "\xc2\xa0", 2))
			cell.size -= 2;
		else
			return cell;
	}
}

bool is_unknown(struct bytes cell)
{
	static const char words[] =
		" na n/a #n/a nan null none nil inf -inf infinity unknown - -- ? \\n ";
	char padded[16];

	if (!cell.size || cell.size >= 12)
		return !cell.size;
	snprintf(padded, sizeof(padded), " %.*s ", (int)cell.size, cell.data);
	return strcasestr(words, padded);
}

/* The hemisphere that --hemisphere gives for an axis; 0 if none. */
static char flagged_side(const struct locator *locator, enum axis axis)
{
	for (const char *side = locator->flags->hemisphere; side && *side; side++)
		if (side_axis(*side) == axis)
			return *side;
	return 0;
}

/* Finds the columns that go with an axis: its hemispheres, minutes and seconds. */
static void find_companions(struct locator *locator, enum axis axis, struct cells names)
{
	struct axis_reading *reading = &locator->axes[axis];
	struct words own = words_of(names.at[reading->column]);
	bool is_split = words_count(&own, " d deg degree degrees grados degres grad ");

	for (int i = 0; i < (int)names.count; i++) {
		struct words name = words_of(names.at[i]);
		bool follows = i == reading->column + 1, has_axis = name_has_axis(&name, axis);

		if (i == locator->columns.lon || i == locator->columns.lat)
			continue;
		/* A column for each side makes them a box's edges, and not hemispheres. */
		if (has_axis && name_side(&name, axis) && name_side(&name, axis) != reading->side)
			reading->side = 0;
		if (is_split && follows &&
		    words_count(&name, " m min mins minute minutes minutos "))
			reading->minutes = i;
		else if (reading->minutes != NO_COLUMN && i == reading->minutes + 1 &&
		         words_count(&name, " s sec secs second seconds segundos secondes "))
			reading->seconds = i;
		else if ((follows &&
		          (words_are_none(&name) || words_only(&name, " dir direction "))) ||
		         (name_is_of_sides(&name, axis) &&
		          (reading->sides == NO_COLUMN ||
		           abs(i - reading->column) <= abs(reading->sides - reading->column))))
			reading->sides = i;
		if (words_count(&name, " zone zona fuso huso fuseau utmzone ") &&
		    words_only(&name, " zone zona fuso huso fuseau utmzone utm grid number no "))
			locator->zone_column = i;
		else if (words_only(&name, " utm zone lat latitude band letter banda "))
			locator->band_column = i;
	}
}

static void read_hints(struct locator *locator, enum axis axis, struct bytes own,
                       struct bytes other)
{
	struct words name = words_of(own), partner = words_of(other);
	char side = name_side(&name, axis);
	struct utm zone;

	/* A letter that both names have, as in s_lat and s_lon, means something else. */
	if (side && side != name_side(&partner, axis))
		locator->axes[axis].side = side;
	if (strstr(name.text, "ddmm"))
		locator->named_layout =
			strstr(name.text, "ddmmss") ? LAYOUT_SECONDS : LAYOUT_MINUTES;
	if (strstr(name.text, "ngengrad") || words_count(&name, " lange laenge lengtegraad "))
		locator->meaning_of_o = 'E';
	else if (words_count(&name, " longitud longitudine "))
		locator->meaning_of_o = 'W';
	locator->is_metric |= words_count(&name, " x y easting northing utm ") > 0;
	if (utm_find_zone(own, &zone))
		locator->named_zone = zone;
}

bool locator_begin(struct locator *locator, struct cells names, struct cells units)
{
	const int columns[AXES] = { locator->columns.lon, locator->columns.lat };
	const char *degrees = locator->flags->degrees;
	bool has_pair = columns[AXIS_LON] != NO_COLUMN;

	locator->zone_column = locator->band_column = locator->unordered = NO_COLUMN;
	if (degrees)
		locator->layout = !strcmp(degrees, "ddmm")     ? LAYOUT_MINUTES
		                  : !strcmp(degrees, "ddmmss") ? LAYOUT_SECONDS
		                                               : LAYOUT_NONE;
	for (enum axis axis = 0; axis < AXES; axis++) {
		locator->axes[axis] = (struct axis_reading){ .column = columns[axis],
			                                     .sides = NO_COLUMN,
			                                     .minutes = NO_COLUMN,
			                                     .seconds = NO_COLUMN };
		if (!has_pair)
			continue;
		read_hints(locator, axis, names.at[columns[axis]], names.at[columns[!axis]]);
		read_hints(locator, axis, cells_get(units, columns[axis]),
		           cells_get(units, columns[!axis]));
		find_companions(locator, axis, names);
	}
	return (has_pair && !locator->columns.is_guess) || one_column_begin(locator, names, units);
}

static bool has_zone(const struct locator *locator)
{
	return !locator->transform &&
	       (locator->zone_column != NO_COLUMN || locator->named_zone.zone);
}

static void observe_axis(struct axis_reading *reading, enum axis axis, struct cells row)
{
	struct bytes side = cells_get(row, reading->sides);
	struct angle angle;

	if (side.size && side_read(side) && side_axis(side_read(side)) == axis)
		reading->sides_read++;
	else if (!is_unknown(side))
		reading->sides_unread++;
	if ((!side_is_negative(reading->side) && reading->minutes == NO_COLUMN) ||
	    !angle_read(cells_get(row, reading->column), &angle))
		return;
	reading->saw_minus |= angle.minus && !angle.side;
	reading->saw_unsigned |= !angle.minus && !angle.side && angle.amount > 0;
	if (fmod(angle.amount, 1) > 0)
		reading->minutes = reading->seconds = NO_COLUMN;
}

/* A length and a width are seldom given to a thousandth, as degrees are. */
static void observe_guess(struct locator *locator, struct cells row)
{
	struct bytes lon_cell = cells_get(row, locator->columns.lon),
		     lat_cell = cells_get(row, locator->columns.lat);
	struct angle lon, lat;

	if (is_unknown(lon_cell) || is_unknown(lat_cell))
		return;
	if (!angle_read(lon_cell, &lon) || !angle_read(lat_cell, &lat))
		locator->implausible++;
	else if (lon.amount > 360 || lat.amount > 90)
		*(locator->transform || has_zone(locator) || lat.side ? &locator->plausible
		                                                      : &locator->implausible) += 1;
	else if (!locator->columns.is_vague || lat.side || lat.parts > 1 || lat.minus ||
	         fabs(remainder(lat.amount * 100, 1)) > 1e-6)
		locator->plausible++;
}

void locator_observe(struct locator *locator, struct cells row)
{
	if (locator->evidence)
		one_column_observe(locator, row);
	if (locator->columns.is_guess)
		observe_guess(locator, row);
	for (enum axis axis = 0; axis < AXES; axis++) {
		struct axis_reading *reading = &locator->axes[axis];

		if (reading->side || reading->sides != NO_COLUMN || reading->minutes != NO_COLUMN)
			observe_axis(reading, axis, row);
	}
}

bool locator_settle(struct locator *locator, struct cells names)
{
	if (locator->columns.is_guess && locator->plausible <= locator->implausible)
		locator->columns.lon = locator->columns.lat = NO_COLUMN;
	if (locator->columns.lon == NO_COLUMN)
		return one_column_settle(locator, names);
	for (enum axis axis = 0; axis < AXES; axis++) {
		struct axis_reading *reading = &locator->axes[axis];

		/* A column that is mostly something else does not hold hemispheres. */
		if (reading->sides_read <= reading->sides_unread)
			reading->sides = NO_COLUMN;
		if (side_is_negative(reading->side) && reading->saw_minus &&
		    reading->saw_unsigned && !locator->transform && !flagged_side(locator, axis))
			return fail(&locator->fault,
			            "'%.*s' names a hemisphere, but only some of its values have a "
			            "minus sign; say where the others are with --hemisphere %s",
			            SHOWN(names.at[reading->column]),
			            axis == AXIS_LAT ? "N or S" : "E or W");
	}
	return true;
}

void put_lon_lat(struct buffer *out, const double position[AXES])
{
	put_u8(out, '[');
	put_number(out, position[AXIS_LON]);
	put_u8(out, ',');
	put_number(out, position[AXIS_LAT]);
	put_u8(out, ']');
}

static bool write_point(struct locator *locator, const double position[AXES], struct buffer *out)
{
	double lon = position[AXIS_LON], lat = position[AXIS_LAT];

	if (!(fabs(lat) <= 90 && fabs(lon) <= LONGITUDE_MAX))
		return fail(&locator->fault, "%s %.10g is out of range; %s",
		            axis_names[fabs(lat) > 90], fabs(lat) > 90 ? lat : lon,
		            fabs(lon) <= 90 && fabs(lat) <= 180
		                    ? "are lat and lon swapped? (--lat, --lon)"
		                    : "if these are not degrees, name their system (--crs), or if "
		                      "they are DDMM or DDMMSS, say which (--degrees)");
	put_text(out, "{\"type\":\"Point\",\"coordinates\":");
	put_lon_lat(out, position);
	put_u8(out, '}');
	return true;
}

bool write_utm(struct locator *locator, struct utm utm, struct buffer *out)
{
	double position[AXES];

	utm.side = utm_side(&utm);
	if (!utm.side)
		utm.side = flagged_side(locator, AXIS_LAT);
	if (!utm.side)
		return fail(&locator->fault,
		            "UTM zone %u%s could be north or south of the equator; give "
		            "--hemisphere N or S",
		            utm.zone, utm.letter ? "S" : "");
	if (!grid_to_degrees(&locator->grid, &utm, position))
		return fail(&locator->fault, "%.10g, %.10g is outside UTM zone %u (--crs)",
		            utm.easting, utm.northing, utm.zone);
	locator->used_grid = true;
	return write_point(locator, position, out);
}

/* No latitude in degrees has four digits, so their number shows how they are packed. */
static bool unpack(struct locator *locator, struct angle angles[AXES])
{
	struct angle *lon = &angles[AXIS_LON], *lat = &angles[AXIS_LAT];
	bool is_long = lat->digits > 3 || lon->digits > 3;
	enum digit_layout layout = locator->layout;

	if (!layout && (is_long || !(lat->has_fraction || lon->has_fraction)))
		layout = locator->named_layout;
	if (!layout && is_long && !locator->transform && lat->parts == 1 && lon->parts == 1) {
		bool has_seconds = lat->digits > 4 || lon->digits > 5;

		if (lat->side && lon->side && !locator->is_metric &&
		    MIN(lat->digits, lon->digits) >= (has_seconds        ? 5U
		                                      : lat->amount > 90 ? 3U
		                                                         : 4U))
			layout = has_seconds ? LAYOUT_SECONDS : LAYOUT_MINUTES;
		else if (lat->amount <= 90 && lon->amount <= LONGITUDE_MAX &&
		         MIN(lat->digits, lon->digits) > 3 && !lat->has_fraction)
			return fail(
				&locator->fault,
				"its coordinates are ambiguous: they could be degrees, or degrees "
				"and minutes; give --degrees decimal, ddmm or ddmmss");
	}
	if (layout < LAYOUT_MINUTES)
		return true;
	locator->used_layout |= lat->parts == 1;
	return (angle_unpack(lon, layout) && angle_unpack(lat, layout)) ||
	       fail(&locator->fault, "as DDMM or DDMMSS, its coordinates have 60 or more minutes "
	                             "or seconds (--degrees, --crs)");
}

bool write_angles(struct locator *locator, struct angle angles[AXES], struct buffer *out)
{
	double position[AXES];

	for (enum axis axis = 0; axis < AXES; axis++) {
		struct angle *angle = &angles[axis];
		char flagged = flagged_side(locator, axis);

		if (!angle->side && !angle->minus) {
			angle->side = (char)(flagged ? flagged : locator->axes[axis].side);
			locator->used_sides |= side_is_negative(angle->side);
		}
		if (angle->side == 'O')
			angle->side = (char)(flagged ? flagged : locator->meaning_of_o);
		else
			continue;
		if (!angle->side)
			return fail(&locator->fault, "O is east in some languages and west in "
			                             "others; give --hemisphere E or W");
	}
	if (!unpack(locator, angles))
		return false;
	for (enum axis axis = 0; axis < AXES; axis++)
		position[axis] = angles[axis].minus || side_is_negative(angles[axis].side)
		                         ? -angles[axis].amount
		                         : angles[axis].amount;
	if (locator->transform &&
	    !OCTTransform(locator->transform, 1, &position[AXIS_LON], &position[AXIS_LAT], NULL))
		return fail(&locator->fault, "its place cannot be reprojected (--crs)");
	return write_point(locator, position, out);
}

static bool add_part(struct angle *angle, struct bytes cell, unsigned per_degree)
{
	struct angle part;

	if (!cell.size)
		return true;
	if (!angle_read(cell, &part) || part.minus || part.amount >= 60)
		return false;
	angle->amount += part.amount / per_degree;
	angle->parts++;
	return true;
}

static bool read_axis(struct locator *locator, enum axis axis, struct cells row,
                      struct angle *angle)
{
	const struct axis_reading *reading = &locator->axes[axis];
	struct bytes side = cells_get(row, reading->sides);

	if (!angle_read(cells_get(row, reading->column), angle) ||
	    (angle->side && side_axis(angle->side) != axis))
		return fail(&locator->fault,
		            "'%.*s' is not a %s; mend or empty the cell (--lon, --lat)",
		            SHOWN(cells_get(row, reading->column)), axis_names[axis]);
	if (!angle->side && !is_unknown(side)) {
		angle->side = side_read(side);
		if (!angle->side || side_axis(angle->side) != axis)
			return fail(&locator->fault,
			            "'%.*s' is not the hemisphere of a %s; mend or empty the cell",
			            SHOWN(side), axis_names[axis]);
		locator->used_sides |=
			side_is_negative(angle->side) && !angle->minus && angle->amount < 100000;
	}
	if (reading->sides != NO_COLUMN && !flagged_side(locator, axis))
		locator->doubtful_sides += angle->side
		                                   ? angle->minus && !side_is_negative(angle->side)
		                                   : !angle->minus;
	return reading->minutes == NO_COLUMN ||
	       (add_part(angle, cells_get(row, reading->minutes), 60) &&
	        add_part(angle, cells_get(row, reading->seconds), 3600)) ||
	       fail(&locator->fault, "the minutes and seconds of its %s must be numbers below 60",
	            axis_names[axis]);
}

static bool write_zoned(struct locator *locator, struct cells row, const struct angle angles[AXES],
                        struct buffer *out)
{
	struct bytes zone = cells_get(row, locator->zone_column);
	struct bytes band = cells_get(row, locator->band_column);
	struct utm utm = locator->named_zone;

	if (!utm.zone && !utm_read_zone(zone, &utm))
		return fail(&locator->fault, "'%.*s' is not a UTM zone such as 38N (--crs)",
		            SHOWN(zone));
	if (locator->axes[AXIS_LAT].sides != NO_COLUMN && !utm.side)
		utm.side = side_read(cells_get(row, locator->axes[AXIS_LAT].sides));
	if (!utm.letter && band.size == 1 && band.data[0] >= 'C' && band.data[0] <= 'X')
		utm.letter = (char)band.data[0];
	utm.easting = angles[AXIS_LON].amount;
	utm.northing = angles[AXIS_LAT].amount;
	if (angles[AXIS_LON].minus || angles[AXIS_LAT].minus)
		return fail(&locator->fault, "UTM coordinates cannot be negative (--crs)");
	return write_utm(locator, utm, out);
}

static bool write_columns(struct locator *locator, struct cells row, struct buffer *out)
{
	struct angle angles[AXES];

	for (enum axis axis = 0; axis < AXES; axis++)
		if (!read_axis(locator, axis, row, &angles[axis]))
			return is_unknown(cells_get(row, locator->columns.lon)) ||
			       is_unknown(cells_get(row, locator->columns.lat));
	if (has_zone(locator) && angles[AXIS_LON].amount >= 100000 && !locator->layout &&
	    (locator->is_metric || locator->columns.is_guess))
		return write_zoned(locator, row, angles, out);
	return write_angles(locator, angles, out);
}

enum located locator_write(struct locator *locator, struct cells row, struct buffer *geometry)
{
	if (locator->columns.lon != NO_COLUMN)
		return write_columns(locator, row, geometry) ? LOCATED_DONE : LOCATED_FAILED;
	return one_column_write(locator, cells_get(row, locator->columns.whole), geometry);
}

static void put_column(struct buffer *out, const char *before, struct bytes name, const char *after)
{
	put_text(out, before);
	put_printable(out, name);
	put_text(out, after);
}

void locator_summarize(const struct locator *locator, struct cells names, struct buffer *out)
{
	const struct geometry_columns *columns = &locator->columns;

	if (columns->lon != NO_COLUMN && columns->is_guess) {
		put_column(out, "  the coordinates are from '", names.at[columns->lon], "' and '");
		put_column(out, "", names.at[columns->lat], "' (--lon, --lat)\n");
	} else if (columns->whole != NO_COLUMN && !locator->used_wkt) {
		put_column(out, "  the coordinates are from '", names.at[columns->whole],
		           locator->first == AXIS_LAT   ? "', latitude first (--order)\n"
		           : locator->first == AXIS_LON ? "', longitude first (--order)\n"
		                                        : "' (--coordinates)\n");
	} else if (locator->unordered != NO_COLUMN) {
		put_column(
			out, "  column '", names.at[locator->unordered],
			"' may hold coordinates, in an unknown order (--coordinates, --order)\n");
	} else if (columns->lon == NO_COLUMN && columns->whole == NO_COLUMN) {
		put_text(out, "  no columns of coordinates were found (--lon, --lat)\n");
	}
	if (locator->used_sides)
		put_text(out, "  coordinates marked as south or west are made negative "
		              "(--hemisphere)\n");
	if (locator->doubtful_sides)
		put_format(out,
		           "  %zu coordinates have an empty hemisphere, or one that their sign "
		           "contradicts; the sign decides\n",
		           locator->doubtful_sides);
	if (locator->used_layout)
		put_text(out, "  coordinates are read as DDMM or DDMMSS (--degrees)\n");
	if (locator->axes[AXIS_LAT].minutes != NO_COLUMN)
		put_text(out, "  the columns of minutes and seconds are added to the degrees\n");
	if (locator->used_grid)
		put_text(out, "  UTM or MGRS references are converted to degrees\n");
}

void locator_free(struct locator *locator)
{
	free(locator->evidence);
	grid_free(&locator->grid);
}
