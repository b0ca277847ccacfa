/*
 * gzip for replies. Each part of a body is deflated on its own, so all sessions share one
 * compressor, and one that is streaming holds only a checksum.
 */
#pragma once

#include "base/buffer.h"

struct gzip;

/* All zeros before the first part. */
struct gzip_progress {
	uint32_t checksum, size;
	bool started;
};

/* Whether the value of an Accept-Encoding header allows it. */
bool gzip_is_accepted(struct bytes header);

/* Replaces a part of a body with its compressed form. It makes `*gzip` at first need. */
void gzip_part(struct gzip **gzip, struct gzip_progress *progress, struct buffer *part, bool last);
void gzip_free(struct gzip *gzip);
