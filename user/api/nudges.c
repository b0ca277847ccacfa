#include "api/nudges.h"

#include "api/session.h"

/* The gap doubles from the third nudge on, since the client's round trip is not known. */
#define FIRST_GAP_US (50 * MILLISECOND_US)

enum {
	MAX_NUDGES = sizeof(STATUS_LINE_START) - 1
};

/* 0 if no byte can be sent now. */
static char nudge_for(const struct session *session)
{
	/* A write goes on though its client has left. */
	if (!session->answering || session->wait == WAIT_CLIENT ||
	    session->request.method != HTTP_GET || session->nudges == MAX_NUDGES)
		return 0;
	if (!session->streaming)
		return STATUS_LINE_START[session->nudges];
	/* A leading zero for the size of the next chunk, or else a space between two features */
	if (!session->request.is_http_1_0)
		return '0';
	return session->page.search && !session->compressed ? ' ' : 0;
}

static uint64_t due_us(const struct session *session)
{
	if (!nudge_for(session))
		return NEVER;
	return session->nudged_us + (FIRST_GAP_US << (session->nudges ? session->nudges - 1 : 0));
}

void nudges_on_time(struct api *api, uint64_t now_us)
{
	struct session *session;

	list_for_each(session, &api->ended, in_ended) {
		if (now_us < due_us(session))
			continue;
		put_u8(&session->stream->out, (uint8_t)nudge_for(session));
		session->stream->driver->flush(session->stream);
		session->nudges++;
		session->nudged_us = now_us;
	}
}

uint64_t nudges_next_deadline_us(const struct api *api)
{
	uint64_t first_us = NEVER;
	struct session *session;

	list_for_each(session, &api->ended, in_ended)
		first_us = MIN(first_us, due_us(session));
	return first_us;
}
