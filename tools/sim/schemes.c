#include "sim/schemes.h"

#include "mesh/cache.h"
#include "mesh/helpers.h"
#include "sim/agenda.h"

static void ask_all(struct sat *sat, uint32_t layer, const struct lead *leads, size_t count,
                    signature_t usable, signature_t *asked)
{
	for (size_t i = 0; i < count; i++)
		asked[i] = usable;
}

static const struct helper_policy flooding = { .assign = ask_all, .floods = true };

const struct scheme schemes[SCHEME_COUNT] = {
	{ "cc-ic", NULL, &replacement_grd3, .by_items = true },
	{ "cc-pc", NULL, &replacement_grd3 },
	{ "secc-fl", &flooding, &replacement_grd3 },
	{ "secc-fa", &flooding, &replacement_grd3, .unbounded = true },
	{ "secc-ps", &helpers_by_signature, &replacement_ccr, .periodic = true },
	{ "secc-as", &helpers_by_signature, &replacement_ccr },
	{ "default", .as_shipped = true },
	{ "secc-as-grd3", &helpers_by_signature, &replacement_grd3 },
};

struct mesh_settings scheme_settings(const struct scheme *scheme, const struct model *model)
{
	struct mesh_settings settings = mesh_defaults();

	settings.lambda = model->lambda;
	if (scheme->as_shipped)
		return settings;
	/* In the paper a cache serves others but is filled by its own user, and an uplink is a hop.
	 */
	settings.relay_helpers = settings.relay_caches = false;
	settings.uplink_weight = 0;
	settings.forms = FORMS_FULL;
	settings.advertise = scheme->helpers == &helpers_by_signature;
	settings.replacement = scheme->replacement;
	if (scheme->helpers)
		settings.helpers = scheme->helpers;
	if (!scheme->helpers || scheme->unbounded)
		settings.lambda = scheme->helpers ? MAX_LAMBDA : 0;
	if (scheme->periodic) {
		settings.beacon_policy = BEACON_PERIODIC;
		settings.sampling_us = microseconds(model->sampling_s);
	}
	return settings;
}
