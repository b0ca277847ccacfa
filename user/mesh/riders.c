/* What a helper adds to its reply, and how the asker takes it in. */
#include "mesh/core.h"
#include "mesh/signatures.h"

/* A rider is sent with those of its ancestors that the asker lacks. */
static void put_with_path(struct search *search, struct signatures *signatures,
                          const struct item *item, struct buffer *out)
{
	const struct residence *home = &item->residence;
	struct viewed *viewed = view_get(&search->view, item->id);
	struct buffer *body = &search->mesh->loaded;

	if (!viewed || viewed->sent ||
	    (item->level &&
	     signature_of_node(signatures, home->layer, item->id) & BIT(search->asker->slot)))
		return;
	if (home->parent)
		put_with_path(search, signatures, home->parent, out);
	viewed->sent = true;
	buffer_clear(body);
	item_encode(body, item);
	put_varint(out, viewed->sighting.parent);
	put_u8(out, viewed->sighting.place);
	put_blob(out, buffer_bytes(body));
	out->failed |= body->failed;
}

static void put_riders(struct search *search, const struct walk *around, struct buffer *out)
{
	struct mesh *mesh = search->mesh;
	signature_t others =
		mesh->settings.prefetch == PREFETCH_ALL ? BIT(search->asker->slot) : UINT32_MAX;
	struct signatures signatures;

	signatures_init(&signatures, mesh->driver->sat);
	vector_for_each(sighting, &around->touched) {
		const struct item *item = sighting->item;
		size_t size = out->size;

		if (item->level || !item->residence.cached ||
		    size + item->size > search->task.riders.bytes ||
		    signature_of_child(&signatures, search->task.layer, sighting->parent,
		                       sighting->place) &
		            others ||
		    mesh_draw(mesh, UINT8_MAX) >= search->task.riders.chance)
			continue;
		put_with_path(search, &signatures, item, out);
		mesh->prefetch.riders_sent += out->size > size;
	}
}

static void walk_around(struct search *search, const struct boxes *probes, struct walk *around)
{
	const struct layer *layer = catalog_tagged(&search->mesh->catalog, search->task.layer);
	struct lead root =
		lead_of_root(&layer->versions[0]->head.root, layer->versions[0]->head.root_level);
	struct query query = { .until = NEVER,
		               .limit = BATCH_MAX_FEATURES,
		               .probe_count = (uint32_t)probes->count,
		               .probes = probes->at };

	walk_run(around,
	         &(struct walk_plan){ query, &root, 1, .budget_bytes = BATCH_MAX_BYTES,
	                              .lenient = true },
	         &search->source);
	search_pin(search, around);
}

void riders_send(struct search *search, const struct walk *walk, uint64_t now_us)
{
	struct mesh *mesh = search->mesh;
	struct walk *around = &mesh->searches.side_walk;
	struct boxes probes = { 0 };
	struct buffer *out;
	double tau_m;

	search->asker->history = search->task.riders.history;
	tau_m = prefetch_tau_m(mesh);
	if (!mesh->settings.prefetch || tau_m == 0 || search->asker->slot == NO_SLOT ||
	    !catalog_tagged(&mesh->catalog, search->task.layer))
		return;
	/* The search in hand is one; no other may be waiting. */
	if (background_may_go(mesh, now_us) && mesh->searches.foreground <= 1 &&
	    !link_is_congested(search->asker))
		vector_for_each(sighting, &walk->touched)
			if (prefetch_is_popular(mesh, sighting))
				prefetch_surround(search, sighting, tau_m, &probes);
	out = mesh_compose(mesh);
	put_varint(out, search->task.ask_id);
	history_put(out, mesh->prefetch.history);
	if (probes.count) {
		walk_around(search, &probes, around);
		put_riders(search, around, out);
	}
	background_charge(mesh, out->size, now_us);
	link_send_composed(search->asker, FRAME_RIDERS, now_us);
	vector_free(&probes);
}

static void pin_cached(struct search *search, uint32_t id)
{
	struct item *node = cache_get(&search->mesh->cache, search->task.layer, id);

	if (node && !view_get(&search->view, id))
		view_add(&search->view,
		         &(struct sighting){
				 node, node->residence.parent ? node->residence.parent->id : 0,
				 node->residence.place });
}

/* The helper has guessed at what is here, so a rider that fits nowhere is no offence. */
void riders_take(struct search *search, struct reader *in, size_t wire_bytes, uint64_t now_us)
{
	if (in->rest.size > 2 * RIDERS_MAX_BYTES)
		return;
	background_charge(search->mesh, wire_bytes, now_us);
	while (in->rest.size && !in->failed) {
		struct sighting where = { .parent = (uint32_t)read_varint(in, UINT32_MAX),
			                  .provenance = FROM_PEERS,
			                  .arrival = ARRIVAL_PREFETCHED };
		struct bytes body;

		where.place = read_u8(in);
		body = read_blob(in, RIDERS_MAX_BYTES);
		pin_cached(search, where.parent);
		view_merge(&search->view, search->task.leads.at, search->task.leads.count, where,
		           body);
	}
}
