#include "link/link.h"

#include <sodium.h>
#include <stdio.h>

#include "link/codec.h"
#include "link/links.h"

enum {
	CONGESTED_BYTES = 256 * KIB,
	/* Far more, since what waits in the outbox delays no small reply. */
	CONGESTED_OUTBOX_BYTES = 4 * MIB,
	HELLO_WRITABLE = 1 << 0,
	HELLO_COPY = 1 << 1,
};

#define LEAST_KEEP_ALIVE_US (20 * MILLISECOND_US)
/* The gateway's end of an uplink asks first, so that one ping serves both ends. */
#define UPLINK_IDLE_US (15 * SECOND_US)
#define OTHER_IDLE_US (60 * SECOND_US)
/* Links' timers are rounded up to this, so that thousands of them share a few wake-ups. */
#define TICK_US (20 * MILLISECOND_US)

void link_fail(struct link *link, const char *reason)
{
	if (link->state == LINK_FAILED)
		return;
	link->state = LINK_FAILED;
	snprintf(link->failure, sizeof(link->failure), "%s", reason);
	link->links->some_failed = true;
}

static void count_bytes(struct link *link, size_t sent, size_t received)
{
	struct mesh_counters *counters = &link->context->counters;
	bool uplink = link->kind == LINK_UPLINK;

	*(uplink ? &counters->uplink_bytes_sent : &counters->mesh_bytes_sent) += sent;
	*(uplink ? &counters->uplink_bytes_received : &counters->mesh_bytes_received) += received;
}

static void flush(struct link *link, size_t size_before, uint64_t now_us)
{
	count_bytes(link, link->stream->out.size - size_before, 0);
	link->sent_bytes += link->stream->out.size - size_before;
	link->sent_us = now_us;
	link->stream->driver->flush(link->stream);
}

void link_send(struct link *link, enum frame_type type, struct bytes payload, uint64_t now_us)
{
	struct bytes packed;
	size_t size_before;

	if (link->state == LINK_FAILED)
		return;
	if (link->stream->driver->backlog(link->stream) > LINK_MAX_BACKLOG_BYTES) {
		link_fail(link, "it does not read what it is sent");
		return;
	}
	size_before = link->stream->out.size;
	packed = codec_compress(link->context->driver->codec, payload);
	seal_frame(&link->seal, &link->stream->out,
	           (uint8_t)(packed.size ? type | FRAME_COMPRESSED : type),
	           packed.size ? packed : payload);
	if (type == FRAME_ASK || type == FRAME_ITEMS || type == FRAME_END ||
	    (type == FRAME_PONG && link->replies_owed))
		link->context->counters.remainder_bytes_sent +=
			link->stream->out.size - size_before;
	flush(link, size_before, now_us);
}

void link_send_composed(struct link *link, enum frame_type type, uint64_t now_us)
{
	if (link->context->composed.failed)
		link_fail(link, "out of memory");
	link_send(link, type, buffer_bytes(&link->context->composed), now_us);
}

bool link_is_congested(const struct link *link)
{
	return link->outbox.bytes > CONGESTED_OUTBOX_BYTES ||
	       link->outbox.count >= LINK_MAX_RELAYS ||
	       (link->stream && link->stream->driver->backlog(link->stream) > CONGESTED_BYTES);
}

static void send_opening(struct link *link, uint64_t now_us)
{
	struct mesh_driver *driver = link->context->driver;
	size_t size_before = link->stream->out.size;
	uint8_t seed[SEAL_KEY_BYTES];

	driver->random(driver, seed, sizeof(seed));
	seal_start(&link->seal, seed, &link->stream->out);
	sodium_memzero(seed, sizeof(seed));
	flush(link, size_before, now_us);
}

static void send_hello(struct link *link, uint64_t now_us)
{
	struct context *context = link->context;
	const struct mesh_interface *interface = context_interface(context, link->peer.ifindex);
	struct buffer *out = context_compose(context);
	struct hello own = { 0 };

	links_for_each_user(user, link->links, greet)
		user->hooks->greet(user->owner, &own);
	put_u64(out, context->settings.boot);
	put_u32(out, own.origin);
	put_u32(out, own.heads);
	if (link->kind == LINK_NEIGHBOR && !interface) {
		link_fail(link, "its interface is down");
	} else if (link->kind == LINK_NEIGHBOR) {
		put_varint(out, own.counter);
		put_bytes(out, BYTES(interface->address, sizeof(interface->address)));
		put_bytes(out, BYTES(interface->hardware, sizeof(interface->hardware)));
	}
	put_u8(out, (own.writable ? HELLO_WRITABLE : 0) | (own.is_copy ? HELLO_COPY : 0));
	put_varint(out, CAPABILITIES);
	link_send_composed(link, FRAME_HELLO, now_us);
}

/* An older build stops before the flags or the capabilities, and a later one may send more. */
static bool take_hello(struct link *link, struct reader *in, uint64_t now_us)
{
	struct hello *hello = &link->hello;

	hello->boot = read_u64(in);
	hello->origin = read_u32(in);
	hello->heads = read_u32(in);
	if (link->kind == LINK_NEIGHBOR) {
		hello->counter = read_varint(in, UINT64_MAX);
		read_into(in, hello->address, sizeof(hello->address));
		read_into(in, hello->hardware, sizeof(hello->hardware));
	}
	hello->is_copy = in->rest.size && in->rest.data[0] & HELLO_COPY;
	hello->writable = in->rest.size && read_u8(in) & HELLO_WRITABLE;
	if (in->rest.size)
		link->capabilities = read_varint(in, UINT64_MAX) & CAPABILITIES;
	if (in->failed)
		return false;
	link->state = LINK_READY;
	pace_init(&link->outbox.pace, (now_us - link->opened_us) / (link->dialled ? 2 : 1));
	links_for_each_user(user, link->links, on_ready)
		user->hooks->on_ready(user->owner, link, now_us);
	offenders_link_ready(link, now_us);
	link->was_ready = link->state == LINK_READY;
	link_on_time(link, now_us);
	return true;
}

void link_rekey(struct link *link, uint64_t now_us)
{
	const struct keyring *keys = &link->links->keys;

	if (link->state == LINK_GREETING) {
		link_fail(link, "");
	} else if (link->state == LINK_READY) {
		if (!seal_is_vouched_for(&link->seal, keys))
			link_fail(link, "it uses a mesh key that has been withdrawn");
		seal_prove(&link->seal, keys, context_compose(link->context));
		link_send_composed(link, FRAME_KEY, now_us);
	}
}

static bool dispatch(struct link *link, uint8_t type, struct reader *in, uint64_t now_us)
{
	if (type >= FRAME_TYPES)
		return false;
	links_for_each_user(user, link->links, frames[type])
		return user->hooks->frames[type](user->owner, link, in, now_us);
	return false;
}

static bool take_frame(struct link *link, struct bytes text, uint64_t now_us)
{
	struct buffer *expanded = &link->links->expanded;
	struct reader in = { .rest = text };
	uint8_t type = read_u8(&in);

	if (type & FRAME_COMPRESSED) {
		if (!codec_expand(link->context->driver->codec, in.rest, FRAME_MAX_BYTES, expanded))
			return false;
		in.rest = buffer_bytes(expanded);
		type ^= FRAME_COMPRESSED;
	}
	if (link->state == LINK_GREETING)
		return type == FRAME_HELLO && take_hello(link, &in, now_us);
	if (type == FRAME_KEY) {
		read_into(&in, link->seal.proof, sizeof(link->seal.proof));
		return reader_done(&in);
	}
	if (type == FRAME_TRACER)
		return outbox_take_tracer(link, &in, now_us);
	if (type == FRAME_PING)
		link_send(link, FRAME_PONG, LITERAL(""), now_us);
	return type == FRAME_PING || type == FRAME_PONG || type >= FRAME_FIRST_OPTIONAL ||
	       dispatch(link, type, &in, now_us);
}

static size_t refuse(struct link *link, const char *reason)
{
	link->context->counters.bad_frames++;
	link_fail(link, reason);
	return 0;
}

/* Each of the next two returns how many bytes it used, or 0 if it needs more. */
static size_t read_opening(struct link *link, const uint8_t *data, size_t size, uint64_t now_us)
{
	const char *problem = seal_check_opening(BYTES(data, size));

	if (problem)
		return refuse(link, problem);
	if (size < SEAL_OPENING_BYTES)
		return 0;
	if (!link->dialled)
		send_opening(link, now_us);
	if (!seal_agree(&link->seal, data, &link->links->keys, link->dialled))
		return refuse(link, "its session key is not valid");
	link->state = LINK_GREETING;
	send_hello(link, now_us);
	return SEAL_OPENING_BYTES;
}

static size_t read_frame(struct link *link, uint8_t *data, size_t size, uint64_t now_us)
{
	bool greeting = link->state == LINK_GREETING;
	size_t length;

	if (size < SEAL_LENGTH_BYTES)
		return 0;
	length = le32_load(data);
	if (length <= SEAL_TAG_BYTES ||
	    length > (greeting ? SEAL_FIRST_MAX_BYTES : FRAME_MAX_BYTES))
		return refuse(link, "it sent a frame of an impossible length");
	if (size - SEAL_LENGTH_BYTES < length)
		return 0;
	if (!(greeting ? seal_open_first(&link->seal, data, length, &link->links->keys)
	               : seal_open(&link->seal, data, length)))
		return refuse(link, greeting ? "it has another mesh key (--mesh-key)"
		                             : "it sent a frame that is not authentic");
	link->frame_bytes = SEAL_LENGTH_BYTES + length;
	if (!take_frame(link, BYTES(data + SEAL_LENGTH_BYTES, length - SEAL_TAG_BYTES), now_us))
		return refuse(link, "it sent a malformed frame");
	return SEAL_LENGTH_BYTES + length;
}

static void on_bytes(void *owner, struct bytes bytes, uint64_t now_us)
{
	struct link *link = owner;
	size_t at = 0, used = 1;

	count_bytes(link, 0, bytes.size);
	link->heard_us = now_us;
	link->awaited_us = NEVER;
	link->links->ways_changed |= link->absent || link->silent;
	link->absent = link->silent = false;
	put_bytes(&link->in, bytes);
	if (link->in.failed)
		link_fail(link, "out of memory");
	for (; used && at < link->in.size && link->state != LINK_FAILED; at += used)
		used = link->state == LINK_OPENING
		               ? read_opening(link, link->in.data + at, link->in.size - at, now_us)
		               : read_frame(link, link->in.data + at, link->in.size - at, now_us);
	buffer_consume(&link->in, at);
	if (link->in.size)
		link->progress_us = now_us;
	else
		buffer_free(&link->in);
	link->links->settle(link->links, now_us);
}

static void on_sent(void *owner, uint64_t now_us)
{
	struct link *link = owner;

	if (link->replies_owed && !link_is_congested(link)) {
		links_for_each_user(user, link->links, on_drained)
			user->hooks->on_drained(user->owner, link);
		link->links->settle(link->links, now_us);
	}
}

static void on_close(void *owner, const char *reason, uint64_t now_us)
{
	struct link *link = owner;

	link->stream = NULL;
	link_fail(link, reason);
	link->links->settle(link->links, now_us);
}

static const struct stream_handler handler = { on_bytes, on_sent, NULL, on_close };

/* Connections that never finish a handshake must not keep out those that would. */
static bool make_room(struct links *links)
{
	struct link *link;

	if (links->count <
	    (context_is_origin(links->context) ? ORIGIN_MAX_LINKS : GATEWAY_MAX_LINKS))
		return true;
	list_for_each(link, &links->all, member) {
		if (link->state < LINK_READY && link->kind != LINK_UPLINK) {
			link_fail(link, "too many connections are in their handshake");
			return true;
		}
	}
	return false;
}

struct link *link_new(struct links *links, struct stream *stream, enum link_kind kind, bool dialled,
                      const struct peer_key *peer, uint64_t now_us)
{
	struct link *link = kind == LINK_UPLINK || make_room(links)
	                            ? calloc(1, sizeof(*link) + links->state_bytes)
	                            : NULL;

	if (!link) {
		stream->driver->close(stream, false);
		return NULL;
	}
	links->last_serial = MAX(links->last_serial + 1, 1);
	*link = (struct link){ .links = links,
		               .context = links->context,
		               .stream = stream,
		               .kind = kind,
		               .dialled = dialled,
		               .serial = links->last_serial,
		               .opened_us = now_us,
		               .heard_us = now_us,
		               .awaited_us = NEVER,
		               .slot = NO_SLOT };
	outbox_init(&link->outbox);
	if (peer)
		link->peer = *peer;
	links_for_each_user(user, links, on_open)
		user->hooks->on_open(user->owner, link);
	list_append(&links->all, &link->member);
	links->count++;
	stream->handler = &handler;
	stream->owner = link;
	if (dialled)
		send_opening(link, now_us);
	link_on_time(link, now_us);
	return link;
}

void link_free(struct link *link)
{
	/* Our HELLO is still sent, so that the other side can report a wrong key too. */
	if (link->stream)
		link->stream->driver->close(link->stream, !link->was_ready && link->seal.sent);
	list_remove(&link->member);
	link->links->count--;
	links_for_each_user(user, link->links, on_free)
		user->hooks->on_free(user->owner, link);
	buffer_free(&link->in);
	outbox_free(&link->outbox);
	sodium_memzero(&link->seal, sizeof(link->seal));
	free(link);
}

void link_doubt(struct link *link, uint64_t since_us, uint64_t now_us)
{
	if (link->awaited_us == NEVER)
		link_send(link, FRAME_PING, LITERAL(""), now_us);
	link->awaited_us = MIN(link->awaited_us, since_us);
	link_on_time(link, now_us);
}

void link_keep_alive(struct link *link, uint64_t since_us, uint64_t gap_us, uint64_t now_us)
{
	gap_us = MAX(gap_us, LEAST_KEEP_ALIVE_US);
	if (now_us >= MAX(link->sent_us, since_us) + gap_us)
		link_send(link, FRAME_PONG, LITERAL(""), now_us);
	context_wake_at(link->context, MAX(link->sent_us, since_us) + gap_us);
}

bool link_is_usable(const struct link *link, uint64_t now_us)
{
	return link && link->state == LINK_READY && !link->silent && now_us >= link->aside_until_us;
}

bool link_is_prompt(const struct link *link, uint64_t now_us)
{
	return link_is_usable(link, now_us) &&
	       (link->awaited_us == NEVER ||
	        now_us - link->awaited_us < link->context->settings.helper_timeout_us);
}

/* Whether the time has come; if it has not, the mesh will be woken then. */
static bool is_due(struct link *link, uint64_t due_us, uint64_t now_us)
{
	if (now_us < due_us)
		context_wake_at(link->context, due_us + TICK_US - due_us % TICK_US);
	return now_us >= due_us;
}

static uint64_t ping_due_us(struct link *link)
{
	if (link->slot != NO_SLOT) {
		links_for_each_user(user, link->links, beacon_due_us)
			return user->hooks->beacon_due_us(user->owner, link);
	}
	return link->heard_us + (link->kind == LINK_UPLINK ? UPLINK_IDLE_US : OTHER_IDLE_US);
}

/*
 * A neighbor that is slow to answer while its beacons still come is only busy. It is not counted
 * as absent, since sending its work elsewhere would add to the load.
 */
static void judge_silence(struct link *link, bool overdue, uint64_t now_us)
{
	uint64_t patience_us = context_patience_us(link->context);
	uint64_t grace_us = link->kind == LINK_NEIGHBOR
	                            ? link->context->settings.helper_timeout_us / 2
	                            : patience_us / 2;
	bool absent = (overdue || link->slot == NO_SLOT) &&
	              is_due(link, link->awaited_us + grace_us, now_us);
	bool silent = is_due(link, link->awaited_us + patience_us, now_us);

	link->links->ways_changed |= absent != link->absent || silent != link->silent;
	link->absent = absent;
	link->silent = silent;
	if (silent && is_due(link, link->awaited_us + 2 * patience_us, now_us))
		link_fail(link, "it fell silent");
}

void link_on_time(struct link *link, uint64_t now_us)
{
	uint64_t patience_us = context_patience_us(link->context);
	bool overdue;

	if (link->state < LINK_READY && is_due(link, link->opened_us + 2 * patience_us, now_us))
		link_fail(link, "no answer");
	if (link->state != LINK_READY)
		return;
	outbox_run(link, now_us);
	if (link->aside_until_us && is_due(link, link->aside_until_us, now_us)) {
		link->aside_until_us = 0;
		link->links->ways_changed = true;
	}
	/* Working out when to ping takes a read of the SAT, so it waits until that is near. */
	if (link->ping_due_us < now_us + link->context->settings.beacon_interval_us / 2)
		link->ping_due_us = ping_due_us(link);
	overdue = is_due(link, link->ping_due_us, now_us);
	if (overdue && link->awaited_us == NEVER) {
		link_send(link, FRAME_PING, LITERAL(""), now_us);
		link->awaited_us = now_us;
	}
	if (link->awaited_us != NEVER)
		judge_silence(link, overdue, now_us);
}

void link_name(const struct link *link, char *name, size_t size)
{
	char address[64];

	if (link->kind == LINK_UPLINK) {
		snprintf(name, size, "origin %s", link->context->settings.uplinks[link->uplink]);
	} else if (link->kind == LINK_DOWNLINK) {
		snprintf(name, size, "connection %u", link->serial);
	} else {
		context_format_peer(link->context, &link->peer, address, sizeof(address));
		snprintf(name, size, "neighbor %s", address);
	}
}
