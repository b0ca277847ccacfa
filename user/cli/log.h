/* Messages for a person, on standard error. */
#pragma once

#include "base/fault.h"

/* Writes "cairn: " and one line. Control characters in it are escaped. */
void log_line(const char *format, ...) PRINTF_LIKE(1);

/* Drops lines until it is called again with false. */
void log_mute(bool muted);

/* Logs the fault and returns the exit status for a failure. */
int log_failure(const struct fault *fault);
