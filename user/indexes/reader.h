/* Gives an evaluation the listings that the file of indexes has for its question. */
#pragma once

#include "indexes/file.h"
#include "indexes/requests.h"
#include "select/evaluation.h"
#include "store/versions.h"

/* For one thread. Set the first two, and leave the rest zeros. */
struct index_reader {
	const char *path;
	struct index_requests *requests;
	struct index_file file;
	bool is_reading;
};

/*
 * Call it before the evaluation's first step. Appends to `lacking` the names of the indexes that
 * might have helped, for index_requests_add(). Any thread may free the listings.
 */
void index_reader_equip(struct index_reader *reader, struct evaluation *evaluation,
                        struct stored_version *version, struct buffer *lacking);
/* Ends the transaction that reading has begun. The listings can go on afterwards. */
void index_reader_pause(struct index_reader *reader);
void index_reader_close(struct index_reader *reader);
