/* Reads and checks the query string of a request. */
#pragma once

#include "base/buffer.h"
#include "join/plan.h"

#define CRS84 "http://www.opengis.net/def/crs/OGC/1.3/CRS84"

/* A bit for each route that takes more than `f`. */
enum parameters_for {
	FOR_DOCUMENT = 0,
	FOR_ITEMS = 1 << 0,
	FOR_JOIN = 1 << 1,
	FOR_AREA = 1 << 2,  /* `layer` is read as the left */
	FOR_EDITS = 1 << 3, /* likewise */
	FOR_FEATURE = 1 << 4,
	FOR_CHANGES = 1 << 5,
	FOR_CONFLICTS = 1 << 6,
};

struct parameters {
	struct query query; /* from the start; its limit is the size of a page */
	bool has_limit, partial, shows_source, shows_pending;
	/* Texts are still percent-encoded, and have NULL data if they were not given. */
	struct bytes cursor, filter, sortby, state, edit, author, words, datetime, properties;
	bool is_old_dialect; /* filter-lang=cql-text */
	/* The query string from the first name that is not the route's own, and so may be a field's
	 */
	struct bytes from_first_field;
	enum parameters_for route;

	struct bytes layers[SIDES], filters[SIDES], on, fields;
	double within_m; /* negative if it was not given */
	enum plan_kind plan;
	bool explain;
	bool has_format, wants_html; /* by `f` */

	/* After a failure. The name may be in the scratch buffer. */
	struct bytes culprit;
	const char *complaint;
};

bool parameters_read(struct parameters *parameters, struct bytes query_string,
                     enum parameters_for route, struct buffer *scratch);

/*
 * Takes the next FIELD=VALUE off `rest`, which starts as `from_first_field`. The name is decoded
 * and the value is not. A parameter of the route wins over a field of the same name.
 */
bool parameters_next_field(const struct parameters *parameters, struct bytes *rest,
                           struct buffer *name, struct bytes *value);
