/* Looks for the reply to a lasting call on the disk and at the neighbors, and stores what comes. */
#include <sodium.h>

#include "search/calls_internal.h"
#include "search/search.h"

enum {
	/* However lively its link, a holder has this many helper timeouts to send a reply. */
	FETCH_TIMEOUTS = 10
};

bool lasting_key(struct reply_key *key, uint32_t origin, struct bytes request)
{
	struct reader in = { request };
	uint8_t subject = read_u8(&in), salt[crypto_generichash_KEYBYTES_MIN] = { 0 };

	key->layer = read_u32(&in);
	key->version = read_varint(&in, UINT64_MAX);
	if (subject < FIRST_LASTING_CALL || in.failed)
		return false;
	le32_store(salt, origin);
	crypto_generichash(key->hash.bytes, HASH_BYTES, request.data, request.size, salt,
	                   sizeof(salt));
	return true;
}

/* NULL if the call has gone on without the job. */
static struct call *take_job(struct calls *calls, const struct disk_job *job)
{
	struct call *call;

	list_for_each(call, &calls->all, member) {
		if (call->job == job) {
			call->job = NULL;
			calls->due = true;
			return call;
		}
	}
	return NULL;
}

static void on_read(void *owner, struct disk_job *job, uint64_t now_us)
{
	struct call *call = take_job(owner, job);
	struct reader in = { buffer_bytes(&job->reply) };
	struct bytes signature = read_bytes(&in, SIGNATURE_BYTES);

	if (!call || job->finding != DISK_FOUND)
		return;
	call->calls->counters.from_disk++;
	call_end(call, signed_reply_new(&call->key, signature, in.rest), FROM_LOCAL);
	lasting_store(call, now_us);
}

/* NULL if there is no disk, or no memory. */
static struct disk_job *job_for(struct call *call, enum disk_job_kind kind, struct bytes data)
{
	struct disk_job *job = disk_job_new(call->calls->disk, kind, call->key.layer);

	if (!job)
		return NULL;
	job->owner = call->calls;
	job->key = reply_key_start(&call->key);
	put_bytes(&job->data, data);
	if (!job->data.failed)
		return job;
	disk_job_free(job);
	return NULL;
}

void lasting_ask_disk(struct call *call, uint64_t now_us)
{
	struct disk *disk = call->calls->disk;

	call->stage = CALL_READS_DISK;
	call->asked_us = now_us;
	if ((disk->status.replies || disk->queued_bytes) && !disk_is_stuck(disk, now_us))
		call->job = job_for(call, DISK_GET_REPLY, buffer_bytes(&call->request));
	if (!call->job)
		return;
	call->job->signer = *calls_signer(call->calls, call->origin);
	call->job->on_done = on_read;
	disk_submit(disk, call->job, now_us);
}

/* Whether the time is still to come; if so, the mesh will be woken then. */
static bool waits_until(struct call *call, uint64_t due_us, uint64_t now_us)
{
	if (now_us < due_us)
		context_wake_at(call->calls->context, due_us);
	return now_us < due_us;
}

bool lasting_await_disk(struct call *call, uint64_t now_us)
{
	uint64_t timeout_us = call->calls->context->settings.helper_timeout_us;

	if (call->job && !waits_until(call, call->asked_us + timeout_us, now_us))
		call->job = NULL;
	return call->job;
}

bool lasting_note_flood(struct calls *calls, uint64_t flood, uint8_t reach)
{
	for (size_t i = 0; i < SEEKS_REMEMBERED; i++)
		if (calls->seen[i].flood == flood && calls->seen[i].reach >= reach)
			return false;
	calls->seen[calls->seen_count++ % SEEKS_REMEMBERED] = (struct seen_seek){ flood, reach };
	return true;
}

/* `id` is new, so it makes a number that no other flood has. */
static uint64_t new_flood(struct call *call, uint32_t id)
{
	uint64_t flood = mix64(mix64(call->calls->context->settings.boot) + id);

	if (call->probe_reach)
		lasting_note_flood(call->calls, flood, MAX_LAMBDA);
	return flood;
}

static void send_seek(struct call *call, struct link *link, uint32_t id, uint64_t flood,
                      bool fetches, uint64_t now_us)
{
	struct buffer *out = context_compose(link->context);

	put_varint(out, id);
	put_u32(out, call->origin);
	put_u8(out, call->probe_reach);
	put_u8(out, fetches);
	put_u64(out, flood);
	put_bytes(out, buffer_bytes(&call->request));
	link_send_composed(link, FRAME_SEEK, now_us);
}

/* Asks all gateways within `hops`, but not through `except`. */
static void probe(struct call *call, unsigned hops, const struct link *except, uint64_t now_us)
{
	struct calls *calls = call->calls;

	call->probed = call->holders = 0;
	if (!hops)
		return;
	call->asked_us = now_us;
	call->probe_id = ++calls->last_id;
	call->probe_reach = (uint8_t)(hops - 1);
	if (call->aim == AIM_CALL)
		call->flood = new_flood(call, call->probe_id);
	for (unsigned slot = 0; slot < MAX_NEIGHBORS; slot++) {
		struct link *link = calls->peers->neighbors[slot];

		if (link == call->asker || link == except || !link_is_prompt(link, now_us) ||
		    !(link->capabilities & CAPABILITY_REPLIES) ||
		    link->hello.origin == call->origin)
			continue;
		call->probed |= BIT(slot);
		send_seek(call, link, call->probe_id, call->flood, false, now_us);
	}
}

/* The next hop is left out, since it looks in its caches when the call reaches it. */
void lasting_ask_near(struct call *call, uint64_t now_us)
{
	const struct mesh_settings *settings = &call->calls->context->settings;

	call->stage = CALL_ASKS_NEAR;
	if (call->aim != AIM_CALL)
		probe(call, call->reach, NULL, now_us);
	else if (call->is_own || settings->relay_helpers)
		probe(call, MIN(settings->lambda, 1), call_way(call, now_us), now_us);
}

void lasting_ask_far(struct call *call, uint64_t now_us)
{
	call->stage = CALL_ASKS_FAR;
	probe(call, call->calls->context->settings.lambda, NULL, now_us);
}

/* Only one holder is asked at a time, so that a large reply is not sent twice. */
static void fetch_from_a_holder(struct call *call, uint64_t now_us)
{
	while (call->holders && !call->next_hop) {
		struct link *link = call->calls->peers->neighbors[__builtin_ctz(call->holders)];

		call->holders &= call->holders - 1;
		if (!link_is_usable(link, now_us) || !(link->capabilities & CAPABILITY_REPLIES))
			continue;
		call->next_hop = link;
		call->id = ++call->calls->last_id;
		call->asked_us = now_us;
		send_seek(call, link, call->id, new_flood(call, call->id), true, now_us);
	}
}

static bool await_holder(struct call *call, uint64_t now_us)
{
	uint64_t timeout_us = call->calls->context->settings.helper_timeout_us;
	struct link *link = call->next_hop;
	uint64_t heard_us = MAX(call->asked_us, link->heard_us);

	if (waits_until(call,
	                MIN(heard_us + timeout_us, call->asked_us + FETCH_TIMEOUTS * timeout_us),
	                now_us))
		return true;
	link->context->counters.timeouts++;
	link_doubt(link, heard_us, now_us);
	call_leave_next_hop(call, now_us);
	return false;
}

bool lasting_await_neighbors(struct call *call, uint64_t now_us)
{
	uint64_t timeout_us = call->calls->context->settings.helper_timeout_us;

	if (call->holders && call->aim == AIM_PROBE) {
		call->is_offered = true;
		return false;
	}
	for (fetch_from_a_holder(call, now_us); call->next_hop; fetch_from_a_holder(call, now_us))
		if (await_holder(call, now_us))
			return true;
	/* A neighbor that has just left must not hold up a question that the origin can answer. */
	if (call->stage == CALL_ASKS_NEAR && call->aim == AIM_CALL)
		timeout_us /= 4;
	if (call->probed && waits_until(call, call->asked_us + timeout_us, now_us))
		return true;
	for_each_bit(slot, call->probed) {
		struct link *link = call->calls->peers->neighbors[slot];

		if (link && link->heard_us < call->asked_us)
			link_doubt(link, call->asked_us, now_us);
	}
	return false;
}

/* The same rules hold as for items; see outcome.c. */
void lasting_store(struct call *call, uint64_t now_us)
{
	struct calls *calls = call->calls;
	const struct mesh_settings *settings = &calls->context->settings;
	bool is_offline = routes_hops(calls->peers, call->origin) == NO_ROUTE;
	struct signed_reply *reply = call->reply;
	struct disk_job *job = NULL;

	if (!call->is_lasting || !reply || !reply_lasts(signed_reply_body(reply)) ||
	    call->is_background || (!call->is_own && !settings->relay_caches))
		return;
	replies_admit(calls->disk->cache, reply, !is_offline || !settings->hoards_offline);
	searches_trim_cache(calls->searches, call->origin);
	if (call->source != FROM_LOCAL && !context_serves(calls->context, call->origin) &&
	    disk_takes_cached(calls->disk))
		job = job_for(call, DISK_PUT_REPLY, BYTES(reply->data, reply->size));
	if (job)
		disk_submit(calls->disk, job, now_us);
}

static void on_pinned(void *owner, struct disk_job *job, uint64_t now_us)
{
	struct call *call = take_job(owner, job);

	if (!call)
		return;
	call->stage = CALL_HAS_PINNED;
	call->is_kept = job->finding == DISK_FOUND && !job->was_reset && !job->status.error[0];
}

void lasting_pin(struct call *call, uint64_t now_us)
{
	struct signed_reply *reply = call->reply;

	if (call->is_lasting && reply && reply_lasts(signed_reply_body(reply)))
		call->job = job_for(call, DISK_PUT_REPLY, BYTES(reply->data, reply->size));
	call->stage = call->job ? CALL_PINS : CALL_HAS_PINNED;
	if (!call->job)
		return;
	memcpy(call->job->keeper, call->keeping.keeper, sizeof(call->job->keeper));
	call->job->most_kept_bytes = call->keeping.most_kept_bytes;
	call->job->on_done = on_pinned;
	disk_submit(call->calls->disk, call->job, now_us);
}
