/* What the threads that read indexes, and the loop, ask of the thread that builds them. */
#pragma once

#include <pthread.h>

#include "base/buffer.h"

struct index_requests {
	pthread_mutex_t lock; /* for the rest */
	bool is_due;
	bool is_damaged;
	struct buffer wanted; /* names of indexes, as index_file_list() gives them */
};

#define NO_INDEX_REQUESTS ((struct index_requests){ PTHREAD_MUTEX_INITIALIZER })

/* Asks for a round of building. With no names it only brings the indexes up to date. */
void index_requests_add(struct index_requests *requests, struct bytes names, bool is_damaged);
bool index_requests_are_due(struct index_requests *requests);
/* Hands over the names, which the caller frees. Returns whether the file was found damaged. */
bool index_requests_take(struct index_requests *requests, struct buffer *names);
