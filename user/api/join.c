#include "api/join.h"

#include "api/page_json.h"
#include "api/reply.h"

enum {
	/* Once a page is near this size, it may begin to be sent. */
	UNSENT_BYTES = 32 * KIB
};

void join_end_work(struct join *join, uint64_t now_us)
{
	if (join->traversal)
		--*join->traversals;
	traversal_free(join->traversal, now_us);
	if (join->plan)
		job_release(&join->plan->job);
	join->traversal = NULL;
	join->plan = NULL;
}

/* Frees the join and its page. */
static void join_free(struct session *session, uint64_t now_us)
{
	struct join *join = session->page.join;

	choice_cancel(&join->versions.choice, now_us);
	join_end_work(join, now_us);
	for (unsigned side = 0; side < SIDES; side++)
		side_free(&join->sides[side]);
	buffer_free(&join->rows);
	free(join);
	session->page.join = NULL;
	page_free(&session->page);
}

static void add_pair(struct session *session, const struct row *rows, enum provenance provenance,
                     bool is_pending)
{
	struct page *page = &session->page;

	join_put_pair(session, rows, is_pending);
	page->count++;
	page->pending += is_pending;
	page->from[provenance]++;
	page->cursor.listed++;
	page->done = page->count == page->query.limit;
}

static void note_gaps(struct page *page, const struct box *missing, size_t count)
{
	page->incomplete = true;
	page->cursor.gap = GAP_BEHIND;
	for (size_t i = 0; i < count; i++)
		page_add_missing(page, missing[i]);
}

static void add_traversed(struct session *session, const struct result *pair)
{
	struct join *join = session->page.join;
	struct row rows[SIDES];
	struct bytes table;

	buffer_clear(&join->rows);
	for (unsigned side = 0; side < SIDES; side++) {
		side_take(&join->sides[side], item_text(pair[side].item));
		side_put_row(&join->sides[side], item_text(pair[side].item), &join->rows);
	}
	table = buffer_bytes(&join->rows);
	if (!join->rows.failed && row_read(&rows[LEFT], &table) && row_read(&rows[RIGHT], &table))
		add_pair(session, rows, MAX(pair[LEFT].provenance, pair[RIGHT].provenance),
		         pair[LEFT].mark == RESULT_PENDING || pair[RIGHT].mark == RESULT_PENDING);
	else
		page_stop_short(&session->page, ANSWER_BUSY, BOX_EMPTY);
}

/* Takes one step of a spatial join. False if the page must wait. */
static bool traverse(struct session *session, uint64_t now_us)
{
	struct page *page = &session->page;
	const struct traversal_report *report = traversal_report(page->join->traversal);
	enum traversal_step step = traversal_step(page->join->traversal, now_us);

	if (step == TRAVERSAL_PAUSES)
		session_yield(session);
	if (step == TRAVERSAL_WAITS)
		session_wait_for_callback(session);
	if (step == TRAVERSAL_PAUSES || step == TRAVERSAL_WAITS)
		return false;
	page->more = step != TRAVERSAL_ENDED;
	/* A page that reaches the work limit with some pairs ends; the next one continues. */
	if (step == TRAVERSAL_PAIR)
		add_traversed(session, report->pair);
	else if (step == TRAVERSAL_ENDED || (step == TRAVERSAL_TOO_LARGE && page->count))
		page->done = true;
	else
		page_stop_short(page,
		                step == TRAVERSAL_BUSY   ? ANSWER_BUSY
		                : step == TRAVERSAL_GONE ? ANSWER_INCOMPLETE
		                                         : ANSWER_TOO_LARGE,
		                BOX_EMPTY);
	if (step == TRAVERSAL_PAIR && !page->gap_is_ahead)
		page->cursor.pair = report->next;
	if (page->done && report->incomplete)
		note_gaps(page, report->missing.at, report->missing.count);
	return true;
}

/* Adds the next pair of an attribute join. False if the page must wait. */
static bool read_plan(struct session *session)
{
	struct page *page = &session->page;
	const struct plan *plan = page->join->plan;
	const struct job *job = &plan->job;
	struct row rows[SIDES];
	size_t index;

	if (job->state == JOB_WORKING) {
		session_wait_for_job(session);
		return false;
	}
	if (job->state != JOB_DONE) {
		page_stop_short(page,
		                job->state == JOB_BUSY     ? ANSWER_BUSY
		                : job->state == JOB_FAILED ? ANSWER_INCOMPLETE
		                                           : ANSWER_TOO_LARGE,
		                BOX_EMPTY);
		return true;
	}
	/* A cursor of the first release has only the count. */
	index = plan_find(plan, page->cursor.pair.inner_key ?: page->cursor.listed);
	if (index < plan_count(plan)) {
		struct placed_pair placed = plan_pair(plan, index++);

		for (unsigned side = 0; side < SIDES; side++)
			rows[side] = row_at(job->relation.tables[side], placed.pair.at[side]);
		add_pair(session, rows, job->provenance, placed.place >= FIRST_PATCH_KEY);
		page->cursor.pair.inner_key = placed.place + 1;
	}
	page->more = index < plan_count(plan);
	page->done |= !page->more;
	page->waited |= job->provenance != FROM_LOCAL;
	if (page->done && job->incomplete)
		note_gaps(page, job->missing.at, job->missing.count);
	return true;
}

/* Keeps both sides' versions until `until_us`, sets the ETag, and tells if one is stale or gone. */
static struct page_ending review_versions(struct session *session, uint64_t until_us,
                                          uint64_t now_us)
{
	struct page_ending ending = { .matched = NEVER };
	struct mesh *mesh = session->api->mesh;
	struct page *page = &session->page;

	page->tag = page->join->digest;
	for (const struct side *side = page->join->sides; side < page->join->sides + SIDES;
	     side++) {
		const struct version *version = side_version(side, mesh_catalog(mesh));

		ending.stale |= !version || mesh_version_is_stale(mesh, version, now_us);
		ending.is_gone |= !version || mesh_version_is_retired(mesh, version);
		page->tag = mix64(page->tag + side->root + side->version) + ending.stale;
		if (version)
			mesh_hold_version(mesh, version, until_us);
	}
	return ending;
}

void join_on_ready(void *context, uint64_t now_us)
{
	struct session *session = context;

	session->page.waited = true;
	session_wake(session, now_us);
}

void join_begin_work(struct session *session)
{
	struct page *page = &session->page;
	struct join *join = page->join;
	struct api *api = session->api;
	struct traversal_request request = { join->sides,       join->within_m, page->cursor.pair,
		                             page->query.limit, join_on_ready,  session };

	join->digest = side_overlay_digest(&join->sides[LEFT], mesh_searches(api->mesh)) +
	               2 * side_overlay_digest(&join->sides[RIGHT], mesh_searches(api->mesh));
	if (join->within_m < 0) {
		join->plan = plan_get(&api->jobs, join->sides, join->wanted_plan, join->explains,
		                      page->has_cursor);
	} else if (!join->sides[LEFT].filter && !join->sides[RIGHT].filter &&
	           traversal_estimate(join->sides, mesh_catalog(api->mesh), join->within_m) >
	                   JOIN_MAX_PAIRS) {
		page_stop_short(page, ANSWER_TOO_LARGE, BOX_EMPTY);
		return;
	} else if (api->traversals < JOIN_MAX_TRAVERSALS) {
		join->traversal = traversal_new(mesh_searches(api->mesh), &request);
		join->traversals = &api->traversals;
		api->traversals += join->traversal != NULL;
	}
	if (!join->plan && !join->traversal)
		page_stop_short(page, ANSWER_BUSY, BOX_EMPTY);
}

/* Drops any pairs that the page has, and begins it in the versions that the sides now have. */
static void begin_page(struct session *session, uint64_t now_us)
{
	struct page *page = &session->page;
	struct join *join = page->join;

	join_end_work(join, now_us);
	if (!page->has_cursor)
		page->cursor = (struct cursor){ join->sides[LEFT].version, .is_of_join = true,
			                        .right_version = join->sides[RIGHT].version };
	page->more = page->incomplete = page->gap_is_ahead = false;
	page->trouble = ANSWER_COMPLETE;
	page->missing.count = page->count = page->pending = 0;
	memset(page->from, 0, sizeof(page->from));
	buffer_clear(&session->body);
	page_json_begin(session);
	page->done = page->cursor.gap == GAP_END;
	if (!page->done)
		join_begin_work(session);
}

/*
 * Whether a first page that began with a route must now choose, while it can still begin again: it
 * has met a gap, or it is about to be sent and the rest of the join is not yet known.
 */
static bool must_choose(const struct session *session)
{
	const struct page *page = &session->page;
	const struct traversal *traversal = page->join->traversal;

	if (!page->may_choose || session->streaming)
		return false;
	if (page->trouble != ANSWER_COMPLETE)
		return page->trouble == ANSWER_INCOMPLETE;
	if (!traversal)
		return page->join->plan && page->join->plan->job.incomplete;
	return traversal_report(traversal)->incomplete ||
	       (page->query.limit > SMALL_PAGE_FEATURES && !page->from[FROM_ORIGIN] && page->more &&
	        (page->done || session->body.size > UNSENT_BYTES));
}

/* False if the page must wait. */
static bool step(struct session *session, uint64_t now_us)
{
	struct page *page = &session->page;
	struct join *join = page->join;

	if (join->versions.stage == VERSIONS_SETTLED)
		return !session_is_congested(session) && page_json_take_room(session, KIB) &&
		       (join->plan ? read_plan(session) : traverse(session, now_us));
	if (!join_choose_versions(session, now_us))
		return false;
	if (!join_has_begun(join) || page->cursor.version != join->sides[LEFT].version ||
	    page->cursor.right_version != join->sides[RIGHT].version)
		begin_page(session, now_us);
	return true;
}

/* Writes until the page ends, or must wait for the mesh, its turn or the client. */
static void join_resume(struct session *session, uint64_t now_us)
{
	struct page *page = &session->page;
	struct join *join = page->join;
	struct page_ending ending;

	while (join->versions.stage != VERSIONS_SETTLED || !page->done) {
		if (!step(session, now_us)) {
			review_versions(session, now_us + HOLD_FOR_CLIENT_US, now_us);
			return;
		}
		if (must_choose(session)) {
			page->may_choose = false;
			join->versions.stage = VERSIONS_BY_AREA;
			join->versions.side = LEFT;
		}
	}
	ending = review_versions(session, page_has_next(page) ? now_us + HOLD_FOR_LINK_US : 0,
	                         now_us);
	if (join->plan && !page->incomplete && !page->cursor.gap)
		ending.matched = plan_count(join->plan);
	page_finish(session, &ending);
	join_free(session, now_us);
}

static bool plan_has_ended(const struct session *session, uint64_t now_us)
{
	return session->page.join->plan->job.state != JOB_WORKING;
}

static const struct task join_task = { .resume = join_resume,
	                               .cancel = join_free,
	                               .is_ready = plan_has_ended };

void join_start(struct session *session, const struct parameters *parameters, uint64_t now_us)
{
	struct page *page = &session->page;

	*page = (struct page){ .join = calloc(1, sizeof(struct join)),
		               .query = parameters->query,
		               .has_cursor = parameters->cursor.data,
		               .may_choose = !parameters->cursor.data,
		               .cursor.is_of_join = true };
	if (!page->join) {
		reply_problem(session, 503, NULL,
		              "This gateway is out of memory; try again shortly.");
		return;
	}
	page->join->within_m = parameters->within_m;
	page->join->explains = parameters->explain;
	page->join->wanted_plan = parameters->plan;
	if (!join_read_sides(session, parameters)) {
		join_free(session, now_us);
		return;
	}
	session->task = &join_task;
	join_resume(session, now_us);
}
