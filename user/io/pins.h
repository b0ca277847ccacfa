/* A directory of pinned maps, owned by one gateway at a time. */
#pragma once

#include "base/fault.h"

/* All zeros is none. */
struct pins {
	const char *directory;
	int lock;
	bool made_directory;
	const char *names[8];
	unsigned count;
};

/* The directory and the names must outlive the pins. */
bool pins_open(struct pins *pins, const char *directory, struct fault *fault);
bool pins_add(struct pins *pins, const char *name, int fd, struct fault *fault);
void pins_remove(struct pins *pins);
