/* GET /coverage: what could be answered with no origin. */
#include "search/coverage.h"

#include "api/reply.h"
#include "base/text.h"
#include "routes/routes.h"
#include "tile/coverage.h"
#include "tile/set.h"

struct inquiry {
	struct coverage *coverage; /* for a tile set, of its plane */
	struct rect area;
	bool is_of_tiles;
	unsigned zoom; /* the tile set's last */
};

static struct coverage *coverage_of(const struct session *session)
{
	return ((const struct inquiry *)session->task_state)->coverage;
}

static void cancel(struct session *session, uint64_t now_us)
{
	coverage_free(coverage_of(session));
	free(session->task_state);
}

/* A cell is held here (h), held by a neighbor (n), or needs the origin (o). */
static uint8_t letter_of(const struct coverage *coverage, size_t row, unsigned column)
{
	if (coverage->here.rows[row] >> column & 1)
		return 'h';
	return coverage->at_neighbor.rows[row] >> column & 1 ? 'n' : 'o';
}

static void send_grid(struct session *session, uint64_t now_us)
{
	const struct inquiry *inquiry = session->task_state;
	struct coverage *coverage = inquiry->coverage;
	const struct rect area = inquiry->area;
	const double sides[] = { area.west, area.south, area.east, area.north };
	struct buffer *body = &session->body;

	for (size_t i = 0; i < ARRAY_SIZE(sides); i++) {
		put_text(body, i ? "," : "{\"bbox\":[");
		put_number(body, sides[i]);
	}
	put_u8(body, ']');
	if (inquiry->is_of_tiles) {
		put_format(body, ",\"zoom\":%u", inquiry->zoom);
		coverage->here = tile_coverage_project(&coverage->here, area, inquiry->zoom);
		coverage->at_neighbor =
			tile_coverage_project(&coverage->at_neighbor, area, inquiry->zoom);
	}
	put_format(body, ",\"silent_neighbors\":%d,\"rows\":[",
	           __builtin_popcount(coverage->awaited));
	for (size_t row = GRID_SIDE; row--;) {
		put_u8(body, '"');
		for (unsigned column = 0; column < GRID_SIDE; column++)
			put_u8(body, letter_of(coverage, row, column));
		put_text(body, row ? "\"," : "\"]}\n");
	}
	cancel(session, now_us);
	reply_end(session, 200, TYPE_JSON, "Cache-Control: no-store\r\n");
}

static bool is_ready(const struct session *session, uint64_t now_us)
{
	return coverage_is_done(coverage_of(session), now_us) || now_us >= session->poll_due_us;
}

/* The disk is given longer than the neighbors. */
static void resume(struct session *session, uint64_t now_us)
{
	const struct coverage *coverage = coverage_of(session);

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
	struct rect bbox = parameters->query.has_window ? parameters->query.window : world;
	struct inquiry *inquiry = layer ? calloc(1, sizeof(*inquiry)) : NULL;
	struct tile_set set;

	if (!layer)
		return;
	if (inquiry) {
		inquiry->area = coverage_area_of(bbox);
		inquiry->is_of_tiles = tile_set_decode(&set, &layer->versions[0]->description);
		inquiry->zoom = set.max_zoom;
		inquiry->coverage = coverage_start(
			mesh_coverages(session->api->mesh), layer,
			inquiry->is_of_tiles ? tile_coverage_window(inquiry->area, inquiry->zoom)
					     : bbox,
			now_us);
	}
	if (!inquiry || !inquiry->coverage) {
		free(inquiry);
		reply_problem(session, 503, NULL,
		              "Too many of these are waiting; try again shortly.");
		return;
	}
	session->task = &coverage_task;
	session->task_state = inquiry;
	resume(session, now_us);
}
