/* How a search starts and ends. progress.c has what lies between. */
#include "search/search_internal.h"
#include "tree/pruning.h"
#include "tree/sieve.h"

/* The target for the budgets of all concurrent searches together. */
enum {
	SHARED_BUDGET_BYTES = 2 * MIB
};

void search_free(struct search *search)
{
	if (!search)
		return;
	view_clear(&search->view);
	remainder_free(&search->task);
	vector_free(&search->fetching);
	vector_free(&search->lineups);
	free(search);
}

struct search *search_new(struct searches *searches)
{
	struct search *search =
		searches->recycled ? searches->recycled : calloc(1, sizeof(*search));

	if (!search)
		return NULL;
	searches->recycled = NULL;
	view_clear(&search->view);
	vector_free(&search->lineups);
	*search = (struct search){ .searches = searches,
		                   .context = searches->context,
		                   .source = search_tree_source,
		                   .task = search->task,
		                   .fetching = search->fetching,
		                   .round = 1,
		                   .proven_at_once = SIZE_MAX,
		                   .stalled_us = NEVER };
	list_init(&search->member);
	list_init(&search->in_line);
	list_init(&search->in_asker);
	list_init(&search->asks);
	list_init(&search->borrowers);
	return search;
}

struct search *search_borrow(struct searches *searches, const struct version *version)
{
	struct search *search = search_new(searches);

	if (search) {
		search->task.origin = version->origin;
		search->task.layer = version->layer;
	}
	return search;
}

const struct walk *searches_walk_here(struct searches *searches, const struct version *version,
                                      const struct walk_plan *plan)
{
	struct search *search = search_borrow(searches, version);

	if (!search)
		return NULL;
	walk_run(&searches->side_walk, plan, &search->source);
	search_discard(search);
	return &searches->side_walk;
}

void search_discard(struct search *search)
{
	struct searches *searches = search->searches;

	searches->count -= !list_empty(&search->member);
	searches->foreground -= !list_empty(&search->member) && !search->task.background;
	list_remove(&search->member);
	list_remove(&search->in_line);
	asks_drop(search);
	stored_drop(search);
	relay_detach(search);
	search_free(searches->recycled);
	searches->recycled = search;
}

bool search_enlist(struct search *search)
{
	struct searches *searches = search->searches;

	if (searches->count == MAX_SEARCHES)
		return false;
	list_append(&searches->all, &search->member);
	searches->count++;
	searches->foreground += !search->task.background;
	search->task.budget_bytes =
		MIN(search->task.budget_bytes,
	            MAX(SHARED_BUDGET_BYTES / searches->count, BATCH_MIN_BYTES));
	return true;
}

void search_wake(struct search *search)
{
	search->lender = NULL;
	list_move_to_end(&search->searches->runnable, &search->in_line);
}

/* A batch takes memory outside the cache. A small cache suggests little RAM, so scale with it. */
static size_t batch_bytes(const struct searches *searches)
{
	return CLAMP(searches->context->settings.cache_bytes / 32, (size_t)BATCH_MAX_BYTES / 2,
	             (size_t)BATCH_MAX_BYTES);
}

static bool set_task(struct search *search, const struct search_request *request)
{
	const struct head *head = &request->version->head;
	struct remainder *task = &search->task;

	if (task->pruning != request->query.pruning) {
		pruning_release(task->pruning);
		pruning_hold(request->query.pruning);
	}
	*task = (struct remainder){ .origin = request->version->origin,
		                    .layer = request->version->layer,
		                    .forward = true,
		                    .reach = MAX_HOPS,
		                    .patience_us = context_patience_us(search->context),
		                    .budget_bytes = batch_bytes(search->searches),
		                    .depth = (uint8_t)search->searches->forms.depth,
		                    .query = request->query,
		                    .probes = task->probes,
		                    .pruning = request->query.pruning,
		                    .name = task->name,
		                    .leads = task->leads,
		                    .marks = task->marks };
	if (request->background) {
		search->terms = *request->background;
		task->background = true;
		task->budget_bytes = search->terms.budget_bytes;
		task->depth = FORM_DEPTH_FULL;
	}
	task->query.limit = MIN(task->query.limit, BATCH_MAX_FEATURES);
	task->leads.count = task->marks.count = task->probes.count = 0;
	for (uint32_t i = 0; i < request->query.probe_count; i++)
		if (!vector_push(&task->probes, request->query.probes[i]))
			return false;
	task->query.probes = task->probes.at;
	buffer_clear(&task->name);
	if (request->name.size) {
		put_bytes(&task->name, request->name);
		task->query = (struct query){ .until = NEVER, .limit = 1 };
		search->lookup = LOOKUP_NEW;
	}
	for (size_t i = 0; i < search->terms.lead_count; i++)
		if (!vector_push(&task->leads, search->terms.leads[i]))
			return false;
	return !task->name.failed &&
	       (task->leads.count ||
	        vector_push(&task->leads, lead_of_root(&head->root, head->root_level)));
}

/* NULL unless the patches alone settle the request. */
static const struct answer *answer_from_patches(struct search *search,
                                                const struct search_request *request)
{
	struct searches *searches = search->searches;
	const struct patch *patch =
		request->name.size
			? overlay_find(&searches->overlay, request->version, request->name)
			: NULL;

	if (patch) {
		searches->patched =
			(struct result){ patch->feature, patch->key, FROM_LOCAL, RESULT_PENDING };
		searches->answer = (struct answer){ ANSWER_COMPLETE, &searches->patched,
			                            patch->feature != NULL,
			                            patch->feature ? patch->feature->size : 0 };
		return &searches->answer;
	}
	if (request->name.size || request->query.has_near ||
	    request->query.from.key < FIRST_PATCH_KEY)
		return NULL;
	searches->answer = (struct answer){ ANSWER_COMPLETE, .next = request->query.from };
	if (search->overlaid.patches)
		overlay_merge(&searches->overlay, &search->overlaid, &searches->answer);
	return &searches->answer;
}

static const struct answer *show_pending(struct search *search,
                                         const struct search_request *request)
{
	struct overlay *overlay = &search->searches->overlay;
	struct layer_overlay *patches =
		request->name.size ? NULL : overlay_over(overlay, request->version);

	if (patches) {
		search->overlaid = (struct overlaid_query){ patches, request->version->head.version,
			                                    search->task.query, request->partial };
		search->task.query = overlay_begin(overlay, &search->overlaid);
	}
	return answer_from_patches(search, request);
}

const struct answer *search_start(struct searches *searches, const struct search_request *request,
                                  struct search **waiting, uint64_t now_us)
{
	static const struct answer busy = { .state = ANSWER_BUSY };
	struct search *search = search_new(searches);

	if (!search)
		return &busy;
	if (!set_task(search, request)) {
		search_discard(search);
		return &busy;
	}
	if (request->shows_pending && show_pending(search, request)) {
		search_discard(search);
		return &searches->answer;
	}
	/* Beyond MAX_SEARCHES a search may not wait, but can still be answered from the cache. */
	if (!search_enlist(search))
		search->state = SEARCH_CROWDED_OUT;
	if (request->local_only)
		search->state = SEARCH_LOCAL;
	search->partial = request->partial;
	search->reads_disk = request->reads_disk;
	if (!request->version->used)
		catalog_edit(searches->catalog, request->version)->used = true;
	if (search_step(search, now_us))
		return &searches->answer;
	search->on_answer = request->on_answer;
	search->caller = request->context;
	*waiting = search;
	return NULL;
}

void search_cancel(struct search *search, uint64_t now_us)
{
	search->on_answer = NULL;
	search->state = SEARCH_ABANDONED;
	relay_detach(search);
	stored_drop(search);
	asks_withdraw(search, now_us);
	if (list_empty(&search->asks))
		sharing_leave(search, now_us);
}
