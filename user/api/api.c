/* The set of sessions: admits clients, ends the waits that have no callback, and times out. */
#include "api/api.h"

#include "api/nudges.h"
#include "api/session.h"
#include "changes/changes.h"

struct api *api_new(struct mesh *mesh, const struct api_host *host, route_fn *route)
{
	struct api *api = calloc(1, sizeof(*api));

	if (!api)
		return NULL;
	api->changes = changes_new(mesh_peers(mesh), mesh_searches(mesh), mesh_ledger(mesh));
	if (!api->changes) {
		free(api);
		return NULL;
	}
	api->mesh = mesh;
	api->host = host;
	api->route = route;
	jobs_init(&api->jobs, mesh_peers(mesh), mesh_searches(mesh), mesh_calls(mesh),
	          host->relations);

	budget_init(&api->budget, host->client_bytes);
	list_init(&api->timed);
	list_init(&api->working);
	list_init(&api->yielded);
	list_init(&api->polled);
	list_init(&api->ended);
	return api;
}

void api_free(struct api *api, uint64_t now_us)
{
	struct session *session;

	if (!api)
		return;
	list_for_each(session, &api->timed, member)
		session_close(session, false, now_us);
	list_for_each(session, &api->working, member)
		session_close(session, false, now_us);
	jobs_free(&api->jobs, now_us);
	changes_free(api->changes, now_us);
	buffer_free(&api->spare_body);
	buffer_free(&api->scratch);
	gzip_free(api->gzip);
	free(api);
}

void api_accept(struct api *api, struct stream *stream, uint64_t now_us)
{
	/* At the limit, close another client, so that idle or stalled ones cannot keep others out.
	 */
	if (api->session_count >= api->host->max_connections) {
		struct session *other = budget_least_useful(api, now_us);

		if (other)
			session_shed(other, now_us);
	}
	if (api->session_count < api->host->max_connections && session_open(api, stream, now_us))
		return;
	api->counters.refused++;
	put_text(&stream->out, "HTTP/1.1 503 Service Unavailable\r\nRetry-After: 1\r\n"
	                       "Connection: close\r\nContent-Length: 0\r\n\r\n");
	stream->driver->close(stream, true);
}

void api_on_time(struct api *api, uint64_t now_us)
{
	struct session *session;

	changes_on_time(api->changes, now_us);
	/* Many sessions may share the job that ended, so they resume one to a turn. */
	if (jobs_on_time(&api->jobs, now_us))
		list_for_each(session, &api->working, member)
			if (session->wait == WAIT_JOB && session->task->is_ready(session, now_us))
				session_yield(session);
	list_for_each(session, &api->polled, in_queue)
		if (session->task->is_ready(session, now_us))
			session_dequeue(session, now_us);
	if (!list_empty(&api->yielded))
		session_dequeue(list_first(&api->yielded, struct session, in_queue), now_us);
	budget_on_time(&api->budget, now_us);
	nudges_on_time(api, now_us);
	list_for_each(session, &api->timed, member) {
		if (now_us < session->active_us + CLIENT_TIMEOUT_US)
			return;
		session_close(session, false, now_us);
	}
}

uint64_t api_next_deadline_us(const struct api *api)
{
	uint64_t due_us = list_empty(&api->yielded) ? api->jobs.deadline_us : 0;
	struct session *session;

	due_us = MIN(due_us, changes_next_deadline_us(api->changes));
	due_us = MIN(due_us, budget_next_deadline_us(&api->budget));
	due_us = MIN(due_us, nudges_next_deadline_us(api));
	list_for_each(session, &api->polled, in_queue)
		due_us = MIN(due_us, session->poll_due_us);
	if (!list_empty(&api->timed))
		due_us = MIN(due_us, list_first(&api->timed, struct session, member)->active_us +
		                             CLIENT_TIMEOUT_US);
	return due_us;
}
