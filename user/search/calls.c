#include "search/calls.h"

#include "link/codec.h"
#include "peers/peers.h"

/* How long to wait for a link that is alive but sends no reply. */
#define STALL_US (120 * SECOND_US)

struct calls {
	struct context *context;
	struct peers *peers;
	struct list all, services;
	unsigned count;
	uint32_t last_id;
	bool due;
};

struct call {
	struct list member;
	uint32_t origin;
	uint8_t reach;
	uint64_t started_us;
	struct buffer request;
	struct buffer returned; /* a signature and the reply; empty if the call has failed */
	bool ended;

	call_fn *on_result;
	void *caller;
	struct link *asker;
	uint32_t asker_id;

	struct link *next_hop;
	uint32_t id;
	uint64_t wire_bytes;
	struct call_service *service; /* at the origin, the service handling this call */
	void *state;                  /* the service's */
};

static struct call *call_new(struct calls *calls, uint32_t origin, struct bytes request,
                             uint64_t now_us)
{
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

static void release_state(struct call *call)
{
	if (call->state)
		call->service->release(call->service, call->state);
	call->state = NULL;
}

static void call_free(struct calls *calls, struct call *call)
{
	release_state(call);
	calls->count--;
	list_remove(&call->member);
	buffer_free(&call->request);
	buffer_free(&call->returned);
	free(call);
}

struct call *call_start(struct calls *calls, uint32_t origin, struct bytes request,
                        call_fn *on_result, void *context, uint64_t now_us)
{
	struct call *call = call_new(calls, origin, request, now_us);

	if (call) {
		call->on_result = on_result;
		call->caller = context;
	}
	return call;
}

void call_cancel(struct call *call)
{
	call->on_result = NULL;
}

void calls_add_service(struct calls *calls, struct call_service *service)
{
	list_append(&calls->services, &service->member);
}

void calls_remove_service(struct calls *calls, struct call_service *service)
{
	struct call *call;

	list_for_each(call, &calls->all, member)
		if (call->service == service)
			release_state(call);
	list_remove(&service->member);
}

static struct call_service *service_for(const struct calls *calls, struct bytes request)
{
	struct call_service *service, *fallback = NULL;

	list_for_each(service, &calls->services, member) {
		if (request.size && service->subject == request.data[0])
			return service;
		if (!service->subject)
			fallback = service;
	}
	return fallback;
}

void calls_poll(struct calls *calls)
{
	calls->due |= !list_empty(&calls->all);
}

size_t calls_packed_size(struct calls *calls, struct bytes bytes)
{
	size_t size = codec_compress(calls->context->driver->codec, bytes).size;

	return size ? size : bytes.size;
}

static void serve(struct calls *calls, struct call *call, uint64_t now_us)
{
	const struct signing_key *key = calls->context->driver->store->key;
	struct bytes request = buffer_bytes(&call->request);
	uint8_t signature[SIGNATURE_BYTES];
	struct buffer reply = { 0 };

	if (!call->state)
		call->service = service_for(calls, request);
	if (key && call->service &&
	    !call->service->serve(call->service, request, &call->state, &reply, now_us))
		return;
	call->ended = true;
	if (key && reply.size && !reply.failed) {
		reply_sign(signature, request, buffer_bytes(&reply), key);
		put_bytes(&call->returned, BYTES(signature, sizeof(signature)));
		put_bytes(&call->returned, buffer_bytes(&reply));
	}
	buffer_free(&reply);
}

static struct link *next_hop_for(struct calls *calls, const struct call *call, uint64_t now_us)
{
	uint8_t subject = call->request.size ? call->request.data[0] : 0;
	struct avoided avoided = { call->asker ? call->asker->serial : 0,
		                   .copies = subject >= FIRST_EDIT_CALL &&
		                             subject <= LAST_EDIT_CALL };
	struct link *link = routes_pick(calls->peers, call->origin, &avoided, now_us);

	/* A copy can at least say why it refuses. */
	avoided.copies = false;
	return link ? link : routes_pick(calls->peers, call->origin, &avoided, now_us);
}

static void forward(struct calls *calls, struct call *call, uint64_t now_us)
{
	struct link *link = call->reach ? next_hop_for(calls, call, now_us) : NULL;
	struct buffer *out = context_compose(calls->context);
	uint64_t sent_before;

	call->ended = !link;
	if (!link)
		return;
	call->next_hop = link;
	call->id = ++calls->last_id;
	put_varint(out, call->id);
	put_u32(out, call->origin);
	put_u8(out, (uint8_t)(call->reach - 1));
	put_bytes(out, buffer_bytes(&call->request));
	sent_before = link->sent_bytes;
	link_send_composed(link, FRAME_CALL, now_us);
	call->wire_bytes = link->sent_bytes - sent_before;
}

static void await_return(struct calls *calls, struct call *call, uint64_t now_us)
{
	struct link *link = call->next_hop;
	uint64_t heard_us = MAX(call->started_us, link->heard_us);
	uint64_t moved_us = MAX(call->started_us, link->in.size ? link->progress_us : 0);
	uint64_t due_us = MIN(heard_us + context_patience_us(calls->context), moved_us + STALL_US);

	call->ended = now_us >= due_us;
	if (!call->ended) {
		context_wake_at(calls->context, due_us);
		return;
	}
	calls->context->counters.timeouts++;
	link_doubt(link, heard_us, now_us);
}

static void send_return(struct link *link, uint32_t id, struct bytes returned, uint64_t now_us)
{
	struct buffer *out = context_compose(link->context);

	put_varint(out, id);
	put_bytes(out, returned);
	link_send_composed(link, FRAME_RETURN, now_us);
}

static void deliver(struct calls *calls, struct call *call, uint64_t now_us)
{
	struct reader in = { buffer_bytes(&call->returned) };
	struct bytes signature = read_bytes(&in, SIGNATURE_BYTES);
	unsigned hops = routes_hops(calls->peers, call->origin);
	struct call_result result = { false, in.rest, call->wire_bytes * MIN(hops, MAX_HOPS),
		                      FROM_ORIGIN };

	for (unsigned i = 0; i < calls->context->settings.trusted_count && !in.failed; i++)
		if (calls->context->origins[i] == call->origin)
			result.answered =
				reply_is_signed(signature.data, buffer_bytes(&call->request),
			                        in.rest, &calls->context->settings.trusted[i]);
	if (!result.answered && call->returned.size && call->next_hop)
		offenders_strike(call->next_hop, now_us);
	call->on_result(call->caller, &result, now_us);
}

/* Advances a call. Returns whether the call can be freed. */
static bool step(struct calls *calls, struct call *call, uint64_t now_us)
{
	if (!call->asker && !call->on_result)
		return true;
	if (!call->ended && context_serves(calls->context, call->origin))
		serve(calls, call, now_us);
	else if (!call->ended && !call->next_hop)
		forward(calls, call, now_us);
	if (!call->ended && call->next_hop)
		await_return(calls, call, now_us);
	if (!call->ended && call->asker)
		link_keep_alive(call->asker, call->started_us,
		                MIN(context_patience_us(calls->context) / 3, SECOND_US / 4),
		                now_us);
	else if (call->asker)
		send_return(call->asker, call->asker_id,
		            call->returned.failed ? LITERAL("") : buffer_bytes(&call->returned),
		            now_us);
	else if (call->ended)
		deliver(calls, call, now_us);
	return call->ended;
}

bool calls_are_due(const struct calls *calls)
{
	return calls->due;
}

void calls_run(struct calls *calls, uint64_t now_us)
{
	struct call *call;

	calls->due = false;
	list_for_each(call, &calls->all, member)
		if (step(calls, call, now_us))
			call_free(calls, call);
}

static bool take_call(void *owner, struct link *link, struct reader *in, uint64_t now_us)
{
	struct calls *calls = owner;
	uint32_t id = (uint32_t)read_varint(in, UINT32_MAX), origin = read_u32(in);
	uint8_t reach = (uint8_t)read_varint(in, MAX_HOPS);
	struct call *call;

	if (in->failed || link->kind == LINK_UPLINK)
		return false;
	call = link_is_congested(link) ? NULL : call_new(calls, origin, in->rest, now_us);
	if (!call) {
		send_return(link, id, LITERAL(""), now_us);
		return true;
	}
	call->asker = link;
	call->asker_id = id;
	call->reach = reach;
	return true;
}

static bool take_return(void *owner, struct link *link, struct reader *in, uint64_t now_us)
{
	struct calls *calls = owner;
	uint64_t id = read_varint(in, UINT32_MAX);
	struct call *call;

	if (in->failed || in->rest.size > SIGNATURE_BYTES + CALL_MAX_BYTES)
		return false;
	list_for_each(call, &calls->all, member) {
		if (call->next_hop == link && call->id == id && !call->ended) {
			put_bytes(&call->returned, in->rest);
			call->wire_bytes += link->frame_bytes;
			call->ended = calls->due = true;
		}
	}
	return true;
}

static void on_link_gone(void *owner, struct link *link, uint64_t now_us)
{
	struct calls *calls = owner;
	struct call *call;

	list_for_each(call, &calls->all, member) {
		if (call->asker == link)
			call->asker = NULL;
		if (call->next_hop == link) {
			call->next_hop = NULL;
			call->ended = true;
		}
		calls->due = true;
	}
}

static bool needs_link(void *owner, const struct link *link)
{
	const struct calls *calls = owner;

	return calls->count;
}

static const struct link_hooks link_hooks = {
	.frames = { [FRAME_CALL] = take_call, [FRAME_RETURN] = take_return },
	.on_gone = on_link_gone,
	.needs = needs_link,
};

struct calls *calls_new(struct peers *peers)
{
	struct calls *calls = malloc(sizeof(*calls));

	if (!calls)
		return NULL;
	*calls = (struct calls){ peers->context, peers };
	list_init(&calls->all);
	list_init(&calls->services);
	links_attach(peers->links, &link_hooks, calls);
	return calls;
}

void calls_free(struct calls *calls)
{
	struct call *call;

	if (!calls)
		return;
	list_for_each(call, &calls->all, member)
		call_free(calls, call);
	free(calls);
}
