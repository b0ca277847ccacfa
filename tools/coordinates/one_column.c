/* A whole place in one cell: a pair of degrees, an ODK shape, MGRS, UTM or WKT. */
#include <ctype.h>
#include <stdlib.h>

#include "coordinates/locator_internal.h"

enum {
	MAX_OTHERS = 20 /* a column with this many more other cells than places is given up */
};

enum place_kind {
	PLACE_NONE,
	PLACE_ODK,
	PLACE_GRID,
	PLACE_PAIR,
};

struct place {
	struct utm utm;
	struct angle pair[2];
	size_t positions;
	bool is_closed;
};

/* `least` is how many numbers a position needs, as two alone could be in either order. */
static bool read_odk(struct bytes cell, unsigned least, struct place *place)
{
	double first[AXES] = { 0 }, position[AXES] = { 0 };
	bool has_fraction = memchr(cell.data, '.', cell.size);

	for (place->positions = 0; cell.size; place->positions++) {
		if (odk_take_position(&cell, position) < least)
			return false;
		if (!place->positions)
			memcpy(first, position, sizeof(first));
	}
	place->is_closed =
		place->positions > 3 && first[0] == position[0] && first[1] == position[1];
	/* KoboToolbox lists the numbers of chosen answers in the same way: "1 2 3 4". */
	return has_fraction || least == 2;
}

static enum place_kind read_place(const struct locator *locator, struct bytes cell,
                                  struct place *place)
{
	if (read_odk(cell, 3, place))
		return PLACE_ODK;
	if (mgrs_read(cell, &place->utm) || utm_read(cell, &place->utm))
		return PLACE_GRID;
	if (angle_read_pair(cell, place->pair))
		return PLACE_PAIR;
	return locator->columns.whole != NO_COLUMN && locator->first != AXIS_LON &&
	                       read_odk(cell, 2, place)
	               ? PLACE_ODK
	               : PLACE_NONE;
}

bool one_column_begin(struct locator *locator, struct cells names, struct cells units)
{
	const char *order = locator->flags->order;

	locator->first = !order ? AXES : !strcmp(order, "lat,lon") ? AXIS_LAT : AXIS_LON;
	locator->evidence = calloc(names.count + 1, sizeof(*locator->evidence));
	if (!locator->evidence)
		return fail(&locator->fault, "out of memory");
	locator->width = names.count;
	for (size_t i = 0; i < names.count; i++) {
		struct words name = words_of(names.at[i]),
			     unit = words_of(cells_get(units, (int)i));
		struct place_evidence *evidence = &locator->evidence[i];

		evidence->is_named = name_is_of_place(&name) || name_is_of_place(&unit);
		evidence->named_first = name_first_axis(&name);
		if (evidence->named_first == AXES)
			evidence->named_first = name_first_axis(&unit);
		/* HXL and ODK define theirs with the latitude first. */
		if (evidence->named_first == AXES &&
		    (strstr(unit.text, " geo coord") || words_count(&name, " geopoint ")))
			evidence->named_first = AXIS_LAT;
		evidence->can_be_first[AXIS_LON] = evidence->can_be_first[AXIS_LAT] = true;
	}
	return true;
}

static bool is_wkt(struct bytes cell)
{
	return cell.size > 4 && isalpha(cell.data[0]) && isalpha(cell.data[3]) &&
	       (memchr(cell.data, '(', cell.size) || toupper(cell.data[cell.size - 1]) == 'Y');
}

static void observe_cell(struct locator *locator, struct place_evidence *evidence,
                         struct bytes cell)
{
	struct place place;
	enum place_kind kind = read_place(locator, cell, &place);
	bool is_bare = kind == PLACE_PAIR && !place.pair[0].side;

	if (is_bare && !locator->transform &&
	    (MAX(place.pair[0].amount, place.pair[1].amount) > 360 ||
	     MIN(place.pair[0].amount, place.pair[1].amount) > 90))
		kind = PLACE_NONE;
	/* Three numbers could be anything, unless the column's name says what they are. */
	if (kind == PLACE_ODK && !evidence->is_named && locator->columns.whole == NO_COLUMN &&
	    !read_odk(cell, 4, &place))
		kind = PLACE_NONE;
	evidence->places += kind != PLACE_NONE;
	evidence->others += kind == PLACE_NONE;
	if (!is_bare || !kind)
		return;
	evidence->needs_order = true;
	evidence->can_be_first[AXIS_LAT] &= place.pair[0].amount <= 90;
	evidence->can_be_first[AXIS_LON] &= place.pair[1].amount <= 90;
}

void one_column_observe(struct locator *locator, struct cells row)
{
	int chosen = locator->columns.whole;

	for (size_t i = 0; i < locator->width; i++) {
		struct place_evidence *evidence = &locator->evidence[i];
		struct bytes cell;

		if (chosen != NO_COLUMN ? (int)i != chosen
		                        : evidence->others > evidence->places + MAX_OTHERS)
			continue;
		cell = cells_get(row, (int)i);
		if (!is_unknown(cell) && (chosen == NO_COLUMN || !is_wkt(cell)))
			observe_cell(locator, evidence, cell);
	}
}

/* A column with a fitting name may have mistakes, which then fail the import. Others may not. */
static unsigned rank_of(const struct place_evidence *evidence)
{
	if (evidence->is_named && evidence->places > evidence->others)
		return 2;
	return evidence->places && !evidence->others;
}

static bool choose_column(struct locator *locator, struct cells names)
{
	int *best = &locator->columns.whole, rival = NO_COLUMN;
	unsigned best_rank = 0;

	for (size_t i = 0; i < locator->width; i++) {
		unsigned rank = rank_of(&locator->evidence[i]);

		if (rank > best_rank) {
			best_rank = rank;
			*best = (int)i;
			rival = NO_COLUMN;
		} else if (rank && rank == best_rank) {
			rival = (int)i;
		}
	}
	if (rival == NO_COLUMN)
		return true;
	if (best_rank == 1 && locator->evidence[rival].needs_order) {
		locator->unordered = *best;
		*best = NO_COLUMN;
		return true;
	}
	return fail(&locator->fault,
	            "the coordinates could be in '%.*s' or in '%.*s'; choose with --coordinates",
	            SHOWN(names.at[*best]), SHOWN(names.at[rival]));
}

bool one_column_settle(struct locator *locator, struct cells names)
{
	int *column = &locator->columns.whole;
	bool was_chosen = *column != NO_COLUMN;
	const struct place_evidence *evidence;

	if (!was_chosen && !choose_column(locator, names))
		return false;
	if (*column == NO_COLUMN)
		return true;
	evidence = &locator->evidence[*column];
	locator->used_wkt = !evidence->places;
	if (locator->first == AXES)
		locator->first = evidence->named_first;
	if (locator->first == AXES && evidence->can_be_first[0] != evidence->can_be_first[1])
		locator->first = evidence->can_be_first[AXIS_LAT] ? AXIS_LAT : AXIS_LON;
	if (locator->first != AXES || !evidence->needs_order)
		return true;
	if (!was_chosen && !evidence->is_named) {
		locator->unordered = *column;
		*column = NO_COLUMN;
		return true;
	}
	return fail(&locator->fault,
	            "column '%.*s' holds both coordinates, but their order is ambiguous; give "
	            "--order lat,lon or --order lon,lat",
	            SHOWN(names.at[*column]));
}

static void write_odk(struct bytes cell, const struct place *place, bool lon_is_first,
                      struct buffer *out)
{
	unsigned depth = place->is_closed ? 2 : place->positions > 1;
	static const char *const types[] = { "Point", "LineString", "Polygon" };
	double position[AXES];

	put_format(out, "{\"type\":\"%s\",\"coordinates\":%.*s", types[depth], (int)depth, "[[");
	for (size_t i = 0; odk_take_position(&cell, position); i++) {
		if (i)
			put_u8(out, ',');
		put_lon_lat(out, (double[AXES]){ position[lon_is_first], position[!lon_is_first] });
	}
	put_format(out, "%.*s}", (int)depth, "]]");
}

static bool write_pair(struct locator *locator, const struct angle pair[2], struct buffer *out)
{
	enum axis first = pair[0].side ? side_axis(pair[0].side) : locator->first;
	struct angle angles[AXES] = { pair[first != AXIS_LON], pair[first == AXIS_LON] };

	return write_angles(locator, angles, out);
}

enum located one_column_write(struct locator *locator, struct bytes cell, struct buffer *out)
{
	struct place place;

	if (is_unknown(cell))
		return LOCATED_DONE;
	if (is_wkt(cell))
		return LOCATED_WKT;
	switch (read_place(locator, cell, &place)) {
	case PLACE_ODK:
		write_odk(cell, &place, locator->first == AXIS_LON, out);
		return LOCATED_DONE;
	case PLACE_GRID:
		return write_utm(locator, place.utm, out) ? LOCATED_DONE : LOCATED_FAILED;
	case PLACE_PAIR:
		return write_pair(locator, place.pair, out) ? LOCATED_DONE : LOCATED_FAILED;
	case PLACE_NONE:
		break;
	}
	if (locator->used_wkt)
		return LOCATED_WKT;
	fault_set(&locator->fault,
	          "'%.*s' is not a pair of coordinates, an ODK shape, MGRS or UTM; mend or empty "
	          "the cell (--coordinates)",
	          SHOWN(cell));
	return LOCATED_FAILED;
}
