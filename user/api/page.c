#include "api/page.h"

#include "api/criteria.h"
#include "api/page_internal.h"
#include "api/page_json.h"
#include "api/reply.h"
#include "base/text.h"
#include "edit/writes.h"
#include "endian_le.h"
#include "search/overlay.h"
#include "tree/feature.h"

enum {
	/* After a filter has looked at this many, other clients have a turn. */
	TURN_FEATURES = 1024,
	/* A batch while memory is short, so that a stalled client holds little. */
	TIGHT_BATCH_FEATURES = 256,
};

static void on_answer(void *context, const struct answer *answer, uint64_t now_us);

static struct overlay *overlay_of(const struct session *session)
{
	return searches_overlay(mesh_searches(session->api->mesh));
}

/* The patches that the page shows over a version; or NULL. */
static const struct layer_overlay *patches_over(const struct session *session,
                                                const struct version *version)
{
	return session->page.shows_pending ? overlay_over(overlay_of(session), version) : NULL;
}

static bool is_patched(const struct session *session, const struct version *version,
                       struct bytes id)
{
	return session->page.shows_pending && overlay_find(overlay_of(session), version, id);
}

static void add_feature(struct session *session, struct bytes text, const struct result *result)
{
	struct page *page = &session->page;

	page_json_feature(session, text, result);
	page->bytes_saved += result->provenance == FROM_ORIGIN ? 0 : text.size;
	page->count++;
	page->pending += result->mark == RESULT_PENDING;
	page->from[result->provenance]++;
	page->cursor.listed++;
}

/*
 * Clients learn a layer's fields from its first unfiltered page. That page starts with the sample
 * features in the layer's description, which need no search.
 */
void page_add_samples(struct session *session, const struct version *version)
{
	const struct description *description = &version->description;
	struct page *page = &session->page;

	while (page->cursor.listed < description->samples.count &&
	       page->count < page->query.limit) {
		struct bytes text = description->samples.at[page->cursor.listed].text;

		if (is_patched(session, version, feature_id(text)))
			page->cursor.listed++;
		else
			add_feature(session, text, &(struct result){ .provenance = FROM_LOCAL });
	}
	page->more = page->cursor.listed < description->count || patches_over(session, version);
	page->done = !page->more || page->count == page->query.limit;
	/* If the samples are the whole layer, only pending edits can follow. */
	if (page->shows_pending && description->samples.count == description->count)
		page->cursor.position.key = MAX(page->cursor.position.key, FIRST_PATCH_KEY);
}

void page_add_missing(struct page *page, struct box box)
{
	const size_t last = REMAINDER_MAX_ENTRIES - 1;

	if (page->missing.count > last)
		page->missing.at[last] = box_union(page->missing.at[last], box);
	else if (!box_is_empty(box) && !vector_push(&page->missing, box))
		page->trouble = ANSWER_BUSY;
}

void page_stop_short(struct page *page, enum answer_state trouble, struct box unseen)
{
	page->trouble = trouble;
	page->incomplete = page->gap_is_ahead = page->done = true;
	page_add_missing(page, unseen);
}

static bool is_newest(const struct session *session, const struct version *version)
{
	return catalog_tagged(mesh_catalog(session->api->mesh), version->layer)->versions[0] ==
	       version;
}

static void take_single(struct session *session, const struct version *version,
                        const struct answer *answer, uint64_t now_us)
{
	struct page *page = &session->page;
	struct bytes name = page->sifting->selector.name;
	/* Even with no proof that an id is absent, we know what we have removed. */
	bool is_edited = is_patched(session, version, name);
	uint64_t removed_in =
		is_edited || (answer->count && is_newest(session, version))
			? 0
			: writes_removed_in(mesh_writes(session->api->mesh), page->layer, name);
	bool is_found = answer->count && version->head.version > removed_in;

	page->cursor.position = answer->next;
	page->incomplete = answer->state == ANSWER_INCOMPLETE;
	page->done = answer->count || !answer->more || page->incomplete;
	if (!page->done)
		return;
	if (is_found) {
		page->from[answer->results[0].provenance]++;
		page->pending = answer->results[0].mark == RESULT_PENDING;
		page_json_single(session, item_text(answer->results[0].item),
		                 mesh_version_is_stale(session->api->mesh, version, now_us));
	} else if (removed_in || is_edited ||
	           (!page->incomplete && (page->may_choose || is_newest(session, version)))) {
		reply_problem(session, 404, &LITERAL("featureId"),
		              "The layer has no feature with this id.");
	} else {
		page->incomplete = true; /* an older version cannot say that it does not exist */
	}
	if (!session->answering)
		page_free(page);
}

static inline bool is_wanted(const struct page *page, const struct version *version,
                             const struct result *result)
{
	const struct item *feature = result->item;

	if (result->mark == RESULT_HIDDEN)
		return false;
	return !is_unfiltered(page) || !description_has_sample(&version->description, feature->id);
}

/*
 * Adds a batch's matching features to the page. Returns false if the page may lack features that
 * the search could not reach.
 */
static bool take_results(struct session *session, const struct version *version,
                         const struct answer *answer)
{
	struct page *page = &session->page;
	struct query asked = page->query;
	size_t at = 0, used = 0;

	for (; at < answer->count; at++) {
		const struct result *result = &answer->results[at];

		if (!is_wanted(page, version, result))
			continue;
		if (page->count == page->query.limit)
			break;
		add_feature(session, item_text(result->item), result);
		used = at + 1;
	}
	page->more = answer->more || at < answer->count;
	if (answer->state == ANSWER_INCOMPLETE && page->count == page->query.limit &&
	    used <= answer->proven) {
		page->more = true;
		at = MIN(at, answer->proven);
	}
	asked.from = page->cursor.position;
	page->cursor.position =
		page->sifting ? answer->next : walk_position(answer->results, &asked, at);
	return answer->state == ANSWER_COMPLETE ||
	       (page->count == page->query.limit && used <= answer->proven);
}

static void take_answer(struct session *session, const struct version *version,
                        const struct answer *answer, uint64_t now_us)
{
	struct page *page = &session->page;

	if (answer->state > ANSWER_INCOMPLETE) {
		page_stop_short(page, answer->state, version->head.root.box);
		return;
	}
	if (page->is_single) {
		take_single(session, version, answer, now_us);
		return;
	}
	if (!take_results(session, version, answer)) {
		for (size_t i = 0; i < answer->missing_count; i++)
			page_add_missing(page, answer->missing[i]);
		page->incomplete = true;
		page->gap_is_ahead = page->query.has_near && !page->partial;
		if (!page->gap_is_ahead)
			page->cursor.gap = GAP_BEHIND;
	}
	if (page->sifting)
		sifting_advance(page->sifting);
	page->more &= !is_unfiltered(page) || page->cursor.listed < version->description.count ||
	              patches_over(session, version);
	page->done = !page->more || page->count == page->query.limit;
}

/* False if the page must wait for memory. It drops the answer then, and asks again later. */
static bool take_room(struct session *session, const struct version *version,
                      const struct answer *answer, uint64_t now_us)
{
	const struct page *page = &session->page;
	size_t size = 0, taken = 0, left = page->query.limit - page->count;

	if (page->sifting && !answer->count)
		return true;
	if (answer->state == ANSWER_COMPLETE && !answer->more) {
		size = answer->bytes;
	} else {
		for (; taken < answer->count && taken < left; taken++)
			size += item_text(answer->results[taken].item).size;
	}
	/* A small batch is no small reply if many are to follow. A filter may match no more. */
	if (answer->more && !page->sifting && taken && size / taken > HTTP_SMALL_REPLY_BYTES / left)
		size = MAX(size, HTTP_SMALL_REPLY_BYTES + 1);
	if (page_json_take_room(session, size))
		return true;
	mesh_hold_version(session->api->mesh, version, now_us + HOLD_FOR_CLIENT_US);
	return false;
}

static bool is_gone(const struct session *session, const struct version *version)
{
	return !version || mesh_version_is_retired(session->api->mesh, version);
}

void page_refuse_gone(struct session *session)
{
	reply_problem(session, 410, &LITERAL("cursor"),
	              "The cursor is on a version that is no longer kept; start the query again.");
}

/* A complete page depends only on its URL, version and patches, so its ETag needs no search. */
static uint64_t tag_of(const struct session *session, const struct version *version, bool stale)
{
	const struct layer_overlay *patches = patches_over(session, version);

	return mix64(le64_load(version->head.root.hash.bytes) + version->head.version) + stale +
	       (patches ? patches->digest : 0);
}

void page_free(struct page *page)
{
	free(page->choice);
	page->choice = NULL;
	vector_free(&page->missing);
	buffer_free(&page->kept_fields);
	sifting_free(page->sifting);
	page->sifting = NULL;
}

static enum outcome outcome_of(const struct page *page)
{
	if (page->incomplete)
		return OUTCOME_INCOMPLETE;
	if (!page->waited)
		return OUTCOME_LOCAL;
	return page->from[FROM_ORIGIN] || !page->from[FROM_PEERS] ? OUTCOME_ORIGIN : OUTCOME_PEERS;
}

void page_finish(struct session *session, const struct page_ending *ending)
{
	struct api_counters *counters = &session->api->counters;
	struct page *page = &session->page;
	bool has_next = page_has_next(page);

	session->latencies = &counters->latencies[outcome_of(page)];
	counters->bytes_saved += page->bytes_saved;
	counters->pages++;
	counters->incomplete_pages += page->incomplete;
	for (size_t i = 0; i < PROVENANCES; i++)
		counters->features[i] += page->from[i];
	if (page->incomplete && page->has_cursor && !session->streaming && ending->is_gone) {
		page_refuse_gone(session);
	} else if (!page->count && (page->incomplete || page->cursor.gap)) {
		page_json_failure(session, ending->stale);
	} else {
		if (has_next && !page->more && !page->gap_is_ahead)
			page->cursor.gap = GAP_END;
		page_json_end(session, has_next,
		              ending->matched == NEVER && !has_next && !ending->is_uncounted
		                      ? page->cursor.listed
		                      : ending->matched,
		              ending->stale);
	}
	page_free(page);
}

static void finish(struct session *session, const struct version *version, uint64_t now_us)
{
	struct page *page = &session->page;
	/* With patches, the description's count is off, and the cursor's has the hidden samples. */
	bool is_uncounted = version && is_unfiltered(page) && patches_over(session, version);
	struct page_ending ending = {
		.stale = !version || mesh_version_is_stale(session->api->mesh, version, now_us),
		.is_gone = page->incomplete && is_gone(session, version),
		.matched = version && is_unfiltered(page) && !is_uncounted
		                   ? version->description.count
		                   : NEVER,
		.is_uncounted = is_uncounted,
	};

	if (version && page_has_next(page))
		mesh_hold_version(session->api->mesh, version, now_us + HOLD_FOR_LINK_US);
	page->tag = version ? tag_of(session, version, ending.stale) : 0;
	page_finish(session, &ending);
}

static const struct answer *sift(struct session *session, const struct search_request *request,
                                 uint64_t now_us)
{
	struct page *page = &session->page;
	struct selector *selector = &page->sifting->selector;

	selector->is_at_origin = mesh_serves(session->api->mesh, request->version->origin);
	selector->has_route = !is_offline(session, request->version);
	selector->takes_only_selections = page->last_resort && !session->streaming;
	selector->batch_limit =
		budget_is_tight(&session->api->budget) ? TIGHT_BATCH_FEATURES : BATCH_MAX_FEATURES;
	return sifting_ask(page->sifting, request, now_us);
}

/* NULL if the session now waits. */
static const struct answer *ask(struct session *session, const struct version *version,
                                uint64_t now_us)
{
	struct page *page = &session->page;
	struct search_request request = { version, page->query, page->partial,
		                          .on_answer = on_answer, .context = session };
	struct budget *budget = &session->api->budget;
	bool may_be_large = page->query.limit > SMALL_PAGE_FEATURES;
	const struct answer *answer;

	request.shows_pending = page->shows_pending;
	request.query.from = page->cursor.position;
	request.query.limit -= page->count;
	if (budget_is_tight(budget) && !sifting_is_sorted(page->sifting))
		request.query.limit = MIN(request.query.limit, TIGHT_BATCH_FEATURES);
	request.local_only = may_be_large && !budget_may_ask(budget);
	answer = page->sifting ? sift(session, &request, now_us)
	                       : search_start(mesh_searches(session->api->mesh), &request,
	                                      &page->search, now_us);
	if (!answer) {
		session_wait_for_callback(session);
		budget_note_asking(session, may_be_large);
	} else if (request.local_only && answer->state == ANSWER_INCOMPLETE) {
		budget_wait_to_ask(session);
		return NULL;
	}
	return answer;
}

/* Writes until the page ends, or must wait for the mesh, its turn or the client. */
static void page_resume(struct session *session, uint64_t now_us)
{
	const struct version *version = version_of(session);
	struct page *page = &session->page;

	for (uint64_t before = examined(page); page->choice || (version && !page->done);) {
		const struct answer *answer;

		if (page->choice) {
			if (!page_step_choice(session, page->choice, now_us))
				return;
			page_follow_choice(session);
			version = version_of(session);
			before = 0;
			continue;
		}

		/*
		 * A filter may scan a whole layer without sending a byte, so no failed write would
		 * show that the client has gone. Stop a long scan once it has closed its side.
		 */
		if (page->sifting && session->ended && examined(page) > PAGE_MAX_FEATURES) {
			page_stop_short(page, ANSWER_BUSY, version->head.root.box);
			break;
		}
		if (page->sifting &&
		    examined(page) - MIN(before, examined(page)) >= TURN_FEATURES) {
			session_yield(session);
			mesh_hold_version(session->api->mesh, version, now_us + HOLD_FOR_CLIENT_US);
			return;
		}

		if (session->streaming)
			page_json_send_part(session);
		if (session_is_congested(session))
			return;
		answer = ask(session, version, now_us);
		if (!answer) {
			mesh_hold_version(session->api->mesh, version, now_us + HOLD_FOR_CLIENT_US);
			return;
		}
		if (page_stops_to_choose(session, version, answer)) {
			version = version_of(session);
			continue;
		}
		if (!take_room(session, version, answer, now_us))
			return;
		take_answer(session, version, answer, now_us);
	}
	if (!page->done)
		page_stop_short(page, ANSWER_INCOMPLETE, BOX_EMPTY);
	if (session->answering)
		finish(session, version, now_us);
}

static void on_answer(void *context, const struct answer *answer, uint64_t now_us)
{
	struct session *session = context;
	const struct version *version = version_of(session);
	struct page *page = &session->page;

	page->search = NULL;
	budget_note_asking(session, false);
	page->waited |= !page->sifting || page->sifting->selector.has_waited;
	if (answer && version && !page_stops_to_choose(session, version, answer) &&
	    take_room(session, version, answer, now_us))
		take_answer(session, version, answer, now_us);
	session_wake(session, now_us);
}

static void page_cancel(struct session *session, uint64_t now_us)
{
	if (session->page.search)
		search_cancel(session->page.search, now_us);
	if (session->page.sifting)
		selector_cancel(&session->page.sifting->selector, now_us);
	if (session->page.choice)
		choice_cancel(session->page.choice, now_us);
	page_free(&session->page);
}

static const struct task page_task = { .resume = page_resume, .cancel = page_cancel };

static struct sifting *sifting_of(struct session *session)
{
	struct page *page = &session->page;
	const struct mesh *mesh = session->api->mesh;

	page->sifting = sifting_new(mesh_searches(mesh), mesh_calls(mesh));
	if (!page->sifting)
		reply_problem(session, 503, NULL, "Memory has run out; try again shortly.");
	return page->sifting;
}

/* On failure it has sent the reply. `filter` may be in the scratch buffer. */
static bool take_criteria(struct session *session, const struct version *version,
                          struct bytes filter, const struct parameters *parameters)
{
	struct sifting *sifting = sifting_of(session);
	struct filter_error error;

	if (!sifting)
		return false;
	/* One more shows whether there is a next page. */
	sifting->selector.wanted = session->page.query.limit + 1;
	sifting->selector.passed = session->page.cursor.listed;
	if (filter.size && !sifting_set_filter(sifting, filter, &version->description, &error))
		reply_bad_filter(session, "filter", &error);
	else if (parameters->sortby.size &&
	         !sifting_set_order(sifting, session_decode(session, parameters->sortby),
	                            &version->description, &error))
		reply_bad_filter(session, "sortby", &error);
	else
		return true;
	page_free(&session->page);
	return false;
}

void page_put_cursor(struct buffer *out, const struct page *page)
{
	cursor_write(out, &page->cursor, page->scope,
	             sifting_is_sorted(page->sifting) ? buffer_bytes(&page->sifting->sorter.after)
	                                              : LITERAL(""));
}

void page_start(struct session *session, const struct layer *layer,
                const struct parameters *parameters, uint64_t now_us)
{
	const struct version *version = layer->versions[0];
	struct page *page = &session->page;
	struct bytes filter;

	reply_choose_format(session, parameters);
	if (!criteria_compile(session, &version->description, parameters, &filter))
		return;
	*page = (struct page){ .layer = version->layer,
		               .query = parameters->query,
		               .partial = parameters->partial,
		               .shows_source = parameters->shows_source,
		               .shows_pending = parameters->shows_pending,
		               .has_cursor = parameters->cursor.data,
		               .cursor.version = version->head.version };
	page->scope = cursor_scope(page->layer, &page->query,
	                           (filter.size ? feature_fingerprint(filter) : 0) +
	                                   (parameters->sortby.size
	                                            ? mix64(feature_fingerprint(parameters->sortby))
	                                            : 0));
	if (page->has_cursor &&
	    !cursor_read(&page->cursor, parameters->cursor, page->scope, filter.size)) {
		reply_problem(session, 400, &LITERAL("cursor"),
		              "Parameter 'cursor' is not one of this query's; follow the next link "
		              "as it is.");
		return;
	}
	version = layer_version(layer, page->cursor.version);
	if (is_gone(session, version)) {
		page_refuse_gone(session);
		return;
	}
	if (page->has_cursor)
		mesh_hold_version(session->api->mesh, version, now_us + HOLD_FOR_CLIENT_US);
	if ((filter.size || parameters->sortby.size) &&
	    !take_criteria(session, version, filter, parameters))
		return;
	if (parameters->properties.data &&
	    !criteria_read_properties(session, &version->description, parameters,
	                              &page->kept_fields)) {
		page_free(page);
		return;
	}
	if (session->request.headers[HEADER_IF_NONE_MATCH].size &&
	    reply_is_known(session,
	                   tag_of(session, version,
	                          mesh_version_is_stale(session->api->mesh, version, now_us)))) {
		page_free(page);
		return;
	}
	session->has_tag = false;
	if (sifting_is_sorted(page->sifting))
		cursor_put_sort_key(&page->sifting->sorter.after, parameters->cursor);
	page->may_choose = !page->has_cursor;
	page_json_begin(session);
	page->done = page->cursor.gap == GAP_END;
	/* The samples may fill a listing's first page with no search, so it chooses beforehand. */
	if (!page->done && is_unfiltered(page) &&
	    !(is_offline(session, version) && page_begin_choice(session, false)))
		page_add_samples(session, version);
	session->task = &page_task;
	page_resume(session, now_us);
}

void page_start_single(struct session *session, const struct layer *layer, struct bytes name,
                       bool shows_pending, uint64_t now_us)
{
	const struct version *version = layer->versions[0];

	session->page = (struct page){ .layer = version->layer,
		                       .query = { .until = NEVER, .limit = 1 },
		                       .is_single = true,
		                       .shows_pending = shows_pending,
		                       .may_choose = true,
		                       .cursor.version = version->head.version };
	vector_for_each(sample, &version->description.samples) {
		if (feature_id_matches(feature_id(sample->text), name) &&
		    !is_patched(session, version, name)) {
			session->page.from[FROM_LOCAL]++;
			page_json_single(
				session, sample->text,
				mesh_version_is_stale(session->api->mesh, version, now_us));
			return;
		}
	}
	if (!sifting_of(session))
		return;
	if (!sifting_set_name(session->page.sifting, name))
		page_stop_short(&session->page, ANSWER_BUSY, BOX_EMPTY);
	session->task = &page_task;
	page_resume(session, now_us);
}
