/* GET /coverage: what could be answered with no origin. */
#include "search/coverage.h"

#include "api/reply.h"
#include "base/text.h"
#include "routes/routes.h"

/* A cell is held here (h), held by a neighbor (n), or needs the origin (o). */
static uint8_t letter_of(const struct coverage *coverage, size_t row, unsigned column)
{
	if (coverage->here.rows[row] >> column & 1)
		return 'h';
	return coverage->at_neighbor.rows[row] >> column & 1 ? 'n' : 'o';
}

static void send_grid(struct session *session, uint64_t now_us)
{
	struct coverage *coverage = session->task_state;
	const double sides[] = { coverage->area.west, coverage->area.south, coverage->area.east,
		                 coverage->area.north };
	struct buffer *body = &session->body;

	for (size_t i = 0; i < ARRAY_SIZE(sides); i++) {
		put_text(body, i ? "," : "{\"bbox\":[");
		put_number(body, sides[i]);
	}
	put_format(body, "],\"silent_neighbors\":%d,\"rows\":[",
	           __builtin_popcount(coverage->awaited));
	for (size_t row = GRID_SIDE; row--;) {
		put_u8(body, '"');
		for (unsigned column = 0; column < GRID_SIDE; column++)
			put_u8(body, letter_of(coverage, row, column));
		put_text(body, row ? "\"," : "\"]}\n");
	}
	coverage_free(coverage);
	reply_end(session, 200, TYPE_JSON, "Cache-Control: no-store\r\n");
}

static void cancel(struct session *session, uint64_t now_us)
{
	coverage_free(session->task_state);
}

static bool is_ready(const struct session *session, uint64_t now_us)
{
	return coverage_is_done(session->task_state, now_us) || now_us >= session->poll_due_us;
}

/* The disk is given longer than the neighbors. */
static void resume(struct session *session, uint64_t now_us)
{
	const struct coverage *coverage = session->task_state;

	if (coverage_is_done(coverage, now_us))
		send_grid(session, now_us);
	else
		session_wait_polled(session, now_us < coverage->due_us ? coverage->due_us
		                                                       : coverage->disk_due_us);
}

static const struct task coverage_task = { .resume = resume,
	                                   .cancel = cancel,
	                                   .is_ready = is_ready };

void coverage_answer(struct session *session, const struct parameters *parameters, uint64_t now_us)
{
	const struct layer *layer = reply_find_layer(session, "layer", parameters->layers[LEFT]);
	const struct rect world = { -180, -90, 180, 90 };
	struct coverage *coverage;

	if (!layer)
		return;
	coverage = coverage_start(mesh_coverages(session->api->mesh), layer,
	                          parameters->query.has_window ? parameters->query.window : world,
	                          now_us);
	if (!coverage) {
		reply_problem(session, 503, NULL,
		              "Too many of these are waiting; try again shortly.");
		return;
	}
	session->task = &coverage_task;
	session->task_state = coverage;
	resume(session, now_us);
}
