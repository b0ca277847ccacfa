#include "mesh/core.h"

/* A link that talks and returns nothing is waited for this long. */
#define STALL_US (120 * SECOND_US)

struct call {
	struct list member;
	uint32_t origin;
	uint8_t reach;
	uint64_t started_us;
	struct buffer request;
	struct buffer returned; /* a signature and the reply; empty if the call has failed */
	bool ended;

	call_fn *on_result;
	void *context;
	struct link *asker;
	uint32_t asker_id;

	struct link *next_hop;
	uint32_t id;
	uint64_t wire_bytes;
	void *state; /* the service's */
};

static struct call *call_new(struct mesh *mesh, uint32_t origin, struct bytes request,
                             uint64_t now_us)
{
	struct calls *calls = &mesh->calls;
	struct call *call = calls->count < MAX_CALLS && request.size <= CALL_MAX_BYTES
	                            ? malloc(sizeof(*call))
	                            : NULL;

	if (!call)
		return NULL;
	*call = (struct call){ .origin = origin, .reach = MAX_HOPS, .started_us = now_us };
	put_bytes(&call->request, request);
	call->ended = call->request.failed;
	list_append(&calls->all, &call->member);
	calls->count++;
	calls->due = true;
	return call;
}

static void release_state(struct calls *calls, struct call *call)
{
	if (call->state)
		calls->service->release(calls->service, call->state);
	call->state = NULL;
}

static void call_free(struct calls *calls, struct call *call)
{
	release_state(calls, call);
	calls->count--;
	list_remove(&call->member);
	buffer_free(&call->request);
	buffer_free(&call->returned);
	free(call);
}

struct call *call_start(struct mesh *mesh, uint32_t origin, struct bytes request,
                        call_fn *on_result, void *context, uint64_t now_us)
{
	struct call *call = call_new(mesh, origin, request, now_us);

	if (call) {
		call->on_result = on_result;
		call->context = context;
	}
	return call;
}

void call_cancel(struct call *call)
{
	call->on_result = NULL;
}

void mesh_serve_calls(struct mesh *mesh, struct call_service *service)
{
	struct call *call;

	list_for_each(call, &mesh->calls.all, member)
		release_state(&mesh->calls, call);
	mesh->calls.service = service;
}

void mesh_poll_calls(struct mesh *mesh)
{
	mesh->calls.due |= !list_empty(&mesh->calls.all);
}

size_t mesh_packed_size(struct mesh *mesh, struct bytes bytes)
{
	size_t size = codec_compress(mesh->driver->codec, bytes).size;

	return size ? size : bytes.size;
}

static void serve(struct mesh *mesh, struct call *call, uint64_t now_us)
{
	const struct signing_key *key = mesh->driver->store->key;
	struct call_service *service = mesh->calls.service;
	struct bytes request = buffer_bytes(&call->request);
	uint8_t signature[SIGNATURE_BYTES];
	struct buffer reply = { 0 };

	if (request.size && request.data[0] == CALL_ABOUT_REGION)
		regions_serve(mesh, request, &reply);
	else if (key && service && !service->serve(service, request, &call->state, &reply, now_us))
		return;
	call->ended = true;
	if (key && reply.size && !reply.failed) {
		reply_sign(signature, request, buffer_bytes(&reply), key);
		put_bytes(&call->returned, BYTES(signature, sizeof(signature)));
		put_bytes(&call->returned, buffer_bytes(&reply));
	}
	buffer_free(&reply);
}

static void forward(struct mesh *mesh, struct call *call, uint64_t now_us)
{
	struct avoided avoided = { call->asker ? call->asker->serial : 0 };
	struct link *link = call->reach ? routes_pick(mesh, call->origin, &avoided, now_us) : NULL;
	struct buffer *out = mesh_compose(mesh);
	uint64_t sent_before;

	call->ended = !link;
	if (!link)
		return;
	call->next_hop = link;
	call->id = ++mesh->calls.last_id;
	put_varint(out, call->id);
	put_u32(out, call->origin);
	put_u8(out, (uint8_t)(call->reach - 1));
	put_bytes(out, buffer_bytes(&call->request));
	sent_before = link->sent_bytes;
	link_send_composed(link, FRAME_CALL, now_us);
	call->wire_bytes = link->sent_bytes - sent_before;
}

static void await_return(struct mesh *mesh, struct call *call, uint64_t now_us)
{
	struct link *link = call->next_hop;
	uint64_t heard_us = MAX(call->started_us, link->heard_us);
	uint64_t moved_us = MAX(call->started_us, link->in.size ? link->progress_us : 0);
	uint64_t due_us = MIN(heard_us + mesh_patience_us(mesh), moved_us + STALL_US);

	call->ended = now_us >= due_us;
	if (!call->ended) {
		mesh_wake_at(mesh, due_us);
		return;
	}
	mesh->counters.timeouts++;
	link_doubt(link, heard_us, now_us);
}

static void send_return(struct link *link, uint32_t id, struct bytes returned, uint64_t now_us)
{
	struct buffer *out = mesh_compose(link->mesh);

	put_varint(out, id);
	put_bytes(out, returned);
	link_send_composed(link, FRAME_RETURN, now_us);
}

static void deliver(struct mesh *mesh, struct call *call, uint64_t now_us)
{
	struct reader in = { buffer_bytes(&call->returned) };
	struct bytes signature = read_bytes(&in, SIGNATURE_BYTES);
	unsigned hops = routes_hops(mesh, call->origin);
	struct call_result result = { false, in.rest, call->wire_bytes * MIN(hops, MAX_HOPS) };

	for (unsigned i = 0; i < mesh->settings.trusted_count && !in.failed; i++)
		if (mesh->routes[i].origin == call->origin)
			result.answered =
				reply_is_signed(signature.data, buffer_bytes(&call->request),
			                        in.rest, &mesh->settings.trusted[i]);
	if (!result.answered && call->returned.size && call->next_hop)
		offenders_strike(call->next_hop, now_us);
	call->on_result(call->context, &result, now_us);
}

/* Returns whether it is done with. */
static bool step(struct mesh *mesh, struct call *call, uint64_t now_us)
{
	if (!call->asker && !call->on_result)
		return true;
	if (!call->ended && mesh_serves(mesh, call->origin))
		serve(mesh, call, now_us);
	else if (!call->ended && !call->next_hop)
		forward(mesh, call, now_us);
	if (!call->ended && call->next_hop)
		await_return(mesh, call, now_us);
	if (!call->ended && call->asker)
		link_keep_alive(call->asker, call->started_us,
		                MIN(mesh_patience_us(mesh) / 3, SECOND_US / 4), now_us);
	else if (call->asker)
		send_return(call->asker, call->asker_id,
		            call->returned.failed ? LITERAL("") : buffer_bytes(&call->returned),
		            now_us);
	else if (call->ended)
		deliver(mesh, call, now_us);
	return call->ended;
}

void calls_run(struct mesh *mesh, uint64_t now_us)
{
	struct call *call;

	mesh->calls.due = false;
	list_for_each(call, &mesh->calls.all, member)
		if (step(mesh, call, now_us))
			call_free(&mesh->calls, call);
}

bool calls_take(struct link *link, struct reader *in, uint64_t now_us)
{
	uint32_t id = (uint32_t)read_varint(in, UINT32_MAX), origin = read_u32(in);
	uint8_t reach = (uint8_t)read_varint(in, MAX_HOPS);
	struct call *call;

	if (in->failed || link->kind == LINK_UPLINK)
		return false;
	call = link_is_congested(link) ? NULL : call_new(link->mesh, origin, in->rest, now_us);
	if (!call) {
		send_return(link, id, LITERAL(""), now_us);
		return true;
	}
	call->asker = link;
	call->asker_id = id;
	call->reach = reach;
	return true;
}

bool calls_take_return(struct link *link, struct reader *in, uint64_t now_us)
{
	uint64_t id = read_varint(in, UINT32_MAX);
	struct call *call;

	if (in->failed || in->rest.size > SIGNATURE_BYTES + CALL_MAX_BYTES)
		return false;
	list_for_each(call, &link->mesh->calls.all, member) {
		if (call->next_hop == link && call->id == id && !call->ended) {
			put_bytes(&call->returned, in->rest);
			call->wire_bytes += link->frame_bytes;
			call->ended = link->mesh->calls.due = true;
		}
	}
	return true;
}

void calls_link_gone(struct link *link)
{
	struct call *call;

	list_for_each(call, &link->mesh->calls.all, member) {
		if (call->asker == link)
			call->asker = NULL;
		if (call->next_hop == link) {
			call->next_hop = NULL;
			call->ended = true;
		}
		link->mesh->calls.due = true;
	}
}

void calls_free(struct mesh *mesh)
{
	struct call *call;

	list_for_each(call, &mesh->calls.all, member)
		call_free(&mesh->calls, call);
}
