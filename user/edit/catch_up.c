#include "edit/catch_up.h"

/* The writer waits meanwhile, so a large update by someone else is left for the background. */
enum {
	MAX_FETCHED_BYTES = 16 * KIB,
	MAX_BATCHES = 64,
};

/*
 * The versions to fetch the changes from, each further back than the last: the one just before,
 * which surely brings the write; the newest that has data in the mesh; and the oldest that has,
 * whose changes include those of all the others. Returns 0 after the last.
 */
static uint64_t next_base(const struct catch_up *catch_up)
{
	const struct layer *layer = catalog_tagged(catch_up->catalog, catch_up->layer);
	uint64_t last = catch_up->base ? catch_up->base : catch_up->version, next = 0;
	unsigned step = catch_up->bases_done;

	for (struct version *const *at = layer->versions; *at && (!next || step > 1); at++)
		if ((*at)->head.version < last && (!step || (*at)->stock || (*at)->heard_stock))
			next = (*at)->head.version;
	return next;
}

/* The new version now covers every place that those since the base did, so they may be let go. */
static void take_over_stock(const struct catch_up *catch_up)
{
	const struct layer *layer = catalog_tagged(catch_up->catalog, catch_up->layer);
	const struct version *version = layer_version(layer, catch_up->version);

	for (struct version *const *at = layer->versions; *at && version && version->stock; at++) {
		if ((*at)->head.version < catch_up->version &&
		    (*at)->head.version >= catch_up->base) {
			catalog_add_stock(catch_up->catalog, version, (*at)->stock);
			(*at)->stock = 0;
		}
	}
}

static struct layer *layer_of(const struct catch_up *catch_up)
{
	struct layer *layers = catch_up->catalog->layers.at;

	return layers + (catalog_tagged(catch_up->catalog, catch_up->layer) - layers);
}

static void end_base(struct catch_up *catch_up)
{
	struct layer *layer = layer_of(catch_up);

	take_over_stock(catch_up);
	if (catch_up->version >= layer->written)
		layer->caught_up_from = MIN(layer->caught_up_from, catch_up->base);
	catch_up->bases_done++;
	catch_up->base = next_base(catch_up);
	catch_up->from = (struct position){ 0 };
	if (!catch_up->base)
		catch_up->state = CATCH_UP_DONE;
}

static void on_answer(void *context, const struct answer *answer, uint64_t now_us)
{
	struct catch_up *catch_up = context;

	catch_up->search = NULL;
	context_wake_at(catch_up->context, now_us);
	for (size_t i = 0; i < answer->count; i++) {
		if (answer->results[i].provenance != FROM_LOCAL) {
			catch_up->fetched++;
			catch_up->fetched_bytes += answer->results[i].item->size;
		}
	}
	catch_up->byte_hops += answer->byte_hops;
	catch_up->batches++;
	catch_up->from = answer->next;
	if (answer->state != ANSWER_COMPLETE)
		catch_up->state = CATCH_UP_FAILED;
	else if (!answer->more)
		end_base(catch_up);
}

void catch_up_fetch(struct catch_up *catch_up, struct searches *searches, uint64_t now_us)
{
	static const struct background_terms terms = { .budget_bytes = BATCH_MIN_BYTES };
	const struct layer *layer = layer_of(catch_up);
	const struct version *base = layer_version(layer, catch_up->base);
	struct search_request request = {
		layer_version(layer, catch_up->version),
		{ .from = catch_up->from, .until = NEVER, .limit = BATCH_MAX_FEATURES },
		.on_answer = on_answer,
		.context = catch_up,
		.background = &terms,
	};
	const struct answer *answer = &(struct answer){ ANSWER_INCOMPLETE };

	if (base && request.version) {
		request.query.newer_than = base->head.root.id;
		answer = search_start(searches, &request, &catch_up->search, now_us);
	}
	if (answer)
		on_answer(catch_up, answer, now_us);
}

bool catch_up_step(struct catch_up *catch_up, struct searches *searches, uint64_t now_us)
{
	struct layer *layer = layer_of(catch_up);

	if (catch_up->version > layer->written)
		layer->written = layer->caught_up_from = catch_up->version;
	if (!catch_up->batches)
		catch_up->base = next_base(catch_up);
	while (!catch_up->search) {
		if (catch_up->state != CATCH_UP_GOES_ON || catch_up->batches == MAX_BATCHES ||
		    catch_up->fetched_bytes >= MAX_FETCHED_BYTES)
			return true;
		catch_up_fetch(catch_up, searches, now_us);
	}
	return false;
}

void catch_up_cancel(struct catch_up *catch_up, uint64_t now_us)
{
	if (catch_up->search)
		search_cancel(catch_up->search, now_us);
	catch_up->search = NULL;
}
