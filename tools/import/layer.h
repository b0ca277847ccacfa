/* Turns the rows that a reader finds into the features of one layer, and accounts for each row. */
#pragma once

#include "base/table.h"
#include "import/import.h"
#include "store/reimport.h"
#include "tree/survey.h"

struct dbf_table;

/* Rows of one sort, and where the first few are. */
struct tally {
	uint64_t count;
	uint64_t places[3];
};

struct layer_writer {
	struct import *import;
	const char *name;
	const char *unit; /* what `place` counts: "line", "row" or "feature" */
	uint64_t place;   /* of the row being read */
	bool crs_is_known;

	/* The row being read. The reader fills in the first two, as JSON; empty is none. */
	struct buffer own_id, geometry;
	struct buffer properties, field_id, id, feature;
	size_t value_at;
	struct bytes property;
	struct dbf_table *dbf; /* NULL unless GDAL reads the rows as features */
	/* Once a value is respelled: the first `spelled_size` bytes of `properties`, as they were.
	 */
	struct buffer spelled;
	size_t spelled_size;

	struct description last; /* of the version before, whose rules the rows must keep */
	struct survey survey;
	struct table repeats; /* by a hash of an id, how often it has come */
	uint64_t written;
	struct kept_edits edits;
	bool saw_id_field;
	struct tally not_time; /* rows whose named time field holds something else */
	struct tally blank, without_geometry, without_id, repeated_id, spanning, swallowing,
		cut_short, not_finite, recoded;
	struct tally unclosed, cut; /* geometries that were mended */
};

/* Owes layer_free() even if it fails. */
bool layer_begin(struct layer_writer *layer, struct import *import, const char *name,
                 const char *unit);

/* Returns where to write the value, as JSON. The name must last until layer_end_property(). */
struct buffer *layer_begin_property(struct layer_writer *layer, struct bytes name);
void layer_end_property(struct layer_writer *layer);
/*
 * The same for a value that the source spells another way, given as JSON. Ids are made from that
 * spelling, so they do not change when the importer learns to read a value better.
 */
void layer_end_respelled(struct layer_writer *layer, struct bytes spelling);

/* Writes the row, and starts the next. */
bool layer_add_row(struct layer_writer *layer);

bool layer_end(struct layer_writer *layer);
void layer_free(struct layer_writer *layer);

void layer_tally(struct layer_writer *layer, struct tally *tally);

/* Sets the import's fault, with the source and the place. */
void layer_fault(struct layer_writer *layer, const char *format, ...) PRINTF_LIKE(2);
#define layer_fail(...) (layer_fault(__VA_ARGS__), false)
