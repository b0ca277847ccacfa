/* Measures each session's buffers, queues large replies, and picks the clients to shed. */
#include "api/budget.h"

#include "api/session.h"

enum {
	/* An ordinary request's buffers. They are part of the fixed cost of a connection. */
	UNCOUNTED_BYTES = 1536,
	RESUMES_A_TURN = 16,
	/* Each this much of the limit allows one more search for a large page. */
	BYTES_A_SEARCH = 64 * KIB,
};

/*
 * A client that reads nothing still seems to move at first, while the sockets' buffers fill. So it
 * is known to be a reader only after it has kept the gateway waiting for READER_PROOF_US in all,
 * and then moved. TCP reports a slow reader's progress in large steps, so it gets more patience.
 */
#define READER_PROOF_US SECOND_US
#define PATIENCE_US (2 * SECOND_US)
#define READER_PATIENCE_US (20 * SECOND_US)
/* While the budget is used up, every request waits, so patience is short. */
#define SPENT_PATIENCE_US (250 * MILLISECOND_US)
#define REVIEW_INTERVAL_US (50 * MILLISECOND_US)

void budget_init(struct budget *budget, size_t limit)
{
	*budget = (struct budget){ .limit = limit };
	for (size_t i = 0; i < BUDGET_QUEUES; i++)
		list_init(&budget->queues[i]);
	list_init(&budget->holders);
	list_init(&budget->askers);
}

static size_t counted(const struct budget *budget)
{
	return budget->used - (budget->oversize ? budget->oversize->share.bytes : 0);
}

unsigned budget_waiting(const struct budget *budget)
{
	return budget->waiting + budget->asker_count;
}

bool budget_is_tight(const struct budget *budget)
{
	return budget_waiting(budget) || counted(budget) > budget->limit / 2;
}

bool budget_is_spent(const struct budget *budget)
{
	return counted(budget) > budget->limit;
}

static void set_share(struct session *session, size_t bytes)
{
	struct budget *budget = &session->api->budget;
	struct share *share = &session->share;

	if (bytes && !share->bytes)
		list_append(&budget->holders, &share->in_holders);
	else if (!bytes && share->bytes)
		list_remove(&share->in_holders);
	budget->used = budget->used - share->bytes + bytes;
	share->bytes = bytes;
}

static void measure(struct session *session)
{
	const struct request *request = &session->request;
	size_t bytes = session->stream->driver->footprint(session->stream) +
	               session->body.capacity + session->unread.capacity +
	               request->target.capacity + request->body.capacity + session->share.reserved;

	for (size_t i = 0; i < HEADERS; i++)
		bytes += request->headers[i].capacity;
	set_share(session, bytes - MIN(bytes, UNCOUNTED_BYTES));
}

/* Buffers grow by half at a time, so this is the most that `size` bytes take. */
static size_t with_slack(size_t size)
{
	return size + size / 2;
}

static bool is_oversize(const struct budget *budget, size_t size)
{
	return with_slack(size) > budget->limit / 2;
}

static bool has_room(const struct budget *budget, const struct session *session, size_t size)
{
	if (is_oversize(budget, size))
		return !budget->oversize || budget->oversize == session;
	return counted(budget) + with_slack(size) <= budget->limit / 4 * 3;
}

static void admit(struct budget *budget, struct session *session, size_t size)
{
	session->share.admitted = true;
	if (is_oversize(budget, size) && !budget->oversize)
		budget->oversize = session;
}

static bool stays_small(const struct session *session, size_t size)
{
	return !session->streaming && session->body.size + size <= HTTP_SMALL_REPLY_BYTES;
}

bool budget_take(struct session *session, size_t size)
{
	struct budget *budget = &session->api->budget;
	struct share *share = &session->share;

	if (share->reserved) {
		share->reserved = 0;
	} else if (stays_small(session, size)) {
		/* A small reply may have passed the check on its request long ago. */
		return !budget_is_spent(budget);
	} else {
		measure(session);
		if ((budget->waiting && !share->admitted) || !has_room(budget, session, size))
			return false;
	}
	admit(budget, session, size);
	return true;
}

static void enqueue(struct session *session, enum budget_queue queue, size_t size)
{
	struct budget *budget = &session->api->budget;

	session->wait = WAIT_ROOM;
	session->share.wanted = size;
	list_append(&budget->queues[queue], &session->in_queue);
	budget->waiting++;
}

void budget_wait(struct session *session, size_t size)
{
	enum budget_queue queue = session->share.admitted ? QUEUE_CONTINUING : QUEUE_STARTING;

	enqueue(session, stays_small(session, size) ? QUEUE_REQUESTS : queue, MAX(size, 1));
}

void budget_defer_request(struct session *session)
{
	enqueue(session, QUEUE_REQUESTS, 0);
}

bool budget_may_ask(const struct budget *budget)
{
	return budget->asking < budget->limit / BYTES_A_SEARCH;
}

void budget_wait_to_ask(struct session *session)
{
	struct budget *budget = &session->api->budget;

	session->wait = WAIT_TO_ASK;
	list_append(&budget->askers, &session->in_queue);
	budget->asker_count++;
}

void budget_note_asking(struct session *session, bool is_asking)
{
	struct budget *budget = &session->api->budget;

	budget->asking = budget->asking - session->share.is_asking + is_asking;
	session->share.is_asking = is_asking;
}

bool budget_take_for_body(struct session *session, size_t size)
{
	struct budget *budget = &session->api->budget;
	size_t whole = session->request.body.size + size;
	bool fits;

	if (whole <= HTTP_SMALL_REPLY_BYTES || budget->oversize == session)
		return true;
	measure(session);
	/* The buffer may grow by half of what it holds. */
	fits = counted(budget) + size + whole / 2 <= budget->limit;
	if (!budget->oversize && (!fits || is_oversize(budget, whole)))
		budget->oversize = session;
	return fits || budget->oversize == session;
}

void budget_note_progress(struct session *session, uint64_t now_us)
{
	struct share *share = &session->share;

	if (share->awaits_client)
		share->waited_us += now_us - share->progress_us;
	share->progress_us = now_us;
}

void budget_settle(struct session *session, uint64_t now_us)
{
	struct budget *budget = &session->api->budget;
	struct share *share = &session->share;

	if (!session->answering)
		share->reserved = 0;
	measure(session);
	if (budget->oversize == session && share->bytes <= HTTP_SMALL_REPLY_BYTES)
		budget->oversize = NULL;
	if (!share->awaits_client)
		share->progress_us = now_us;
	share->awaits_client = session->stream->driver->backlog(session->stream) ||
	                       (session->wait == WAIT_CLIENT && share->bytes);
}

void budget_leave(struct session *session)
{
	struct budget *budget = &session->api->budget;

	set_share(session, 0);
	budget_note_asking(session, false);
	budget->waiting -= session->wait == WAIT_ROOM;
	budget->asker_count -= session->wait == WAIT_TO_ASK;
	if (budget->oversize == session)
		budget->oversize = NULL;
}

static bool is_reader(const struct share *share)
{
	return share->awaits_client && share->waited_us >= READER_PROOF_US;
}

static bool is_stalled(const struct share *share, uint64_t now_us)
{
	return share->awaits_client &&
	       now_us - share->progress_us >= (is_reader(share) ? READER_PATIENCE_US : PATIENCE_US);
}

/* How readily a holder is shed. Among equals, the one that has not moved for the longest goes. */
enum blame {
	BLAME_NONE,
	/* These three apply only while the budget is used up. */
	BLAME_READER,
	BLAME_PIPELINER, /* it waits for the gateway, and has sent further requests */
	BLAME_SILENT,
	BLAME_STALLED,
};

static enum blame blame_of(const struct budget *budget, const struct session *session,
                           uint64_t now_us)
{
	const struct share *share = &session->share;

	if (is_stalled(share, now_us))
		return BLAME_STALLED;
	if (!budget_is_spent(budget) || budget->oversize == session)
		return BLAME_NONE;
	if (is_reader(share))
		return BLAME_READER;
	if (share->awaits_client)
		return BLAME_SILENT;
	return session->unread.capacity > UNCOUNTED_BYTES ? BLAME_PIPELINER : BLAME_NONE;
}

static struct session *next_to_shed(const struct budget *budget, uint64_t now_us)
{
	struct session *session, *worst = NULL;
	enum blame worst_blame = BLAME_NONE;

	list_for_each(session, &budget->holders, share.in_holders) {
		enum blame blame = blame_of(budget, session, now_us);

		if (blame > worst_blame ||
		    (worst && blame == worst_blame &&
		     session->share.progress_us < worst->share.progress_us)) {
			worst = session;
			worst_blame = blame;
		}
	}
	return worst && now_us - worst->share.progress_us >= SPENT_PATIENCE_US ? worst : NULL;
}

struct session *budget_least_useful(const struct api *api, uint64_t now_us)
{
	const struct list *starting = &api->budget.queues[QUEUE_STARTING];
	struct session *session, *unproven = NULL;

	list_for_each(session, &api->timed, member) {
		if (is_stalled(&session->share, now_us) ||
		    (!session->share.awaits_client && now_us - session->active_us >= PATIENCE_US))
			return session;
		if (!unproven && !is_reader(&session->share))
			unproven = session;
		if (unproven && now_us - session->active_us < PATIENCE_US)
			break;
	}
	/* A reply that has not begun is the smaller loss. */
	if (!list_empty(starting))
		return container_of(starting->previous, struct session, in_queue);
	if (api->budget.asker_count)
		return container_of(api->budget.askers.previous, struct session, in_queue);
	if (unproven || list_empty(&api->timed))
		return unproven;
	return list_first(&api->timed, struct session, member);
}

/* The session whose turn it is, if there is room for it. */
static struct session *next_to_resume(const struct budget *budget)
{
	for (size_t i = 0; i < BUDGET_QUEUES && !budget_is_spent(budget); i++) {
		struct session *first;

		if (list_empty(&budget->queues[i]))
			continue;
		first = list_first(&budget->queues[i], struct session, in_queue);
		return i == QUEUE_REQUESTS || has_room(budget, first, first->share.wanted) ? first
		                                                                           : NULL;
	}
	return NULL;
}

/*
 * Waiting sessions hold their requests. If nothing else is held, no room will ever come free, so
 * this returns the one that holds the most.
 */
static struct session *deadlocked(const struct budget *budget)
{
	struct session *session, *largest = NULL;

	list_for_each(session, &budget->holders, share.in_holders) {
		if (session->wait != WAIT_ROOM || session->share.awaits_client)
			return NULL;
		if (!largest || session->share.bytes > largest->share.bytes)
			largest = session;
	}
	return largest;
}

static bool is_blocked(const struct budget *budget)
{
	return budget_is_spent(budget) || (budget->waiting && !next_to_resume(budget));
}

static void shed_until_there_is_room(struct budget *budget, uint64_t now_us)
{
	while (now_us >= budget->review_us && is_blocked(budget)) {
		struct session *session = next_to_shed(budget, now_us);

		if (!session)
			session = deadlocked(budget);
		if (!session) {
			budget->review_us = now_us + REVIEW_INTERVAL_US;
			return;
		}
		session_shed(session, now_us);
	}
}

static bool has_asker_to_resume(const struct budget *budget)
{
	return budget->asker_count && budget_may_ask(budget);
}

void budget_on_time(struct budget *budget, uint64_t now_us)
{
	shed_until_there_is_room(budget, now_us);
	if (has_asker_to_resume(budget)) {
		budget->asker_count--;
		session_dequeue(list_first(&budget->askers, struct session, in_queue), now_us);
	}
	for (unsigned i = 0; i < RESUMES_A_TURN && budget->waiting; i++) {
		struct session *session = next_to_resume(budget);
		bool is_large;

		if (!session)
			return;
		is_large = session->share.wanted > HTTP_SMALL_REPLY_BYTES;
		budget->waiting--;
		session->share.reserved = with_slack(session->share.wanted);
		if (session->share.wanted)
			admit(budget, session, session->share.wanted);
		session_dequeue(session, now_us);
		/* One large step to a turn, so that small queries are not kept waiting. */
		if (is_large)
			return;
	}
}

uint64_t budget_next_deadline_us(const struct budget *budget)
{
	if (has_asker_to_resume(budget))
		return 0;
	if (is_blocked(budget))
		return budget->review_us;
	return budget->waiting ? 0 : NEVER;
}
