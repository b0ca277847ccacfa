/* Chooses the version in which a first page is answered, when the newest may not be whole. */
#include "api/page_internal.h"
#include "api/page_json.h"

enum {
	/* How many neighbors a filter must look at is not known, so assume at least so many a page.
	 */
	FILTERED_NEAREST_FEATURES = 32,
};

static void on_choice_ready(void *context, uint64_t now_us)
{
	struct session *session = context;

	session->page.waited = true;
	session_wake(session, now_us);
}

/* Returns false if the page must stay with its version. */
bool page_begin_choice(struct session *session, bool has_route)
{
	const struct catalog *catalog = mesh_catalog(session->api->mesh);
	struct page *page = &session->page;

	if (!page->may_choose || session->streaming ||
	    !choice_is_open(catalog_tagged(catalog, page->layer)))
		return false;
	/* If the route holds for now, a gap before the first byte may still call for a choice. */
	page->may_choose = page->has_looked_ahead = has_route;
	page->choice = malloc(sizeof(*page->choice));
	if (!page->choice)
		return false;
	*page->choice = (struct choice){ catalog,
		                         page->layer,
		                         page->cursor.version,
		                         page->query,
		                         page->partial,
		                         .has_route = has_route,
		                         .on_ready = on_choice_ready,
		                         .context = session };
	if (page->sifting)
		page->choice->query.limit = MAX(page->query.limit, FILTERED_NEAREST_FEATURES);
	return true;
}

bool page_step_choice(struct session *session, struct choice *choice, uint64_t now_us)
{
	enum choice_step step = choice_step(choice, mesh_searches(session->api->mesh), now_us);

	if (step == CHOICE_WAITS)
		session_wait_for_callback(session);
	else if (step == CHOICE_PAUSES)
		session_yield(session);
	return step == CHOICE_MADE;
}

/* Starts the page again, in another version or in the same. */
static void restart(struct session *session, uint64_t number)
{
	struct page *page = &session->page;
	const struct version *version;

	page->cursor = (struct cursor){ number };
	page->incomplete = page->gap_is_ahead = false;
	page->missing.count = 0;
	page->bytes_saved = page->count = page->pending = 0;
	memset(page->from, 0, sizeof(page->from));
	buffer_clear(&session->body);
	if (page->sifting)
		sifting_restart(page->sifting);
	if (page->is_single)
		return;
	page_json_begin(session);
	version = version_of(session);
	if (version && is_unfiltered(page))
		page_add_samples(session, version);
}

void page_follow_choice(struct session *session)
{
	const struct catalog *catalog = mesh_catalog(session->api->mesh);
	struct page *page = &session->page;
	uint64_t chosen = page->choice->chosen;

	page->may_choose &= chosen == page->cursor.version;
	/* No version has the whole area, but one may have a selection and all that it names. */
	if (page->choice->found_none_whole && page->sifting) {
		page->last_resort = chosen;
		page->may_choose = false;
		chosen = catalog_tagged(catalog, page->layer)->versions[0]->head.version;
	}
	free(page->choice);
	page->choice = NULL;
	restart(session, chosen);
}

/* Starts again in the next older version that may have data. False if there is none. */
static bool try_older(struct session *session)
{
	struct page *page = &session->page;
	const struct layer *layer = catalog_tagged(mesh_catalog(session->api->mesh), page->layer);

	for (size_t age = 1; layer->versions[age]; age++) {
		if (layer->versions[age]->head.version < page->cursor.version &&
		    choice_may_take(layer, age, false)) {
			page->may_choose = false;
			restart(session, layer->versions[age]->head.version);
			return true;
		}
	}
	return false;
}

/* What a page with criteria does where no version is whole. Returns whether it has restarted. */
static bool tries_another_version(struct session *session, const struct answer *answer)
{
	struct page *page = &session->page;
	bool has_gap = answer->state == ANSWER_INCOMPLETE;
	uint64_t number = page->last_resort;

	/* The newest version that knows anything of an id decides, or a deleted one would come
	 * back. */
	if (page->is_single)
		return has_gap && try_older(session);
	if (session->streaming)
		return false;
	if (page->last_resort) {
		if (!has_gap || try_older(session))
			return has_gap;
		page->last_resort = 0;
		page->may_try_newest = true;
	} else {
		/* The version with the most features has no match, but a newer feature may. */
		number = catalog_tagged(mesh_catalog(session->api->mesh), page->layer)
		                 ->versions[0]
		                 ->head.version;
		if (!page->may_try_newest || number == page->cursor.version || answer->more ||
		    page->count + answer->count || !(has_gap || page->incomplete))
			return false;
		page->may_try_newest = false;
	}
	restart(session, number);
	return true;
}

/* Whether to make sure of the rest of an answer, whose first batch is whole, before sending it. */
static bool must_look_ahead(const struct session *session, const struct version *version,
                            const struct answer *answer)
{
	const struct page *page = &session->page;
	const struct selector *selector = page->sifting ? &page->sifting->selector : NULL;

	/* An order or an id is settled before anything is sent, and a selection is for one version.
	 */
	if (selector &&
	    (!selector->is_reading_on || page->is_single || sifting_is_sorted(page->sifting)))
		return false;
	if (!is_offline(session, version)) {
		if (page->query.limit <= SMALL_PAGE_FEATURES || page->has_looked_ahead ||
		    (selector ? selector->came_from_origin
		              : answer->results[answer->count - 1].provenance == FROM_ORIGIN))
			return false;
	} else if (!page->query.has_near) {
		return true;
	}
	return layer_oldest_stocked(catalog_tagged(mesh_catalog(session->api->mesh), page->layer),
	                            version->head.version);
}

/* Whether this answer makes the page choose its version. If so, the answer is dropped. */
bool page_stops_to_choose(struct session *session, const struct version *version,
                          const struct answer *answer)
{
	struct page *page = &session->page;

	if (page->sifting && tries_another_version(session, answer))
		return true;
	if (answer->state == ANSWER_INCOMPLETE && !page->is_single &&
	    page_begin_choice(session, false)) {
		choice_rule_out(page->choice,
		                examined(page) -
		                        (page->sifting ? MIN(answer->count, examined(page)) : 0),
		                answer);
		return true;
	}
	/* This batch is whole, but the next might not be, and by then the version is fixed. */
	return answer->state == ANSWER_COMPLETE && answer->more && page->may_choose &&
	       must_look_ahead(session, version, answer) &&
	       page_begin_choice(session, !is_offline(session, version));
}
