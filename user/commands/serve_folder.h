/* The folder in which `cairn serve` keeps its store and keys. */
#pragma once

#include <limits.h>

#include "base/fault.h"

struct serve_folder {
	char path[PATH_MAX], store[PATH_MAX + 16], mesh_key[PATH_MAX + 16];
	int lock; /* -1 until it is opened */
	bool is_temporary;
};

/*
 * Makes the folder if need be, or a temporary one if `path` is NULL, and locks it. With nothing to
 * import, it must have a store already. Owes serve_folder_close() even if it fails.
 */
bool serve_folder_open(struct serve_folder *folder, const char *path, bool will_import,
                       struct fault *fault);

/* Once there is a store: writes origin.pub, and mesh.key unless that is there. */
bool serve_folder_make_keys(const struct serve_folder *folder, struct fault *fault);

/* Removes a temporary one. */
void serve_folder_close(struct serve_folder *folder);
