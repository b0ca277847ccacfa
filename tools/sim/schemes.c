#include "sim/schemes.h"

#include "cache/cache.h"
#include "search/helpers.h"
#include "sim/trial.h"

#define TUNER(name) static void name(struct mesh_settings *settings, const struct model *model)

static void ask_all(struct holders *holders, uint32_t layer, const struct lead *leads, size_t count,
                    signature_t usable, signature_t *asked)
{
	for (size_t i = 0; i < count; i++)
		asked[i] = usable;
}

/* In the papers a cache serves others but is filled by its own user, and an uplink is a hop. */
TUNER(secc_as)
{
	settings->relay_helpers = settings->relay_caches = settings->hoards_offline = false;
	settings->uplink_weight = 0;
	settings->forms = FORMS_FULL;
}

TUNER(secc_as_grd3)
{
	secc_as(settings, model);
	settings->replacement = &replacement_grd3;
}

TUNER(secc_ps)
{
	secc_as(settings, model);
	settings->beacon_policy = BEACON_PERIODIC;
	settings->sampling_us = microseconds(model->sampling_s);
}

TUNER(alone)
{
	secc_as_grd3(settings, model);
	settings->advertise = false;
	settings->lambda = 0;
}

TUNER(secc_fl)
{
	static const struct helper_policy flooding = { .assign = ask_all, .floods = true };

	alone(settings, model);
	settings->helpers = &flooding;
	settings->lambda = model->lambda;
}

TUNER(secc_fa)
{
	secc_fl(settings, model);
	settings->lambda = MAX_LAMBDA;
}

TUNER(uncached)
{
	alone(settings, model);
	settings->cache_bytes = 0;
}

TUNER(compact_forms)
{
	alone(settings, model);
	settings->forms = FORMS_COMPACT;
}

TUNER(adaptive_forms)
{
	alone(settings, model);
	settings->forms = FORMS_ADAPTIVE;
}

TUNER(jettison)
{
	settings->handover = HANDOVER_JETTISON;
	settings->replacement = &replacement_value;
}

TUNER(top_up)
{
	settings->tops_up = true;
}

TUNER(jettison_and_top_up)
{
	jettison(settings, model);
	top_up(settings, model);
}

TUNER(prefetch)
{
	settings->prefetch = PREFETCH_POPULAR;
}

TUNER(prefetch_all)
{
	settings->prefetch = PREFETCH_ALL;
}

TUNER(groups)
{
	settings->groups = true;
}

TUNER(every_policy)
{
	top_up(settings, model);
	prefetch(settings, model);
	groups(settings, model);
}

const struct scheme secc_schemes[] = {
	{ "cc-ic", alone, item_caching_ask },
	{ "cc-pc", alone },
	{ "secc-fl", secc_fl },
	{ "secc-fa", secc_fa },
	{ "secc-ps", secc_ps },
	{ "secc-as", secc_as },
	{ "default" },
	{ "secc-as-grd3", secc_as_grd3 },
	{ 0 },
};

const struct scheme proactive_schemes[] = {
	{ "page", alone, page_caching_ask },
	{ "semantic", alone, semantic_caching_ask },
	{ "full", alone },
	{ "compact", compact_forms },
	{ "adaptive", adaptive_forms },
	{ 0 },
};

const struct scheme regional_schemes[] = {
	{ "local", alone },
	{ "neighbors" },
	{ "jettison", jettison, .knows_position = true },
	{ "jettison+up", jettison_and_top_up, .knows_position = true },
	{ "sole", .knows_position = true },
	{ "sole+up", top_up, .knows_position = true },
	{ 0 },
};

const struct scheme prefetch_schemes[] = {
	{ "no-prefetch" },
	{ "prefetch", prefetch },
	{ "all-prefetch", prefetch_all },
	{ 0 },
};

const struct scheme group_schemes[] = {
	{ "none", uncached }, { "direct", alone }, { "neighbors" }, { "groups", groups }, { 0 },
};

const struct scheme policy_schemes[] = {
	{ "default" },
	{ "handover", .knows_position = true },
	{ "top-up", top_up, .knows_position = true },
	{ "prefetch", prefetch },
	{ "groups", groups },
	{ "all", every_policy, .knows_position = true },
	{ "cc-pc", alone },
	{ 0 },
};
