/* Follows the position that a gpsd reports, and connects again when it goes away. */
#pragma once

#include "io/loop.h"
#include "io/resolver.h"
#include "mesh/mesh.h"

enum {
	GPSD_PORT = 2947
};

/* All zeros for none. */
struct gpsd {
	const char *name;
	struct resolver *resolver;
	struct loop *loop;
	struct mesh *mesh;
	struct stream *stream;
	struct buffer line;
	uint64_t dial_due_us;
	bool has_fix, has_complained;
};

/* Returns when to call it again. */
uint64_t gpsd_on_time(struct gpsd *gpsd, uint64_t now_us);
/* Before the loop is freed. */
void gpsd_close(struct gpsd *gpsd);
