/*
 * Finds where each row of a table is. The header proposes columns, a first pass over the rows
 * settles how to read them, and a second pass reads them.
 */
#pragma once

#include "base/buffer.h"
#include "base/fault.h"
#include "coordinates/grid.h"
#include "coordinates/names.h"

struct cells {
	const struct bytes *at;
	size_t count;
};

/* Trimmed; empty for NO_COLUMN, and for one that a short row lacks. */
struct bytes cells_get(struct cells row, int column);

/* Whether it is what people and programs write for a value that is not known. */
bool is_unknown(struct bytes cell);

/* How one column of a pair is read. */
struct axis_reading {
	int column, sides, minutes, seconds; /* columns; all but the first are rare */
	char side;                           /* of values with no sign, from the header */
	bool saw_minus, saw_unsigned;
	uint64_t sides_read, sides_unread; /* cells of `sides` */
};

/* What the cells of a column have been, when no pair of columns holds the coordinates. */
struct place_evidence {
	uint64_t places, others;
	bool is_named;
	bool needs_order;
	bool can_be_first[AXES];
	enum axis named_first;
};

struct locator {
	const struct coordinate_flags *flags;
	OGRCoordinateTransformationH transform; /* from --crs; the caller owns it */
	struct geometry_columns columns;
	struct axis_reading axes[AXES];
	enum digit_layout layout, named_layout;
	char meaning_of_o;
	bool is_metric; /* the pair is named x and y, or easting and northing */
	int zone_column, band_column;
	struct utm named_zone;
	uint64_t plausible, implausible; /* rows, of a pair that is a guess */

	struct place_evidence *evidence; /* for each column */
	size_t width;
	enum axis first;
	int unordered; /* a column that was passed over because its order is unknown */

	struct grid grid;
	bool used_wkt, used_grid, used_layout, used_sides;
	size_t doubtful_sides;
	struct fault fault; /* the cause of a failure, with no file or row */
};

/*
 * `units` is the row of units or of HXL tags, if there is one. `columns` and `flags` must be set,
 * and the rest zero. Owes locator_free() even if it fails.
 */
bool locator_begin(struct locator *locator, struct cells names, struct cells units);
void locator_observe(struct locator *locator, struct cells row);
bool locator_settle(struct locator *locator, struct cells names);

enum located {
	LOCATED_FAILED,
	LOCATED_DONE, /* `geometry` has its GeoJSON, or nothing if the row has no place */
	LOCATED_WKT,  /* the caller is to read the cell of `columns.whole` */
};

enum located locator_write(struct locator *locator, struct cells row, struct buffer *geometry);

/* Adds a line for each way in which coordinates were not taken just as they stand. */
void locator_summarize(const struct locator *locator, struct cells names, struct buffer *out);
void locator_free(struct locator *locator);
