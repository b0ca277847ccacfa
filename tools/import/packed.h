/* Archives: which kind a file is, and whether it is whole and of a sane size. */
#pragma once

#include "base/fault.h"

enum packing {
	PACKING_NONE,
	PACKING_GZIP,
	PACKING_ZIP, /* XLSX, ODS and KMZ too */
	PACKING_TAR,
};

/* By its content. Every path here may be one of GDAL's virtual ones. */
enum packing packing_of(const char *path);

/* Where GDAL shows what is inside: a file for gzip, else a folder. Owes CPLFree(). */
char *packed_inside(const char *path, enum packing packing);

/* Reads it all through, keeping nothing, because GDAL's drivers take damage for the end. */
bool packed_check(const char *path, enum packing packing, struct fault *fault);
