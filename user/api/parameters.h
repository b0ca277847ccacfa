/* Reads and checks the query string of a request. */
#pragma once

#include "base/buffer.h"
#include "tree/query.h"

#define CRS84 "http://www.opengis.net/def/crs/OGC/1.3/CRS84"

struct parameters {
	struct query query; /* from the start; its limit is the size of a page */
	bool partial;
	struct bytes cursor, filter; /* still percent-encoded; NULL data if there is none */

	/* After a failure. The name may be in the scratch buffer. */
	struct bytes culprit;
	const char *complaint;
};

/* Only a request for items takes more than `f`. */
bool parameters_read(struct parameters *parameters, struct bytes query_string, bool for_items,
                     struct buffer *scratch);
