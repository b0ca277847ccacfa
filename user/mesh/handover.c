#include "mesh/core.h"
#include "mesh/signatures.h"

/* Equation 5 of Maymí et al., which takes the binomial for a normal distribution. */
double jettison_chance(unsigned hearers)
{
	double n = MAX(hearers, 1);

	return fmin((7.41 * n + sqrt(50.9 * n * n - 21.64 * n)) / (2 * n * n + 10.82 * n), 1);
}

void handover_add(struct mesh *mesh, struct rect area, uint64_t now_us)
{
	struct handover *handover = &mesh->handover;

	if (mesh->settings.handover == HANDOVER_OFF || handover->is_leaving ||
	    handover->area_count == HANDOVER_MAX_AREAS)
		return;
	handover->areas[handover->area_count++] = box_around(area);
	handover->areas_left++;
	mesh_wake_at(mesh, now_us);
}

void mesh_leave(struct mesh *mesh, uint64_t now_us)
{
	struct handover *handover = &mesh->handover;

	*handover = (struct handover){
		.areas = { box_around((struct rect){ -LONGITUDE_MAX, -91, LONGITUDE_MAX, 91 }) },
		.area_count = mesh->settings.handover != HANDOVER_OFF && neighbors_count(mesh),
		.is_leaving = true,
	};
	mesh_wake_at(mesh, now_us);
}

bool mesh_has_left(const struct mesh *mesh)
{
	return mesh->handover.is_leaving && !mesh->handover.area_count;
}

struct gatherer {
	struct mesh *mesh;
	struct signatures signatures;
	struct parcel parcel;
	struct box area;
	uint64_t from, next_key; /* NEVER until the parcel is full */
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

/* Nobody holds anything below a node that nobody holds, so one probe stands for all of that. */
static void gather(struct gatherer *gatherer, const struct entry *entry, uint32_t parent,
                   unsigned place, uint64_t key)
{
	uint32_t layer = gatherer->parcel.layer;
	const struct item *item = cache_get(&gatherer->mesh->cache, layer, entry->id);
	bool is_chosen;

	if (!item || !box_meets(entry->box, gatherer->area) ||
	    (key | ((UINT64_C(1) << 5 * item->level) - 1)) < gatherer->from)
		return;
	if (gatherer->mesh->settings.handover == HANDOVER_JETTISON)
		is_chosen = !item->level;
	else
		is_chosen =
			!(item->level ? signature_of_node(&gatherer->signatures, layer, item->id)
		                      : signature_of_child(&gatherer->signatures, layer, parent,
		                                           place));
	if (is_chosen) {
		add_probe(gatherer, entry->box, key);
		return;
	}
	for_each_bit(child, item->residence.held)
		if (gatherer->next_key == NEVER)
			gather(gatherer, item_entry(item, child), item->id, child,
			       path_key(key, item->level, child));
}

static void on_offered(struct mesh *mesh, const struct parcel *parcel, uint64_t now_us)
{
	if (parcel->urgent == mesh->handover.is_leaving)
		mesh->handover.is_offering = false;
	mesh->handover.features_given += parcel->features;
	mesh_wake_at(mesh, now_us);
}

/* Offers the next parcel of one version, and returns whether that was its last. */
static bool offer_some(struct mesh *mesh, const struct version *version, uint64_t now_us)
{
	struct handover *handover = &mesh->handover;
	struct gatherer gatherer = { mesh,
		                     .parcel = { MOTIVE_HANDOVER, version->layer,
		                                 version->head.version, .until = NEVER,
		                                 .urgent = handover->is_leaving },
		                     handover->areas[0], handover->key, NEVER };
	const struct entry *root = &version->head.root;
	struct offer *offer = NULL;
	bool is_all;

	signatures_init(&gatherer.signatures, mesh->driver->sat);
	/* No probe finds a row without geometry, so a layer that nobody has is offered with none.
	 */
	is_all = handover->is_leaving && mesh->settings.handover == HANDOVER_SOLE &&
	         cache_get(&mesh->cache, version->layer, root->id) &&
	         !signature_of_node(&gatherer.signatures, version->layer, root->id);
	if (!is_all)
		gather(&gatherer, root, 0, 0, 0);
	if (is_all || gatherer.parcel.probes.count)
		offer = offer_start(mesh, gatherer.parcel, on_offered, now_us);
	if (offer && mesh->settings.handover == HANDOVER_JETTISON)
		offer->chance = (uint8_t)ceil(UINT8_MAX * jettison_chance(neighbors_count(mesh)));
	if (offer)
		offer->is_regional = !handover->is_leaving;
	handover->is_offering = offer;
	handover->key = gatherer.next_key == NEVER ? 0 : gatherer.next_key;
	return gatherer.next_key == NEVER;
}

void handover_on_time(struct mesh *mesh, uint64_t now_us)
{
	struct handover *handover = &mesh->handover;

	while (handover->area_count && !handover->is_offering) {
		const struct version *version;

		if (handover->layer >= mesh->catalog.layers.count) {
			memmove(handover->areas, handover->areas + 1,
			        --handover->area_count * sizeof(struct box));
			handover->layer = 0;
			continue;
		}
		version = handover->age < VERSIONS_HELD
		                  ? mesh->catalog.layers.at[handover->layer].versions[handover->age]
		                  : NULL;
		if (!version || mesh_serves(mesh, version->origin)) {
			handover->layer++;
			handover->age = handover->key = 0;
		} else if (offer_some(mesh, version, now_us)) {
			handover->age++;
		}
	}
}
