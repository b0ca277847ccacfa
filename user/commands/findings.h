/* What `cairn doctor` has to say: a line for each finding, and a remedy for each that is bad. */
#pragma once

#include "cli/remote.h"

struct findings {
	unsigned warnings, faults;
};

void found_well(const char *subject, const char *format, ...) PRINTF_LIKE(2);
/* The gateway works, but not at its best. */
void found_warning(struct findings *findings, const char *subject, const char *remedy,
                   const char *format, ...) PRINTF_LIKE(4);
void found_fault(struct findings *findings, const char *subject, const char *remedy,
                 const char *format, ...) PRINTF_LIKE(4);

/* Judges a gateway by its /status. */
void findings_from_status(struct findings *findings, json_object *status);
