/* Runs the importer for `cairn serve`, once for each source. */
#pragma once

#include <signal.h>

#include "cli/options.h"

enum import_result {
	IMPORT_DONE,
	IMPORT_FAILED,
	IMPORT_STOPPED, /* by a signal to this process */
};

/* False if two files would be layers of one name, so that the second would replace the first. */
bool serve_names_differ(const struct texts *sources, struct fault *fault);

/*
 * Goes on after a bad source, so that all are reported at once. `stops` are the signals that end
 * it, which the caller has blocked. No importer outlives the call, or this process.
 */
enum import_result serve_import(const struct texts *sources, const char *store,
                                const char *attribution, const sigset_t *stops,
                                struct fault *fault);
