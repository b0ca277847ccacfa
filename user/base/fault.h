/* An error message on its way to a person: the thing, the cause and the way out. */
#pragma once

#include "base/util.h"

struct fault {
	char text[768];
};

/* Sets the message. The arguments may include the fault's present text. */
void fault_set(struct fault *fault, const char *format, ...) PRINTF_LIKE(2);

/* For `return fail(fault, ...)` in a function that returns whether it worked. */
#define fail(...) (fault_set(__VA_ARGS__), false)
