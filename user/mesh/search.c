#include "mesh/core.h"
#include "tree/feature.h"
#include "tree/sieve.h"

/* What all searches together aim to hold at once. */
enum {
	SHARED_BUDGET_BYTES = 2 * MIB
};

static struct item *load(struct search *search, uint32_t id, unsigned level,
                         const struct hash *hash)
{
	struct mesh_store *store = search->mesh->driver->store;
	struct sighting sighting = { .provenance = FROM_ORIGIN };
	struct buffer *body = &search->mesh->loaded;
	const struct viewed *viewed = NULL;

	buffer_clear(body);
	if (store->load(store, search->task.layer, id, body))
		sighting.item = item_new(id, level, buffer_bytes(body));
	if (item_is(sighting.item, level, hash)) {
		viewed = view_add(&search->view, &sighting);
		search->overflowed |= !viewed;
	}
	item_release(sighting.item);
	return viewed ? viewed->sighting.item : NULL;
}

/* While a search waits, others may bring finer forms of a node that it holds. */
static const struct viewed *refined(struct search *search, const struct viewed *viewed)
{
	const struct item *node = viewed->sighting.item;
	const struct viewed *lent = search->borrowed ? view_get(search->borrowed, node->id) : NULL;
	struct item *others[] = { cache_get(&search->mesh->cache, search->task.layer, node->id),
		                  lent ? lent->sighting.item : NULL };
	struct sighting sighting = viewed->sighting;

	for (size_t i = 0; i < ARRAY_SIZE(others); i++) {
		sighting.item = others[i];
		if (item_is(sighting.item, node->level, &node->hash))
			search->overflowed |= !view_add(&search->view, &sighting);
	}
	return view_get(&search->view, node->id);
}

static struct item *find(struct tree_source *source, uint32_t id, unsigned level,
                         const struct hash *hash, uint8_t *provenance)
{
	struct search *search = container_of(source, struct search, source);
	const struct viewed *viewed = view_get(&search->view, id);
	struct item *item;
	bool is_origin;

	if (viewed && item_is_compact(viewed->sighting.item))
		viewed = refined(search, viewed);

	if (!viewed && search->borrowed)
		viewed = view_get(search->borrowed, id);
	if (viewed && item_is(viewed->sighting.item, level, hash)) {
		*provenance = viewed->sighting.provenance;
		return viewed->sighting.item;
	}
	is_origin = mesh_serves(search->mesh, search->task.origin);
	*provenance = is_origin ? FROM_ORIGIN : FROM_LOCAL;
	item = cache_get(&search->mesh->cache, search->task.layer, id);
	if (!item_is(item, level, hash))
		return is_origin ? load(search, id, level, hash) : NULL;
	/* Counting its use will relink these. */
	__builtin_prefetch(item->residence.recency.previous, 1);
	__builtin_prefetch(item->residence.recency.next, 1);
	return item;
}

static void expect(struct tree_source *source, const uint32_t *ids, unsigned count, unsigned level)
{
	struct search *search = container_of(source, struct search, source);

	cache_warm(&search->mesh->cache, search->task.layer, ids, count, level);
}

static void search_free(struct search *search)
{
	if (!search)
		return;
	view_clear(&search->view);
	remainder_free(&search->task);
	vector_free(&search->fetching);
	free(search);
}

struct search *search_new(struct mesh *mesh)
{
	struct search *search =
		mesh->searches.spent ? mesh->searches.spent : calloc(1, sizeof(*search));

	if (!search)
		return NULL;
	mesh->searches.spent = NULL;
	view_clear(&search->view);
	*search = (struct search){ .mesh = mesh,
		                   .source = { find, expect },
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

struct search *search_borrow(struct mesh *mesh, const struct version *version)
{
	struct search *search = search_new(mesh);

	if (search) {
		search->task.origin = version->origin;
		search->task.layer = version->layer;
	}
	return search;
}

void search_discard(struct search *search)
{
	struct searches *searches = &search->mesh->searches;

	searches->count -= !list_empty(&search->member);
	searches->foreground -= !list_empty(&search->member) && !search->task.background;
	list_remove(&search->member);
	list_remove(&search->in_line);
	asks_drop(search);
	relay_detach(search);
	search_free(searches->spent);
	searches->spent = search;
}

bool search_enlist(struct search *search)
{
	struct searches *searches = &search->mesh->searches;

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
	list_move_to_end(&search->mesh->searches.runnable, &search->in_line);
}

void search_walk(struct search *search, struct walk *walk)
{
	const struct remainder *task = &search->task;
	struct walk_plan plan = { .query = task->query,
		                  .leads = task->leads.at,
		                  .lead_count = task->leads.count,
		                  .marks = task->marks.at,
		                  .mark_count = task->marks.count,
		                  .budget_bytes = task->budget_bytes,
		                  .serving = search->asker,
		                  .lenient = task->lenient };

	walk_run(walk, &plan, &search->source);
	search->overflowed |= walk->end == WALK_OVERFLOW;
}

void search_pin(struct search *search, const struct walk *walk)
{
	vector_for_each(sighting, &walk->touched)
		search->overflowed |= !view_add(&search->view, sighting);
}

/* With the origin out of reach, what is here may be the last copy, and what came is not. */
static void admit(struct search *search, const struct walk *walk)
{
	struct mesh *mesh = search->mesh;
	struct cache *cache = &mesh->cache;
	bool may_evict = !mesh->settings.hoards_offline || search->task.background ||
	                 routes_hops(mesh, search->task.origin) != NO_ROUTE;

	for (size_t i = 0; walk && i < walk->touched.count; i++)
		if (may_evict || cache_cost(walk->touched.at[i].item) <= cache_free_bytes(cache))
			cache_admit(cache, &mesh->catalog, search->task.layer,
			            &walk->touched.at[i]);
	for (const struct viewed *viewed = search->view.first; viewed; viewed = viewed->next)
		if (may_evict || cache_cost(viewed->sighting.item) <= cache_free_bytes(cache))
			cache_admit(cache, &mesh->catalog, search->task.layer, &viewed->sighting);
}

/* Caches what came, and counts a use of what the last walk, if there was one, touched. */
static void keep(struct search *search, const struct walk *walk)
{
	struct mesh *mesh = search->mesh;
	struct cache *cache = &mesh->cache;

	if (search->asker ? !mesh->settings.relay_caches || search->task.background
	                  : search->abandoned && search->task.background)
		return;
	if (search->terms.arrival) {
		for (struct viewed *viewed = search->view.first; viewed; viewed = viewed->next)
			viewed->sighting.arrival = (uint8_t)search->terms.arrival;
		walk = NULL;
	} else {
		cache->clock++;
	}
	if (search->view.first)
		admit(search, walk);
	/* Backwards, so that a parent is never older than its children. */
	for (size_t i = walk ? walk->touched.count : 0; i--;)
		cache_refresh(cache, walk->touched.at[i].item);
	if (search->view.first)
		mesh_trim_cache(mesh, search->task.origin);
}

static void list_missing(struct searches *searches, const struct walk *walk)
{
	bool listed = true;

	searches->missing.count = 0;
	vector_for_each(lead, &walk->missing)
		listed &= vector_push(&searches->missing, lead->entry.box);
	if (!box_is_empty(walk->more_missing))
		listed &= vector_push(&searches->missing, walk->more_missing);
	searches->answer.missing = searches->missing.at;
	searches->answer.missing_count = searches->missing.count;
	if (!listed)
		searches->answer = (struct answer){ .state = ANSWER_BUSY };
}

static void count_false_misses(struct search *search, const struct walk *walk)
{
	struct answer *answer = &search->mesh->searches.answer;
	size_t cached = walk->results.count;

	if (search->proven_at_once != SIZE_MAX) {
		vector_for_each(result, &walk->results)
			cached -= result->provenance != FROM_LOCAL;
		answer->false_misses =
			forms_false_misses(walk, &search->task.query, search->proven_at_once);
	}
	forms_note(&search->mesh->forms, cached, answer->false_misses);
}

static void answer_from_walk(struct search *search, const struct walk *walk, enum ask_end end)
{
	struct searches *searches = &search->mesh->searches;
	struct answer *answer = &searches->answer;
	bool whole = end != END_UNREACHABLE;

	*answer = (struct answer){ .state = whole ? ANSWER_COMPLETE : ANSWER_INCOMPLETE,
		                   .results = walk->results.at,
		                   .count = search->task.lenient ? walk->results.count
		                                                 : walk->proven };
	answer->proven = walk->proven;
	answer->byte_hops = search->byte_hops;
	answer->more = answer->count && (whole ? walk->more || walk->missing.count
	                                       : walk->more && search->task.lenient);
	answer->next = walk_position(walk->results.at, &search->task.query, answer->count);
	if (!whole)
		list_missing(searches, walk);
	else if (!search->task.background)
		count_false_misses(search, walk);
	/* A key is only somebody's word; the feature that it leads to is proven. */
	if (search->lookup == LOOKUP_FOUND) {
		bool found = answer->count &&
		             feature_id_matches(feature_id(item_text(answer->results[0].item)),
		                                buffer_bytes(&search->task.name));

		*answer = (struct answer){ found ? ANSWER_COMPLETE : ANSWER_INCOMPLETE,
			                   answer->results, found };
	}
}

static void tell_policies(struct search *search, const struct walk *walk, uint64_t now_us)
{
	const struct mesh *mesh = search->mesh;

	if (mesh->settings.prefetch)
		prefetch_note(search, walk, now_us);
	if (mesh->settings.groups && !search->asker)
		group_note(search, walk);
	if (mesh->regions.count && !search->asker && search->view.first)
		regions_note(search, walk, now_us);
}

/* `walk` is NULL if the search ends without one. A client's answer is left in `searches`. */
static void finish(struct search *search, const struct walk *walk, enum ask_end end,
                   uint64_t now_us)
{
	static const enum answer_state states[] = { [END_UNREACHABLE] = ANSWER_INCOMPLETE,
		                                    [END_BUSY] = ANSWER_BUSY,
		                                    [END_ABSENT] = ANSWER_COMPLETE,
		                                    [END_FOUND] = ANSWER_COMPLETE };

	if (search->asker && walk && search->task.riders.bytes)
		search_pin(search, walk);
	if (search->asker && walk)
		relay_send_touched(search, walk, now_us);
	if (search->asker && walk && search->task.riders.bytes)
		riders_send(search, walk, now_us);
	if (walk && !search->task.background)
		tell_policies(search, walk, now_us);
	if (search->asker)
		relay_end(search, end, now_us);
	else if (walk)
		answer_from_walk(search, walk, end);
	else
		search->mesh->searches.answer =
			(struct answer){ .state = search->overflowed ? ANSWER_TOO_LARGE
			                                             : states[end] };
	sharing_end(search);
	keep(search, walk);
	search_discard(search);
}

static void restart_rounds(struct search *search)
{
	search->round = 1;
	search->pass = search->spent = 0;
	search->cut = search->asked_master = false;
}

static void go_offline(struct search *search)
{
	search->offline = true;
	search->task.lenient = !search->task.query.has_near || search->partial;
	restart_rounds(search);
}

enum turn {
	TURN_WAIT,
	TURN_AGAIN,
	TURN_CUT,
	TURN_GIVE_UP,
	TURN_BUSY,
};

/* Decides what to do about the entries that the walk missed. */
static enum turn pursue(struct search *search, const struct walk *walk, uint64_t now_us)
{
	struct mesh *mesh = search->mesh;
	bool client = !search->asker;

	/* What lay behind the horizon is only now known to be missing, and a helper may have it. */
	if (client && search->forwarded && search->stops_at_horizon) {
		search->forwarded = false;
		restart_rounds(search);
	}
	if (client ? search->forwarded && walk->proven
	           : search->forwarded || walk->bytes >= search->task.budget_bytes)
		return TURN_CUT;
	if (search->local_only)
		return TURN_GIVE_UP;
	if (search->must_not_wait)
		return TURN_BUSY;
	if (search->task.brief || mesh_serves(mesh, search->task.origin))
		return TURN_GIVE_UP;
	search->proven_at_once = MIN(search->proven_at_once, walk->proven);
	if (client && !search->offline &&
	    (search->terms.only || !routes_pick(mesh, search->task.origin, NULL, now_us))) {
		go_offline(search);
		return TURN_AGAIN;
	}
	/* What is here need not wait for the rest. A helper merges first, to send less. */
	if (!client && search->task.forward)
		relay_send_touched(search, walk, now_us);
	if (sharing_wait(search, now_us))
		return TURN_WAIT;
	if (rounds_ask_helpers(search, now_us) || rounds_forward(search, now_us)) {
		sharing_offer(search, now_us);
		return TURN_WAIT;
	}
	if (!client || search->offline)
		return TURN_GIVE_UP;
	go_offline(search);
	return TURN_AGAIN;
}

/* Returns whether the search has ended. */
static bool walk_on(struct search *search, uint64_t now_us)
{
	struct walk *walk = &search->mesh->searches.walk;
	enum turn turn = TURN_AGAIN;

	while (turn == TURN_AGAIN) {
		search_walk(search, walk);
		if (search->view.first || walk->missing.count || search->task.horizon)
			search_pin(search, walk);
		if (search->task.horizon)
			relay_apply_horizon(search, walk);
		if (search->terms.skips_held)
			pull_skip_held(search, walk);
		if (search->overflowed) {
			finish(search, NULL, END_BUSY, now_us);
			return true;
		}
		if (!walk->missing.count) {
			finish(search, walk, walk->end == WALK_CUT ? END_CUT : END_DONE, now_us);
			return true;
		}
		turn = pursue(search, walk, now_us);
	}
	if (turn == TURN_BUSY)
		finish(search, NULL, END_BUSY, now_us);
	else if (turn != TURN_WAIT)
		finish(search, walk, turn == TURN_CUT ? END_CUT : END_UNREACHABLE, now_us);
	return turn != TURN_WAIT;
}

static bool step(struct search *search, uint64_t now_us)
{
	enum ask_end end = END_UNREACHABLE;

	search->blocked = search->asker && link_is_congested(search->asker);
	if (search->blocked || (!search->abandoned && lookup_step(search, now_us)))
		return false;
	if (search->lookup == LOOKUP_ABSENT)
		end = END_ABSENT;
	else if (search->lookup == LOOKUP_FOUND && search->asker)
		end = END_FOUND;
	else if (search->lookup != LOOKUP_ASKING && !search->abandoned)
		return walk_on(search, now_us);
	finish(search, NULL, end, now_us);
	return true;
}

bool searches_run_one(struct mesh *mesh, uint64_t now_us)
{
	struct search *search;

	if (list_empty(&mesh->searches.runnable))
		return false;
	search = list_first(&mesh->searches.runnable, struct search, in_line);
	list_remove(&search->in_line);
	if (!step(search, now_us))
		relay_on_time(search, now_us);
	else if (search->on_answer)
		search->on_answer(search->context, &mesh->searches.answer, now_us);
	return true;
}

/* A batch is held outside the cache, and a small cache is the sign of a small machine. */
static size_t batch_bytes(const struct mesh *mesh)
{
	return CLAMP(mesh->settings.cache_bytes / 32, (size_t)BATCH_MAX_BYTES / 2,
	             (size_t)BATCH_MAX_BYTES);
}

static bool set_task(struct search *search, const struct search_request *request)
{
	const struct head *head = &request->version->head;
	struct remainder *task = &search->task;

	*task = (struct remainder){ .origin = request->version->origin,
		                    .layer = request->version->layer,
		                    .forward = true,
		                    .reach = MAX_HOPS,
		                    .patience_us = mesh_patience_us(search->mesh),
		                    .budget_bytes = batch_bytes(search->mesh),
		                    .depth = (uint8_t)search->mesh->forms.depth,
		                    .query = request->query,
		                    .probes = task->probes,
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
	return !task->name.failed &&
	       vector_push(&task->leads, lead_of_root(&head->root, head->root_level));
}

const struct answer *search_start(struct mesh *mesh, const struct search_request *request,
                                  struct search **waiting, uint64_t now_us)
{
	static const struct answer busy = { .state = ANSWER_BUSY };
	struct search *search = search_new(mesh);

	if (!search)
		return &busy;
	if (!set_task(search, request)) {
		search_discard(search);
		return &busy;
	}
	/* One that is not counted in cannot wait, but what is cached must not depend on the others.
	 */
	search->must_not_wait = !search_enlist(search);
	search->partial = request->partial;
	search->local_only = request->local_only;
	if (!request->version->used)
		catalog_edit(&mesh->catalog, request->version)->used = true;
	if (step(search, now_us))
		return &mesh->searches.answer;
	search->on_answer = request->on_answer;
	search->context = request->context;
	*waiting = search;
	return NULL;
}

void search_cancel(struct search *search, uint64_t now_us)
{
	search->on_answer = NULL;
	search->abandoned = true;
	relay_detach(search);
	if (list_empty(&search->asks))
		search_wake(search);
}

void searches_init(struct searches *searches)
{
	list_init(&searches->all);
	list_init(&searches->runnable);
}

void searches_free(struct mesh *mesh)
{
	struct searches *searches = &mesh->searches;
	struct search *search;

	list_for_each(search, &searches->all, member)
		list_remove(&search->in_line);
	list_for_each(search, &searches->all, member)
		search_discard(search);
	search_free(searches->spent);
	walk_free(&searches->walk);
	walk_free(&searches->side_walk);
	remainder_free(&searches->outgoing);
	vector_free(&searches->missing);
	table_free(&searches->fetching);
}

void searches_on_time(struct mesh *mesh, uint64_t now_us)
{
	struct search *search;

	list_for_each(search, &mesh->searches.all, member) {
		asks_on_time(search, now_us);
		sharing_on_time(search, now_us);
		relay_on_time(search, now_us);
	}
}
