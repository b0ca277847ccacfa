/* Riders: the features that a helper adds to its reply for prefetch. Sends and receives them. */
#include "policy/prefetch.h"

/* A rider is sent with those of its ancestors that the asker lacks. */
static void put_with_path(struct policies *policies, const struct search_report *report,
                          struct holders *holders, const struct item *item, struct buffer *out)
{
	struct resident resident = cache_find_item(policies->cache, report->task->layer, item);
	struct viewed *viewed = view_get(report->view, item->id);
	struct buffer *body = &policies->context->loaded;

	if (!viewed || viewed->sent ||
	    (item->level && holders_of_cached(holders, resident).held & BIT(report->asker->slot)))
		return;
	if (resident_parent(resident))
		put_with_path(policies, report, holders, resident_parent(resident), out);
	viewed->sent = true;
	buffer_clear(body);
	item_encode(body, item);
	put_varint(out, viewed->sighting.parent);
	put_u8(out, viewed->sighting.place);
	put_blob(out, buffer_bytes(body));
	out->failed |= body->failed;
}

static void put_riders(struct policies *policies, const struct search_report *report,
                       const struct walk *around, struct buffer *out)
{
	signature_t others = policies->context->settings.prefetch == PREFETCH_ALL
	                             ? BIT(report->asker->slot)
	                             : UINT32_MAX;
	struct holders holders;

	holders_init(&holders, policies->cache, policies->context->driver->sat);
	vector_for_each(sighting, &around->touched) {
		const struct item *item = sighting->item;
		struct resident resident =
			cache_find_item(policies->cache, report->task->layer, item);
		size_t size = out->size;

		if (item->level || !resident.node ||
		    size + item->size > report->task->riders.bytes ||
		    holders_of_cached(&holders, resident).held & others ||
		    context_draw(policies->context, UINT8_MAX) >= report->task->riders.chance)
			continue;
		put_with_path(policies, report, &holders, item, out);
		prefetch_of(policies)->riders_sent += out->size > size;
	}
}

static const struct walk *walk_around(struct policies *policies, const struct search_report *report,
                                      const struct boxes *probes)
{
	const struct layer *layer = catalog_tagged(policies->catalog, report->task->layer);
	struct lead root =
		lead_of_root(&layer->versions[0]->head.root, layer->versions[0]->head.root_level);
	struct query query = { .until = NEVER,
		               .limit = BATCH_MAX_FEATURES,
		               .probe_count = (uint32_t)probes->count,
		               .probes = probes->at };

	return search_walk_aside(report->search,
	                         &(struct walk_plan){ query, &root, 1,
	                                              .budget_bytes = BATCH_MAX_BYTES,
	                                              .lenient = true });
}

void riders_send(struct policies *policies, const struct search_report *report,
                 const struct walk *walk, uint64_t now_us)
{
	struct boxes probes = { 0 };
	struct buffer *out;
	double tau_m;

	*history_of(policies, report->asker) = report->task->riders.history;
	tau_m = prefetch_tau_m(policies);
	if (!policies->context->settings.prefetch || tau_m == 0 || report->asker->slot == NO_SLOT ||
	    !catalog_tagged(policies->catalog, report->task->layer))
		return;
	/* Add riders only when idle: the current search must be the only foreground one. */
	if (background_may_go(policies, now_us) &&
	    searches_in_foreground(policies->searches) <= 1 && !link_is_congested(report->asker))
		vector_for_each(sighting, &walk->touched)
			if (prefetch_is_popular(policies, report->task->layer, sighting))
				prefetch_surround(report->search, sighting, tau_m, &probes);
	out = context_compose(policies->context);
	put_varint(out, report->task->ask_id);
	history_put(out, prefetch_of(policies)->history);
	if (probes.count)
		put_riders(policies, report, walk_around(policies, report, &probes), out);
	background_charge(policies, out->size, now_us);
	link_send_composed(report->asker, FRAME_RIDERS, now_us);
	vector_free(&probes);
}

static void pin_cached(struct policies *policies, const struct search_report *report, uint32_t id)
{
	struct item *node = cache_get(policies->cache, report->task->layer, id);

	if (node && !view_get(report->view, id))
		view_add(report->view,
		         &(struct sighting){
				 node, node->residence.parent ? node->residence.parent->id : 0,
				 node->residence.place });
}

/* The helper only guessed which nodes we hold, so a rider that fails to merge is not penalized. */
static void merge_riders(struct policies *policies, const struct search_report *report,
                         struct reader *in, size_t wire_bytes, uint64_t now_us)
{
	if (in->rest.size > 2 * RIDERS_MAX_BYTES)
		return;
	background_charge(policies, wire_bytes, now_us);
	while (in->rest.size && !in->failed) {
		struct sighting where = { .parent = (uint32_t)read_varint(in, UINT32_MAX),
			                  .provenance = FROM_PEERS,
			                  .arrival = ARRIVAL_PREFETCHED };
		struct bytes body;

		where.place = read_u8(in);
		body = read_blob(in, RIDERS_MAX_BYTES);
		pin_cached(policies, report, where.parent);
		view_merge(report->view, report->task->leads.at, report->task->leads.count, where,
		           body);
	}
}

bool riders_take(void *owner, struct link *link, struct reader *in, uint64_t now_us)
{
	struct policies *policies = owner;
	uint64_t ask_id = read_varint(in, UINT32_MAX);
	struct search_report report;

	*history_of(policies, link) = history_read(in);
	if (!in->failed && searches_claim_riders(policies->searches, link, ask_id, &report))
		merge_riders(policies, &report, in, link->frame_bytes, now_us);
	return !in->failed;
}
