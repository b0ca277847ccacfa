/* --watch: tells when a source is due to be imported again. */
#pragma once

#include <sys/stat.h>

#include "base/util.h"

struct watch {
	const char *source;
	uint64_t interval_us;
	struct stat seen; /* before the last import */
	bool is_plain_file;
};

void watch_start(struct watch *watch, const char *source, uint64_t interval_us);

/*
 * A plain file is due once it has changed and then held still. Anything else, which cannot say
 * that it has changed, is due after each interval. False on SIGTERM or SIGINT.
 */
bool watch_wait(struct watch *watch);
