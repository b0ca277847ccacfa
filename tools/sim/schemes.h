/* The caching schemes that are compared. Only the baselines' policies live in the simulator. */
#pragma once

#include "mesh/mesh.h"
#include "sim/model.h"

enum {
	SCHEME_COUNT = 8,
	SCHEMES_OF_THE_PAPER = 7, /* with the gateway's defaults; they come first */
};

struct scheme {
	const char *name;
	const struct helper_policy *helpers; /* NULL: only those on the way to the origin serve */
	const struct replacement_policy *replacement;
	bool by_items;  /* it caches objects with no index */
	bool unbounded; /* by lambda */
	bool periodic;
	bool as_shipped;
};

extern const struct scheme schemes[SCHEME_COUNT];

/* With no cache size or keys. */
struct mesh_settings scheme_settings(const struct scheme *scheme, const struct model *model);
