/* The life of a call, its way to the origin, and its frames. lasting.c has the caches' part. */
#include "link/codec.h"
#include "search/calls_internal.h"

/* How long to wait for a link that is alive but sends no reply. */
#define STALL_US (120 * SECOND_US)
/* How often to look whether a congested link has room for a reply. */
#define CONGESTED_RETRY_US (20 * MILLISECOND_US)

static const unsigned most_calls[CALL_CLASSES] = {
	[CLASS_WORKING] = MAX_CALLS,
	[CLASS_SEEK] = MAX_CALLS,
	[CLASS_LIGHT] = 4 * MAX_CALLS,
};

const struct public_key *calls_signer(const struct calls *calls, uint32_t origin)
{
	for (unsigned i = 0; i < calls->context->settings.trusted_count; i++)
		if (calls->context->origins[i] == origin)
			return &calls->context->settings.trusted[i];
	return NULL;
}

/* A call that has given up on the origin is no lead for a new one, which may find a route. */
static struct call *find_leader(const struct calls *calls, const struct reply_key *key)
{
	struct call *call;

	list_for_each(call, &calls->all, member)
		if (call->is_lasting && call->class == CLASS_WORKING &&
		    call->stage <= CALL_ASKS_ORIGIN && hash_equal(&call->key.hash, &key->hash))
			return call;
	return NULL;
}

static void follow(struct call *call, struct call *leader)
{
	call->stage = CALL_FOLLOWS;
	call->leader = leader;
	leader->followers++;
	leader->is_own |= call->is_own;
	leader->is_background &= call->is_background;
	leader->reach = MAX(leader->reach, call->reach);
	call->calls->counters.shared++;
}

static void unfollow(struct call *call)
{
	if (call->leader) {
		call->leader->followers--;
		call->calls->due = true;
	}
	call->leader = NULL;
}

/* `terms` says who wants it, from which origin, and with what aim and reach. */
static struct call *call_new(struct calls *calls, struct call terms, struct bytes request,
                             uint64_t now_us)
{
	struct call *call = NULL, *leader = NULL;

	terms.is_lasting =
		calls_signer(calls, terms.origin) && lasting_key(&terms.key, terms.origin, request);
	if (terms.is_lasting)
		terms.reply = replies_get(calls->disk->cache, &terms.key);
	if (terms.is_lasting && !terms.reply && terms.aim == AIM_CALL)
		leader = find_leader(calls, &terms.key);
	terms.class = terms.reply || leader   ? CLASS_LIGHT
	              : terms.aim == AIM_CALL ? CLASS_WORKING
	                                      : CLASS_SEEK;
	if (calls->counts[terms.class] < most_calls[terms.class] &&
	    request.size <= CALL_MAX_BYTES && (terms.is_lasting || terms.aim == AIM_CALL))
		call = malloc(sizeof(*call));
	if (!call) {
		signed_reply_release(terms.reply);
		return NULL;
	}
	*call = terms;
	call->calls = calls;
	call->started_us = call->heard_us = now_us;
	call->avoided.asker = call->asker ? call->asker->serial : 0;
	list_append(&calls->all, &call->member);
	calls->counts[call->class]++;
	calls->due = true;
	if (call->reply) {
		calls->counters.from_memory++;
		call_end(call, call->reply,
		         context_serves(calls->context, call->origin) ? FROM_ORIGIN : FROM_LOCAL);
	} else if (leader) {
		follow(call, leader);
	} else {
		put_bytes(&call->request, request);
	}
	if (call->request.failed)
		call_end(call, NULL, FROM_LOCAL);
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
	calls->counts[call->class]--;
	calls->keeping_count -= call->keeping.keeper[0] != 0;
	list_remove(&call->member);
	buffer_free(&call->request);
	signed_reply_release(call->reply);
	free(call);
}

struct call *call_start(struct calls *calls, uint32_t origin, struct bytes request,
                        call_fn *on_result, void *context, uint64_t now_us)
{
	struct call terms = { .origin = origin,
		              .reach = MAX_HOPS,
		              .is_own = true,
		              .on_result = on_result,
		              .caller = context };

	return call_new(calls, terms, request, now_us);
}

struct call *call_keep(struct calls *calls, uint32_t origin, struct bytes request,
                       const struct keeping *keeping, call_fn *on_result, void *context,
                       uint64_t now_us)
{
	struct call terms = { .origin = origin,
		              .reach = MAX_HOPS,
		              .is_own = true,
		              .is_background = true,
		              .on_result = on_result,
		              .caller = context,
		              .keeping = *keeping };
	struct call *call = keeping->keeper[0] && calls->keeping_count < MAX_KEEPING_CALLS
	                            ? call_new(calls, terms, request, now_us)
	                            : NULL;

	calls->keeping_count += call != NULL;
	return call;
}

void call_cancel(struct call *call)
{
	call->on_result = NULL;
	call->calls->due = true;
}

static void set_outcome(struct call *call, struct signed_reply *reply, enum provenance source)
{
	call->stage = CALL_HAS_ENDED;
	call->reply = reply;
	call->source = source;
	call->job = NULL;
	call->probed = 0;
	call->calls->due = true;
}

void call_end(struct call *call, struct signed_reply *reply, enum provenance source)
{
	struct call *other;

	set_outcome(call, reply, source);
	list_for_each(other, &call->calls->all, member) {
		if (other->leader == call) {
			unfollow(other);
			set_outcome(other, signed_reply_hold(reply), source);
		}
	}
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
	struct signed_reply *made = NULL;
	uint8_t signature[SIGNATURE_BYTES];
	struct buffer reply = { 0 };

	if (!call->state)
		call->service = service_for(calls, request);
	if (key && call->service &&
	    !call->service->serve(call->service, request, &call->state, &reply, now_us))
		return;
	if (key && reply.size && !reply.failed) {
		reply_sign(signature, request, buffer_bytes(&reply), key);
		made = signed_reply_new(&call->key, BYTES(signature, sizeof(signature)),
		                        buffer_bytes(&reply));
	}
	buffer_free(&reply);
	calls->counters.from_origin += call->is_lasting && made;
	call_end(call, made, FROM_ORIGIN);
	lasting_store(call, now_us);
}

struct link *call_way(const struct call *call, uint64_t now_us)
{
	uint8_t subject = call->request.size ? call->request.data[0] : 0;
	struct peers *peers = call->calls->peers;
	struct avoided avoided = call->avoided;
	struct link *link;

	avoided.copies = subject >= FIRST_EDIT_CALL && subject <= LAST_EDIT_CALL;
	link = routes_pick(peers, call->origin, &avoided, now_us);
	/* A copy can at least say why it refuses. */
	return link ? link : routes_pick(peers, call->origin, &call->avoided, now_us);
}

void call_leave_next_hop(struct call *call, uint64_t now_us)
{
	struct link *link = call->next_hop;

	call->next_hop = NULL;
	if (!link || !(link->capabilities & CAPABILITY_REPLIES))
		return;
	put_varint(context_compose(link->context), call->id);
	link_send_composed(link, FRAME_HANG_UP, now_us);
}

/* Only a lasting call tries another way, since only that is sure to be harmless twice. */
static void note_failure(struct call *call, const struct link *link, bool may_retry)
{
	if (call->stage != CALL_ASKS_ORIGIN)
		return;
	call->heard_us = MAX(call->heard_us, link->heard_us);
	call->avoided.failed[call->failures++] = link->serial;
	if (!may_retry || !call->is_lasting)
		call->failures = MAX_FORWARD_TRIES;
}

static bool forward(struct calls *calls, struct call *call, uint64_t now_us)
{
	struct link *link =
		call->reach && call->failures < MAX_FORWARD_TRIES ? call_way(call, now_us) : NULL;
	struct buffer *out = context_compose(calls->context);
	uint64_t sent_before;

	if (!link)
		return false;
	call->next_hop = link;
	call->id = ++calls->last_id;
	put_varint(out, call->id);
	put_u32(out, call->origin);
	put_u8(out, (uint8_t)(call->reach - 1));
	put_bytes(out, buffer_bytes(&call->request));
	sent_before = link->sent_bytes;
	link_send_composed(link, FRAME_CALL, now_us);
	call->wire_bytes += link->sent_bytes - sent_before;
	return true;
}

/* An uplink has no beacons to show that it is alive, so the first of two gets half the time. */
static bool shares_patience(const struct call *call, uint64_t now_us)
{
	struct avoided avoided = { call->avoided.asker, { call->next_hop->serial } };

	return call->is_lasting && !call->failures && call->next_hop->kind == LINK_UPLINK &&
	       routes_pick(call->calls->peers, call->origin, &avoided, now_us);
}

/* Silence counts from the call's start, so all the ways that it tries share one patience. */
static bool await_return(struct calls *calls, struct call *call, uint64_t now_us)
{
	struct link *link = call->next_hop;
	bool is_first_of_two = shares_patience(call, now_us);
	uint64_t patience_us = context_patience_us(calls->context) / (is_first_of_two ? 2 : 1);
	uint64_t heard_us = MAX(call->heard_us, link->heard_us);
	uint64_t moved_us = MAX(call->started_us, link->in.size ? link->progress_us : 0);
	uint64_t due_us = MIN(heard_us + patience_us, moved_us + STALL_US);

	if (now_us < due_us) {
		context_wake_at(calls->context, due_us);
		return true;
	}
	calls->context->counters.timeouts++;
	link_doubt(link, heard_us, now_us);
	call_leave_next_hop(call, now_us);
	note_failure(call, link, is_first_of_two);
	return false;
}

/* Returns whether to wait any longer. */
static bool await_origin(struct calls *calls, struct call *call, uint64_t now_us)
{
	while (call->next_hop || forward(calls, call, now_us))
		if (await_return(calls, call, now_us))
			return true;
	return false;
}

/*
 * While routes form a loop, a relayed call can come back to the gateway where its leader waits for
 * it. So it follows only as long as it would go the same way itself.
 */
static void review_leader(struct calls *calls, struct call *call, uint64_t now_us)
{
	struct call *leader = call->leader;

	if (!call->asker || leader->stage != CALL_ASKS_ORIGIN || !leader->next_hop ||
	    leader->next_hop == call_way(call, now_us))
		return;
	unfollow(call);
	put_bytes(&call->request, buffer_bytes(&leader->request));
	if (call->request.failed || calls->counts[CLASS_WORKING] >= most_calls[CLASS_WORKING]) {
		call_end(call, NULL, FROM_ORIGIN);
		return;
	}
	calls->counts[call->class]--;
	call->class = CLASS_WORKING;
	calls->counts[call->class]++;
	call->stage = CALL_ASKS_ORIGIN;
	call->heard_us = MAX(leader->heard_us, leader->next_hop->heard_us);
}

/* Tries one source after another, until the call has to wait or has ended. */
static void advance(struct calls *calls, struct call *call, uint64_t now_us)
{
	if (call->stage == CALL_FOLLOWS)
		review_leader(calls, call, now_us);
	if (call->stage == CALL_IS_NEW && call->aim == AIM_CALL &&
	    context_serves(calls->context, call->origin))
		serve(calls, call, now_us);
	else if (call->stage == CALL_IS_NEW && call->is_lasting)
		lasting_ask_disk(call, now_us);
	else if (call->stage == CALL_IS_NEW)
		call->stage = CALL_ASKS_ORIGIN;
	if (call->stage == CALL_READS_DISK && !lasting_await_disk(call, now_us))
		lasting_ask_near(call, now_us);
	if (call->stage == CALL_ASKS_NEAR && !lasting_await_neighbors(call, now_us))
		call->stage = CALL_ASKS_ORIGIN;
	if (call->stage == CALL_ASKS_ORIGIN &&
	    (call->aim != AIM_CALL || !await_origin(calls, call, now_us))) {
		if (call->is_lasting && call->is_own)
			lasting_ask_far(call, now_us);
		else
			call_end(call, NULL, FROM_ORIGIN);
	}
	if (call->stage == CALL_ASKS_FAR && !lasting_await_neighbors(call, now_us))
		call_end(call, NULL, FROM_ORIGIN);
}

static void send_return(struct link *link, enum frame_type type, uint32_t id, struct bytes returned,
                        uint64_t now_us)
{
	struct buffer *out = context_compose(link->context);

	put_varint(out, id);
	put_bytes(out, returned);
	link_send_composed(link, type, now_us);
}

/* Returns false if the reply must wait for room on the link. */
static bool answer_asker(struct calls *calls, struct call *call, uint64_t now_us)
{
	struct bytes returned =
		call->reply ? BYTES(call->reply->data, call->reply->size) : LITERAL("");
	struct link *link = call->asker;
	bool is_large = returned.size > SMALL_REPLY_BYTES;
	bool is_found = call->aim != AIM_CALL ||
	                (call->reply && call->source != FROM_ORIGIN &&
	                 link->kind == LINK_NEIGHBOR && link->capabilities & CAPABILITY_REPLIES);

	if (call->aim == AIM_PROBE && (is_large || call->is_offered)) {
		returned = LITERAL("\1");
	} else if (call->class != CLASS_WORKING && is_large && link_is_congested(link)) {
		context_wake_at(calls->context, now_us + CONGESTED_RETRY_US);
		return now_us > call->started_us + STALL_US;
	} else {
		calls->counters.served += call->reply && call->source != FROM_ORIGIN;
	}
	send_return(link, is_found ? FRAME_FOUND : FRAME_RETURN, call->asker_id, returned, now_us);
	return true;
}

/* Returns false if the reply is still being pinned. */
static bool answer_caller(struct calls *calls, struct call *call, uint64_t now_us)
{
	unsigned hops = routes_hops(calls->peers, call->origin);
	struct call_result result = { call->reply,
		                      call->reply ? signed_reply_body(call->reply) : LITERAL(""),
		                      call->wire_bytes * MIN(hops, MAX_HOPS), call->source,
		                      call->is_kept };

	if (call->stage == CALL_HAS_ENDED && call->keeping.keeper[0])
		lasting_pin(call, now_us);
	if (call->stage == CALL_PINS)
		return false;
	call->on_result(call->caller, &result, now_us);
	return true;
}

static void keep_asker_waiting(struct calls *calls, struct call *call, uint64_t now_us)
{
	uint64_t patience_us = call->aim == AIM_CALL ? context_patience_us(calls->context)
	                                             : calls->context->settings.helper_timeout_us;

	if (call->asker && call->aim != AIM_PROBE)
		link_keep_alive(call->asker, call->started_us, MIN(patience_us / 3, SECOND_US / 4),
		                now_us);
}

/* Returns whether the call can be freed. */
static bool step(struct calls *calls, struct call *call, uint64_t now_us)
{
	if (!call->asker && !call->on_result && !call->followers) {
		calls->counters.abandoned +=
			call->stage < CALL_HAS_ENDED && !call->leader && call->aim == AIM_CALL;
		call_leave_next_hop(call, now_us);
		unfollow(call);
		return true;
	}
	advance(calls, call, now_us);
	if (call->stage < CALL_HAS_ENDED) {
		keep_asker_waiting(calls, call, now_us);
		return false;
	}
	call_leave_next_hop(call, now_us);
	if (call->asker)
		return answer_asker(calls, call, now_us);
	return !call->on_result || answer_caller(calls, call, now_us);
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

static void start_for(struct calls *calls, struct call terms, struct bytes request, uint64_t now_us)
{
	if (link_is_congested(terms.asker) || !call_new(calls, terms, request, now_us))
		send_return(terms.asker, terms.aim == AIM_CALL ? FRAME_RETURN : FRAME_FOUND,
		            terms.asker_id, LITERAL(""), now_us);
}

static bool take_call(void *owner, struct link *link, struct reader *in, uint64_t now_us)
{
	struct call terms = { .asker = link, .asker_id = (uint32_t)read_varint(in, UINT32_MAX) };

	terms.origin = read_u32(in);
	terms.reach = (uint8_t)read_varint(in, MAX_HOPS);
	if (in->failed || link->kind == LINK_UPLINK)
		return false;
	start_for(owner, terms, in->rest, now_us);
	return true;
}

static bool take_seek(void *owner, struct link *link, struct reader *in, uint64_t now_us)
{
	struct call terms = { .asker = link, .asker_id = (uint32_t)read_varint(in, UINT32_MAX) };

	terms.origin = read_u32(in);
	terms.reach = (uint8_t)read_varint(in, MAX_LAMBDA - 1);
	terms.aim = read_varint(in, 1) ? AIM_FETCH : AIM_PROBE;
	terms.flood = read_u64(in);
	if (in->failed || link->kind != LINK_NEIGHBOR || !(link->capabilities & CAPABILITY_REPLIES))
		return false;
	/* A repeat is still answered from here, so that a liar cannot hide us by asking first. */
	if (terms.reach && !lasting_note_flood(owner, terms.flood, terms.reach))
		terms.reach = 0;
	start_for(owner, terms, in->rest, now_us);
	return true;
}

static bool take_hang_up(void *owner, struct link *link, struct reader *in, uint64_t now_us)
{
	struct calls *calls = owner;
	uint64_t id = read_varint(in, UINT32_MAX);
	struct call *call;

	if (!reader_done(in))
		return false;
	list_for_each(call, &calls->all, member)
		if (call->asker == link && call->asker_id == id)
			call->asker = NULL;
	calls->due = true;
	return true;
}

/*
 * Ends the call with what a link has sent, or strikes the link. The signature covers the request,
 * so no reply passes for another's. A cache may offer only a reply that lasts: any other could be
 * an old refusal. A relay checks only lasting calls, since it keeps no others.
 */
static void take_reply(struct call *call, struct link *link, struct bytes returned,
                       enum provenance source, uint64_t now_us)
{
	const struct public_key *signer = calls_signer(call->calls, call->origin);
	struct call_counters *counters = &call->calls->counters;
	struct reader in = { returned };
	struct bytes signature = read_bytes(&in, SIGNATURE_BYTES);
	bool is_checked = call->is_lasting || call->is_own;

	if (in.failed || (source != FROM_ORIGIN && !(call->is_lasting && reply_lasts(in.rest))) ||
	    (is_checked && !(signer && reply_is_signed(signature.data, buffer_bytes(&call->request),
	                                               in.rest, signer)))) {
		offenders_strike(link, now_us);
		return;
	}
	*(source == FROM_ORIGIN ? &counters->from_origin : &counters->from_peers) +=
		call->is_lasting;
	call_end(call, signed_reply_new(&call->key, signature, in.rest), source);
	lasting_store(call, now_us);
}

static void take_from_next_hop(struct call *call, struct link *link, struct bytes returned,
                               enum provenance source, uint64_t now_us)
{
	/* A relay that fails late has used up the patience. Relays do not multiply a refusal. */
	bool is_early = now_us - call->started_us < context_patience_us(link->context) / 10;

	call->next_hop = NULL;
	call->wire_bytes += link->frame_bytes;
	if (returned.size)
		take_reply(call, link, returned,
		           call->stage == CALL_ASKS_ORIGIN ? source : FROM_PEERS, now_us);
	note_failure(call, link, returned.size || (call->is_own && is_early));
}

static bool take_answer(struct calls *calls, struct link *link, struct reader *in,
                        enum provenance source, uint64_t now_us)
{
	signature_t slot = link->slot == NO_SLOT ? 0 : BIT(link->slot);
	uint64_t id = read_varint(in, UINT32_MAX);
	struct call *call;

	if (in->failed || in->rest.size > SIGNATURE_BYTES + CALL_MAX_BYTES)
		return false;
	list_for_each(call, &calls->all, member) {
		if (call->next_hop == link && call->id == id && call->stage < CALL_HAS_ENDED) {
			take_from_next_hop(call, link, in->rest, source, now_us);
		} else if (call->probed & slot && call->probe_id == id) {
			call->probed &= ~slot;
			if (in->rest.size == 1)
				call->holders |= slot;
			else if (in->rest.size)
				take_reply(call, link, in->rest, FROM_PEERS, now_us);
		}
		calls->due = true;
	}
	return true;
}

static bool take_return(void *owner, struct link *link, struct reader *in, uint64_t now_us)
{
	return take_answer(owner, link, in, FROM_ORIGIN, now_us);
}

static bool take_found(void *owner, struct link *link, struct reader *in, uint64_t now_us)
{
	return link->kind == LINK_NEIGHBOR && take_answer(owner, link, in, FROM_PEERS, now_us);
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
			note_failure(call, link, true);
		}
		if (link->slot != NO_SLOT)
			call->probed &= ~BIT(link->slot);
		calls->due = true;
	}
}

static bool needs_link(void *owner, const struct link *link)
{
	const struct calls *calls = owner;

	return calls->counts[CLASS_WORKING];
}

static const struct link_hooks link_hooks = {
	.frames = {
		[FRAME_CALL] = take_call,
		[FRAME_RETURN] = take_return,
		[FRAME_SEEK] = take_seek,
		[FRAME_FOUND] = take_found,
		[FRAME_HANG_UP] = take_hang_up,
	},
	.on_gone = on_link_gone,
	.needs = needs_link,
};

const struct call_counters *calls_counters(const struct calls *calls)
{
	return &calls->counters;
}

struct calls *calls_new(struct peers *peers, struct disk *disk, struct searches *searches)
{
	struct calls *calls = malloc(sizeof(*calls));

	if (!calls)
		return NULL;
	*calls = (struct calls){ peers->context, peers, disk, searches };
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
