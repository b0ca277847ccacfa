#include "changes/difference.h"

#include "search/overlay.h"
#include "tree/feature.h"

enum {
	LEADS_A_SEARCH = 256,
	SEARCHES_A_STEP = 16,
	SEARCH_BYTES = BATCH_MAX_BYTES / 2,
	/* A lookup takes a round trip for one feature, and a scan fetches what nobody watches. */
	FEW_LOOKUPS = 8,
	MAX_SCAN_BATCHES = 16,
	MAX_LOOKUPS = 256,
};

static void enter(struct difference *difference, enum difference_stage stage)
{
	difference->stage = stage;
	difference->requests = 0;
}

static void charge(struct difference *difference, size_t bytes, bool is_allocated)
{
	difference->bytes += bytes;
	if (!is_allocated || difference->bytes > difference->limit_bytes)
		difference->stage = DIFFERENCE_TOO_LARGE;
}

static void begin_descent(struct difference *difference, struct descent *descent,
                          const struct version *like, const struct head *head)
{
	/* With `used` set, a search does not look for the version in the catalog. */
	descent->version = (struct version){ *head, like->layer, like->origin, .used = true };
	descent->level = head->root_level;
	if (head->root.id && area_index_meets(difference->areas, head->root.box))
		charge(difference, sizeof(struct lead),
		       vector_push(&descent->leads, lead_of_root(&head->root, head->root_level)));
}

/* Removes the leads whose id has been set to 0. */
static void close_ranks(struct difference *difference, struct descent *descent)
{
	size_t kept = 0;

	vector_for_each(lead, &descent->leads)
		if (lead->entry.id)
			descent->leads.at[kept++] = *lead;
	difference->bytes -= (descent->leads.count - kept) * sizeof(struct lead);
	descent->leads.count = kept;
}

static void drop_shared(struct difference *difference)
{
	struct table old = { 0 };

	if (difference->old.level != difference->new.level)
		return;
	vector_for_each(lead, &difference->old.leads)
		charge(difference, 0, table_put(&old, lead->entry.id, lead));
	vector_for_each(lead, &difference->new.leads) {
		struct lead *twin = table_get(&old, lead->entry.id);

		if (twin && hash_equal(&twin->entry.hash, &lead->entry.hash))
			twin->entry.id = lead->entry.id = 0;
	}
	table_free(&old);
	close_ranks(difference, &difference->old);
	close_ranks(difference, &difference->new);
}

struct difference *difference_new(struct searches *searches, const struct version *old,
                                  const struct head *new, struct area_index *areas,
                                  size_t limit_bytes, bool *is_due)
{
	struct difference *difference = calloc(1, sizeof(*difference));

	if (!difference)
		return NULL;
	difference->searches = searches;
	difference->areas = areas;
	difference->limit_bytes = limit_bytes;
	difference->is_due = is_due;
	areas->references++;
	begin_descent(difference, &difference->old, old, &old->head);
	begin_descent(difference, &difference->new, old, new);
	drop_shared(difference);
	if (!difference->new.leads.count && difference->stage == DIFFERENCE_PREFETCH)
		enter(difference, DIFFERENCE_DESCEND);
	return difference;
}

void difference_free(struct difference *difference, uint64_t now_us)
{
	if (!difference)
		return;
	if (difference->search)
		search_cancel(difference->search, now_us);
	vector_for_each(each, &difference->features) {
		item_release(each->before);
		item_release(each->after);
	}
	vector_free(&difference->features);
	table_free(&difference->by_key);
	vector_free(&difference->old.leads);
	vector_free(&difference->old.below);
	vector_free(&difference->new.leads);
	vector_free(&difference->new.below);
	area_index_release(difference->areas);
	free(difference);
}

static void open_node(struct difference *difference, const struct lead *lead,
                      const struct item *node)
{
	for_each_bit(place, node->starts) {
		const struct entry *part = &node->content[part_index(node->starts, place)];
		struct lead child = { *part,
			              path_key(lead->key, node->level, place),
			              NEVER,
			              node->id,
			              .place = (uint8_t)place,
			              .level = (uint8_t)(node->level - 1) };

		if (!area_index_meets(difference->areas, part->box))
			continue;
		/* The search has refined every super entry that meets the areas. */
		if (!part->id)
			difference->stage = DIFFERENCE_UNREADABLE;
		charge(difference, sizeof(child), vector_push(&difference->opening->below, child));
	}
}

static uint64_t key_of(const struct difference *difference, const struct item *feature)
{
	return overlay_key(searches_overlay(difference->searches), difference->new.version.layer,
	                   feature_id(item_text(feature)));
}

static struct differing *find(const struct difference *difference, uint64_t key)
{
	uintptr_t index = (uintptr_t)table_get(&difference->by_key, key);

	return index ? &difference->features.at[index - 1] : NULL;
}

static void hold(struct difference *difference, struct item **state, const struct item *feature)
{
	item_release(*state);
	*state = item_hold(feature);
	charge(difference, sizeof(*feature) + feature->size, *state);
}

/* `after` is NULL for a feature that is known to have been deleted. */
static void set_after(struct difference *difference, struct differing *differing,
                      const struct item *after)
{
	difference->unseen -= differing->is_unseen;
	differing->is_unseen = false;
	if (after)
		hold(difference, &differing->after, after);
}

static void take_feature(struct difference *difference, const struct item *feature)
{
	uint64_t key = key_of(difference, feature);
	struct differing *differing = find(difference, key);

	if (!differing) {
		charge(difference, sizeof(*differing) + 2 * sizeof(struct table_slot),
		       vector_push(&difference->features,
		                   (struct differing){ key, .is_unseen = true }) &&
		               /* NOLINTNEXTLINE(performance-no-int-to-ptr) */
		               table_put(&difference->by_key, key,
		                         (void *)(uintptr_t)difference->features.count));
		differing = find(difference, key);
		difference->unseen++;
	}
	if (differing && difference->opening == &difference->old)
		hold(difference, &differing->before, feature);
	else if (differing)
		set_after(difference, differing, feature);
}

/* A walk meets its leads in their order, and may have been cut short. */
static void take_opened(struct difference *difference, const struct answer *answer)
{
	struct descent *descent = difference->opening;
	size_t first = descent->opened;

	for (size_t i = 0; answer->state == ANSWER_COMPLETE && i < answer->touched_count &&
	                   descent->opened < descent->leads.count;
	     i++) {
		const struct lead *lead = &descent->leads.at[descent->opened];
		const struct item *item = answer->touched[i].item;

		if (!item_is(item, lead->level, &lead->entry.hash))
			continue;
		descent->opened++;
		if (item->level)
			open_node(difference, lead, item);
		else
			take_feature(difference, item);
	}
	if (descent->opened == first)
		difference->stage = DIFFERENCE_UNREADABLE;
}

static void take_scanned(struct difference *difference, const struct answer *answer)
{
	bool is_whole = answer->state == ANSWER_COMPLETE && !answer->more;

	difference->scanned = answer->next;
	if (answer->state != ANSWER_COMPLETE || difference->requests == MAX_SCAN_BATCHES)
		enter(difference, DIFFERENCE_LOOK_UP);
	for (size_t i = 0; i < answer->count; i++) {
		const struct item *feature = answer->results[i].item;
		struct differing *differing = find(difference, key_of(difference, feature));

		if (differing && differing->is_unseen)
			set_after(difference, differing, feature);
	}
	for (size_t i = 0; is_whole && i < difference->features.count; i++)
		set_after(difference, &difference->features.at[i], NULL);
}

static void take_answer(struct difference *difference, const struct answer *answer)
{
	if (difference->stage == DIFFERENCE_PREFETCH) {
		enter(difference, DIFFERENCE_DESCEND);
	} else if (difference->stage == DIFFERENCE_DESCEND) {
		take_opened(difference, answer);
	} else if (difference->stage == DIFFERENCE_SCAN) {
		take_scanned(difference, answer);
	} else {
		struct differing *differing = &difference->features.at[difference->next_unseen++];

		if (answer->state == ANSWER_COMPLETE)
			set_after(difference, differing,
			          answer->count ? answer->results[0].item : NULL);
	}
}

static void on_answer(void *context, const struct answer *answer, uint64_t now_us)
{
	struct difference *difference = context;

	difference->search = NULL;
	*difference->is_due = true;
	take_answer(difference, answer);
}

static void ask(struct difference *difference, struct search_request request,
                struct background_terms terms, uint64_t now_us)
{
	const struct answer *answer;

	request.query.until = NEVER;
	request.query.limit = request.query.limit ?: BATCH_MAX_FEATURES;
	request.on_answer = on_answer;
	request.context = difference;
	request.background = &terms;
	difference->requests++;
	answer = search_start(difference->searches, &request, &difference->search, now_us);
	if (answer)
		take_answer(difference, answer);
}

static struct query in_areas(const struct area_index *areas, uint32_t newer_than)
{
	return (struct query){ .probe_count = areas->has_everywhere ? 0 : areas->group_count,
		               .probes = areas->groups,
		               .newer_than = newer_than };
}

static void go_down(struct difference *difference, struct descent *descent)
{
	difference->bytes -= descent->leads.count * sizeof(struct lead);
	vector_free(&descent->leads);
	descent->leads.at = descent->below.at;
	descent->leads.count = descent->below.count;
	descent->leads.capacity = descent->below.capacity;
	memset(&descent->below, 0, sizeof(descent->below));
	descent->opened = 0;
	descent->level--;
}

static bool has_unopened(const struct descent *descent, unsigned level)
{
	return descent->level == level && descent->opened < descent->leads.count;
}

/*
 * No child is newer than UINT32_MAX, so the search fetches the leads and no more. A gateway of the
 * first release ignores that, and is held back by the limit.
 */
static void open_leads(struct difference *difference, struct descent *descent, uint64_t now_us)
{
	struct search_request request = { &descent->version,
		                          in_areas(difference->areas, UINT32_MAX) };
	struct background_terms terms = {
		SEARCH_BYTES, .leads = &descent->leads.at[descent->opened],
		.lead_count = MIN(descent->leads.count - descent->opened, (size_t)LEADS_A_SEARCH)
	};

	request.query.limit = (uint32_t)terms.lead_count;
	difference->opening = descent;
	ask(difference, request, terms, now_us);
}

static void descend(struct difference *difference, uint64_t now_us)
{
	struct descent *old = &difference->old, *new = &difference->new;
	unsigned level = MAX(old->level, new->level);

	/* The new version goes first, since it is the likelier to be out of reach. */
	if (has_unopened(new, level)) {
		open_leads(difference, new, now_us);
	} else if (has_unopened(old, level)) {
		open_leads(difference, old, now_us);
	} else if (level) {
		if (old->level == level)
			go_down(difference, old);
		if (new->level == level)
			go_down(difference, new);
		drop_shared(difference);
	} else {
		enter(difference,
		      difference->unseen > FEW_LOOKUPS ? DIFFERENCE_SCAN : DIFFERENCE_LOOK_UP);
	}
}

static void look_up(struct difference *difference, uint64_t now_us)
{
	const struct differing *features = difference->features.at;
	struct buffer name = { 0 };

	while (difference->next_unseen < difference->features.count &&
	       !features[difference->next_unseen].is_unseen)
		difference->next_unseen++;
	if (difference->next_unseen < difference->features.count &&
	    difference->requests < MAX_LOOKUPS)
		feature_put_name(&name,
		                 feature_id(item_text(features[difference->next_unseen].before)));
	if (name.size && !name.failed)
		ask(difference,
		    (struct search_request){ &difference->new.version,
		                             .name = buffer_bytes(&name) },
		    (struct background_terms){ BATCH_MIN_BYTES }, now_us);
	else
		enter(difference, DIFFERENCE_DONE);
	buffer_free(&name);
}

static void advance(struct difference *difference, uint64_t now_us)
{
	const struct version *new = &difference->new.version;
	uint32_t old_root = difference->old.version.head.root.id;

	if (difference->stage == DIFFERENCE_PREFETCH)
		ask(difference,
		    (struct search_request){ new, in_areas(difference->areas, old_root) },
		    (struct background_terms){ BATCH_MIN_BYTES }, now_us);
	else if (difference->stage == DIFFERENCE_DESCEND)
		descend(difference, now_us);
	else if (difference->stage == DIFFERENCE_SCAN && difference->unseen)
		ask(difference,
		    (struct search_request){
			    new, { .from = difference->scanned, .newer_than = old_root } },
		    (struct background_terms){ SEARCH_BYTES }, now_us);
	else
		look_up(difference, now_us);
}

bool difference_step(struct difference *difference, uint64_t now_us)
{
	for (unsigned i = 0; difference->stage < DIFFERENCE_DONE && !difference->search; i++) {
		if (i == SEARCHES_A_STEP) {
			*difference->is_due = true;
			break;
		}
		advance(difference, now_us);
	}
	return difference->stage >= DIFFERENCE_DONE;
}
