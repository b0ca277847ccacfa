/*
 * Makes the indexes that questions have asked for, and follows new versions. A serial id names the
 * same feature for ever, so an index only has to take in the ids that it has not seen.
 */
#pragma once

#include "indexes/requests.h"
#include "store/store.h"

struct index_builder;

/* It borrows its arguments, and is the only user of `store`. NULL when memory has run out. */
struct index_builder *index_builder_new(struct store *store, const char *store_path,
                                        const char *path, struct index_requests *requests);
void index_builder_free(struct index_builder *builder);

enum building {
	BUILDING_GOES_ON,
	BUILDING_DONE, /* until index_requests_are_due() */
	BUILDING_FAILED,
};

/* Does a bounded amount of work. It may append a line for the log to `news`. */
enum building index_builder_step(struct index_builder *builder, struct buffer *news);
