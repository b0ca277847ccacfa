/* Runs independent jobs in processes of their own. How many run at once changes no result. */
#pragma once

#include <sys/types.h>

#include "base/fault.h"

struct jobs {
	size_t count, result_bytes;
	unsigned at_once;
	bool (*is_wanted)(const void *context, size_t index); /* NULL for all */
	bool (*run)(const void *context, size_t index, void *result);
	const void *context;
	void *results; /* zeros for a job that is not wanted */
	pid_t *processes;
};

unsigned jobs_cores(void);

/* Owes jobs_discard() even if it fails. */
bool jobs_run(struct jobs *jobs, struct fault *fault);
void jobs_discard(struct jobs *jobs);
