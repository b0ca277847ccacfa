/* The caching schemes that are compared. Only the baselines' policies live in the simulator. */
#pragma once

#include "mesh/mesh.h"
#include "sim/model.h"

enum {
	MAX_SCHEMES = 12
};

struct client;

struct scheme {
	const char *name; /* NULL ends a table */
	/* Changes the shipped settings. May be NULL. */
	void (*tune)(struct mesh_settings *settings, const struct model *model);
	/* For a baseline that has no index: answers `client->query`. */
	void (*ask)(struct client *client);
	bool knows_position;
};

extern const struct scheme secc_schemes[], proactive_schemes[], regional_schemes[],
	prefetch_schemes[], group_schemes[], policy_schemes[];
