#include "policy/handover.h"
#include "policy/policy.h"

enum {
	HANDOVER_MAX_AREAS = 8
};

struct handover {
	struct box areas[HANDOVER_MAX_AREAS];
	unsigned area_count;
	/* Progress through areas[0]: the layer, version and key to resume at */
	size_t layer, age;
	uint64_t key;
	bool is_offering;
	uint64_t areas_left, features_given;
};

extern const struct policy policy_handover;

static struct handover *handover_of(const struct policies *policies)
{
	return policy_state(policies, &policy_handover);
}

/* Equation 5 of Maymí et al., which uses the normal approximation to the binomial. */
double jettison_chance(unsigned hearers)
{
	double n = MAX(hearers, 1);

	return fmin((7.41 * n + sqrt(50.9 * n * n - 21.64 * n)) / (2 * n * n + 10.82 * n), 1);
}

void handover_add(struct policies *policies, struct rect area, uint64_t now_us)
{
	struct handover *handover = handover_of(policies);

	if (policies->context->settings.handover == HANDOVER_OFF ||
	    policies->background.is_leaving || handover->area_count == HANDOVER_MAX_AREAS)
		return;
	handover->areas[handover->area_count++] = box_around(area);
	handover->areas_left++;
	context_wake_at(policies->context, now_us);
}

void handover_leave(struct policies *policies, uint64_t now_us)
{
	struct handover *handover = handover_of(policies);

	*handover = (struct handover){
		.areas = { box_around((struct rect){ -LONGITUDE_MAX, -91, LONGITUDE_MAX, 91 }) },
		.area_count = policies->context->settings.handover != HANDOVER_OFF &&
		              neighbors_count(policies->peers),
	};
	policies->background.is_leaving = true;
	context_wake_at(policies->context, now_us);
}

bool handover_has_left(const struct policies *policies)
{
	return policies->background.is_leaving && !handover_of(policies)->area_count;
}

struct gatherer {
	struct policies *policies;
	struct holders holders;
	struct parcel parcel;
	struct box area;
	uint64_t from, next_key; /* `next_key` is NEVER until the parcel is full */
};

static void add_probe(struct gatherer *gatherer, struct box box, uint64_t key)
{
	struct box area = gatherer->area;

	box = (struct box){ MAX(box.west, area.west), MAX(box.south, area.south),
		            MIN(box.east, area.east), MIN(box.north, area.north) };
	if (gatherer->parcel.probes.count == JOIN_MAX_PROBES)
		gatherer->next_key = key;
	else
		(void)vector_push(&gatherer->parcel.probes, box);
}

/*
 * Collects probes for what to hand over. If no neighbor has a node, none has anything below it, so
 * one probe offers the whole subtree. The exception is a node that is newer than a neighbor's
 * version.
 */
static void gather(struct gatherer *gatherer, const struct entry *entry, unsigned level,
                   uint64_t key)
{
	uint32_t layer = gatherer->parcel.layer;
	struct resident resident =
		cache_find(gatherer->policies->cache, layer, entry->id, level, NULL);
	const struct item *item = resident.node;
	bool is_chosen;

	if (!item || !box_meets(entry->box, gatherer->area) ||
	    (key | ((UINT64_C(1) << 5 * level) - 1)) < gatherer->from)
		return;
	if (gatherer->policies->context->settings.handover == HANDOVER_JETTISON) {
		is_chosen = !level;
	} else {
		struct copies copies = holders_of_cached(&gatherer->holders, resident);

		if (copies.whole)
			return;
		is_chosen = !copies.held &&
		            !(level && holders_have_older(&gatherer->holders, layer, item->id));
	}
	if (is_chosen) {
		add_probe(gatherer, entry->box, key);
		return;
	}
	for_each_bit(child, level ? item->residence.held : 0)
		if (gatherer->next_key == NEVER)
			gather(gatherer, item_entry(item, child), level - 1,
			       path_key(key, item->level, child));
}

static bool has_feature_without_geometry(const struct cache *cache, const struct item *node)
{
	for_each_bit(place, node->residence.held)
		if (box_is_empty(item_entry(node, place)->box) ||
		    (node->level > 1 &&
		     has_feature_without_geometry(cache, cache_child(cache, node, place))))
			return true;
	return false;
}

/*
 * Probes never match features without geometry. So if no neighbor has the root, the whole layer is
 * offered, with no probes, unless probes can do the job and spare what an older version shares.
 */
static bool must_offer_all(struct gatherer *gatherer, const struct version *version)
{
	const struct cache *cache = gatherer->policies->cache;
	struct item *root = cache_get(cache, version->layer, version->head.root.id);

	return root &&
	       !holders_of_cached(&gatherer->holders, (struct resident){ root, PLACE_SELF }).held &&
	       (!holders_have_older(&gatherer->holders, version->layer, root->id) ||
	        has_feature_without_geometry(cache, root));
}

static void on_offered(struct policies *policies, const struct parcel *parcel, uint64_t now_us)
{
	if (parcel->urgent == policies->background.is_leaving)
		handover_of(policies)->is_offering = false;
	handover_of(policies)->features_given += parcel->features;
	context_wake_at(policies->context, now_us);
}

/* Offers the next parcel of one version. Returns whether no more parcels remain. */
static bool offer_some(struct policies *policies, const struct version *version, uint64_t now_us)
{
	struct handover *handover = handover_of(policies);
	struct gatherer gatherer = { policies,
		                     .parcel = { MOTIVE_HANDOVER, version->layer,
		                                 version->head.version, .until = NEVER,
		                                 .urgent = policies->background.is_leaving },
		                     handover->areas[0], handover->key, NEVER };
	struct offer *offer = NULL;
	bool is_all;

	holders_init(&gatherer.holders, policies->cache, policies->context->driver->sat);
	is_all = policies->background.is_leaving &&
	         policies->context->settings.handover == HANDOVER_SOLE &&
	         must_offer_all(&gatherer, version);
	if (!is_all)
		gather(&gatherer, &version->head.root, version->head.root_level, 0);
	if (is_all || gatherer.parcel.probes.count)
		offer = offer_start(policies, gatherer.parcel, on_offered, now_us);
	if (offer && policies->context->settings.handover == HANDOVER_JETTISON)
		offer->chance = (uint8_t)ceil(UINT8_MAX *
		                              jettison_chance(neighbors_count(policies->peers)));
	if (offer)
		offer->is_regional = !policies->background.is_leaving;
	handover->is_offering = offer;
	handover->key = gatherer.next_key == NEVER ? 0 : gatherer.next_key;
	return gatherer.next_key == NEVER;
}

static void on_time(struct policies *policies, uint64_t now_us)
{
	struct handover *handover = handover_of(policies);

	while (handover->area_count && !handover->is_offering) {
		const struct version *version;

		if (handover->layer >= policies->catalog->layers.count) {
			memmove(handover->areas, handover->areas + 1,
			        --handover->area_count * sizeof(struct box));
			handover->layer = 0;
			continue;
		}
		version = handover->age < VERSIONS_HELD
		                  ? policies->catalog->layers.at[handover->layer]
		                            .versions[handover->age]
		                  : NULL;
		if (!version || context_serves(policies->context, version->origin)) {
			handover->layer++;
			handover->age = handover->key = 0;
		} else if (offer_some(policies, version, now_us)) {
			handover->age++;
		}
	}
}

static void report(const struct policies *policies, struct policy_status *status)
{
	status->regions_left = handover_of(policies)->areas_left;
	status->features_given = handover_of(policies)->features_given;
}

const struct policy policy_handover = {
	.state_bytes = sizeof(struct handover),
	.on_time = on_time,
	.report = report,
};
