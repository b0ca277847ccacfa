/* GET /coverage: what could be answered with no origin. */
#include "mesh/coverage.h"

#include "api/documents.h"
#include "api/reply.h"
#include "base/text.h"

void coverage_answer(struct session *session, const struct parameters *parameters, uint64_t now_us)
{
	const struct layer *layer = reply_find_layer(session, "layer", parameters->layers[LEFT]);
	const struct rect world = { -180, -90, 180, 90 };

	if (!layer)
		return;
	session->coverage = coverage_start(
		session->api->mesh, layer,
		parameters->query.has_window ? parameters->query.window : world, now_us);
	if (!session->coverage)
		reply_problem(session, 503, NULL,
		              "Too many of these are waiting; try again shortly.");
	else if (!coverage_go_on(session, now_us))
		list_append(&session->api->covering, &session->in_yielded);
}

static uint8_t letter_of(const struct coverage *coverage, size_t row, unsigned column)
{
	if (coverage->here.rows[row] >> column & 1)
		return 'h';
	return coverage->at_neighbor.rows[row] >> column & 1 ? 'n' : 'o';
}

bool coverage_go_on(struct session *session, uint64_t now_us)
{
	struct coverage *coverage = session->coverage;
	const double sides[] = { coverage->area.west, coverage->area.south, coverage->area.east,
		                 coverage->area.north };
	struct buffer *body = &session->body;

	if (!coverage_is_done(coverage, now_us))
		return false;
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
	session->coverage = NULL;
	list_remove(&session->in_yielded);
	reply_end(session, 200, TYPE_JSON, "Cache-Control: no-store\r\n");
	return true;
}
