#include "edit/catch_up.h"

/*
 * First the version just before, which differs least and so surely brings the write. Then, if that
 * had no data here, the newest that has.
 */
static const struct version *next_base(const struct catch_up *catch_up)
{
	const struct layer *layer = catalog_tagged(catch_up->catalog, catch_up->layer);
	const struct version *base =
		layer_version_before(layer, catch_up->base ? catch_up->base : catch_up->version);

	while (catch_up->base && base && !base->stock)
		base = layer_version_before(layer, base->head.version);
	return base;
}

static void take_answer(struct catch_up *catch_up, const struct answer *answer)
{
	struct catalog *catalog = catch_up->catalog;
	const struct version *version =
		catalog_version(catalog, catch_up->layer, catch_up->version);
	const struct version *base = catalog_version(catalog, catch_up->layer, catch_up->base);
	bool is_whole = answer->state == ANSWER_COMPLETE && !answer->more && version && base;

	catch_up->has_ended = !is_whole || base->stock;
	/* The new version now covers every place that the base did, so the base may be let go. */
	if (is_whole && version->stock) {
		catalog_add_stock(catalog, version, base->stock);
		catalog_edit(catalog, base)->stock = 0;
	}
}

static void on_answer(void *context, const struct answer *answer, uint64_t now_us)
{
	struct catch_up *catch_up = context;

	catch_up->search = NULL;
	*catch_up->wake = true;
	take_answer(catch_up, answer);
}

bool catch_up_step(struct catch_up *catch_up, struct searches *searches, uint64_t now_us)
{
	static const struct background_terms terms = { .budget_bytes = BATCH_MIN_BYTES };

	while (!catch_up->has_ended && !catch_up->search) {
		const struct version *base = next_base(catch_up);
		struct search_request request = {
			catalog_version(catch_up->catalog, catch_up->layer, catch_up->version),
			{ .until = NEVER, .limit = BATCH_MAX_FEATURES },
			.on_answer = on_answer,
			.context = catch_up,
			.background = &terms,
		};
		const struct answer *answer;

		if (!base || !request.version)
			return catch_up->has_ended = true;
		catch_up->base = base->head.version;
		request.query.newer_than = base->head.root.id;
		answer = search_start(searches, &request, &catch_up->search, now_us);
		if (answer)
			take_answer(catch_up, answer);
	}
	return catch_up->has_ended;
}

void catch_up_cancel(struct catch_up *catch_up, uint64_t now_us)
{
	if (catch_up->search)
		search_cancel(catch_up->search, now_us);
	catch_up->search = NULL;
}
