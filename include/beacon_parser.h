/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The one beacon parser: XDP, the socket path and the simulator all enter at sat_execute(). */
#pragma once

#include "sat_update.h"

/* Keeps the compiler from dropping a bounds check that it can prove and the verifier cannot. */
#define OPAQUE(variable) __asm__ volatile("" : "+r"(variable))

/* The `size` bytes at `offset` in the command's body, or NULL. */
SHARED_INLINE const __u8 *beacon_at(struct sat_run *run, __u64 offset, __u32 size)
{
	OPAQUE(offset);
	return offset <= BEACON_MAX_BYTES - size ? run->work->command.body + offset : (__u8 *)0;
}

SHARED_INLINE __u32 beacon_tuples_offset(const __u8 *body)
{
	return BEACON_HEADER_BYTES + (__u32)body[BEACON_AT_ROUTE_COUNT] * ROUTE_BYTES;
}

/* No option is defined yet, so they are only covered by the MAC, and otherwise skipped. */
SHARED_INLINE int beacon_well_formed(const struct sat_command *command, __u32 mac_bytes)
{
	const __u8 *body = command->body;
	__u32 plain_size = beacon_tuples_offset(body) +
	                   (__u32)body[BEACON_AT_TUPLE_COUNT] * TUPLE_BYTES + mac_bytes;

	return command->size >= BEACON_HEADER_BYTES && command->size <= BEACON_MAX_BYTES &&
	       le16_load(body + BEACON_AT_MAGIC) == BEACON_MAGIC &&
	       body[BEACON_AT_VERSION] == BEACON_VERSION &&
	       body[BEACON_AT_ROUTE_COUNT] <= MAX_ORIGINS &&
	       (command->size == plain_size ||
	        (command->size > plain_size && body[BEACON_AT_FLAGS] & BEACON_OPTIONS));
}

static long beacon_mac_word(__u32 index, struct sat_run *run)
{
	const __u8 *word = beacon_at(run, (__u64)index * 8, 8);
	struct siphash hash;

	if (!word)
		return 1;
	/* A copy stays in registers. */
	hash = run->work->mac;
	siphash_word(&hash, le64_load_aligned(word));
	run->work->mac = hash;
	return 0;
}

_Static_assert(!(__builtin_offsetof(struct sat_work, command.body) % 8),
               "the body is read as words");

/* The MAC covers the source address, so a beacon cannot be replayed as another sender's. */
SHARED_INLINE int beacon_signed_with(struct sat_run *run, const __u64 key[2])
{
	const __u8 *address = run->work->command.from.address, *tail, *mac;
	__u32 size = run->work->command.size - BEACON_MAC_BYTES;
	struct siphash *hash = &run->work->mac;

	siphash_start(hash, key[0], key[1]);
	siphash_word(hash, le64_load(address));
	siphash_word(hash, le64_load(address + 8));
	host_loop(run, size / 8, beacon_mac_word);
	tail = beacon_at(run, size & ~7U, 8);
	mac = beacon_at(run, size, BEACON_MAC_BYTES);
	return tail && mac && siphash_finish(hash, le64_load(tail), 16 + size) == le64_load(mac);
}

SHARED_INLINE int beacon_authentic(struct sat_run *run)
{
	const struct sat_identity *identity = &run->state->identity;

	return beacon_signed_with(run, identity->mac_key) ||
	       (identity->second_key[0] != identity->mac_key[0] &&
	        beacon_signed_with(run, identity->second_key));
}

static long beacon_apply_tuple(__u32 index, struct sat_run *run)
{
	const __u8 *body = run->work->command.body;
	const __u8 *tuple = beacon_at(run, beacon_tuples_offset(body) + (__u64)index * TUPLE_BYTES,
	                              TUPLE_BYTES);

	if (!tuple)
		return 1;
	sat_apply_tuple(run, le32_load(body + BEACON_AT_LAYER), tuple);
	return 0;
}

/* Copies the heads and the routes to `peer`. Nonzero if they changed. */
SHARED_INLINE __u32 beacon_take_header(const __u8 *body, struct peer *peer, __u64 now_ns)
{
	__u32 heads = le32_load(body + BEACON_AT_HEADS), changed = peer->heads ^ heads;
	__u32 present = (1U << body[BEACON_AT_ROUTE_COUNT] % 16) - 1;

	OPAQUE(present);
	for (__u32 i = 0; i < MAX_ORIGINS; i++) {
		const __u8 *at = body + BEACON_HEADER_BYTES + i * ROUTE_BYTES;
		__u32 used = present >> i & 1;
		struct peer_route *route = &peer->routes[i];
		struct peer_route said = { used * le32_load(at + ROUTE_AT_ORIGIN),
			                   used * (at[ROUTE_AT_HOPS] % ROUTE_WRITABLE),
			                   used * (le32_load(at + ROUTE_AT_HOPS) >> 8),
			                   used * (at[ROUTE_AT_HOPS] / ROUTE_WRITABLE) };

		changed |= (route->origin ^ said.origin) | (route->hops ^ said.hops) |
		           (route->via ^ said.via) | (route->writable ^ said.writable);
		*route = said;
	}
	peer->heads = heads;
	peer->interval_ds = le16_load(body + BEACON_AT_INTERVAL);
	peer->counter = le64_load(body + BEACON_AT_COUNTER);
	peer->claimed = le64_load(body + BEACON_AT_DIGEST);
	peer->heard_ns = now_ns;
	return changed;
}

/*
 * An authentic beacon may still be a recording. Only a link's handshake shows a boot id to be
 * live, so until then the beacon does no more than ask user space to open one.
 */
SHARED_INLINE enum sat_outcome beacon_from_stranger(struct sat_run *run)
{
	__u64 bucket = mix64(le64_load(run->work->command.from.address + 8)) % STRANGER_BUCKETS;

	run->stats->unconfirmed++;
	sat_tell_seldom(run, NEWS_STRANGER, &run->state->stranger_news_ns[bucket]);
	return SAT_REFUSED;
}

SHARED_INLINE enum sat_outcome beacon_hear(struct sat_run *run)
{
	const __u8 *body = run->work->command.body;
	__u64 boot = le64_load(body + BEACON_AT_BOOT);
	struct peer *peer = run->peer;
	int known = peer && peer->boot == boot;

	if (boot == run->state->identity.boot ||
	    (known && le64_load(body + BEACON_AT_COUNTER) <= peer->counter)) {
		run->stats->replayed++;
		return SAT_REFUSED;
	}
	if (!known)
		return beacon_from_stranger(run);
	run->stats->accepted++;
	host_loop(run, body[BEACON_AT_TUPLE_COUNT], beacon_apply_tuple);
	if (beacon_take_header(body, peer, run->now_ns))
		sat_tell(run, NEWS_PEER);
	if (peer->digest == peer->claimed) {
		peer->synced = peer->counter;
	} else {
		run->stats->mismatched++;
		sat_tell_seldom(run, NEWS_PEER, &peer->news_ns);
	}
	return SAT_DONE;
}

SHARED_INLINE enum sat_outcome beacon_admit(struct sat_run *run)
{
	const struct sat_command *command = &run->work->command;
	struct peer *fresh = &run->work->fresh;

	if (run->peer || command->argument >= MAX_NEIGHBORS)
		return SAT_REFUSED;
	fresh->slot = command->argument;
	fresh->boot = le64_load(command->body + BEACON_AT_BOOT);
	beacon_take_header(command->body, fresh, run->now_ns);
	return host_add(run, MAP_PEERS, &command->from, fresh) ? SAT_DONE : SAT_REFUSED;
}

/*
 * A repair is the sender's state as of its counter. If later beacons overtook it, it may undo
 * them; they are then what the next repair asks for.
 */
SHARED_INLINE enum sat_outcome beacon_repair(struct sat_run *run)
{
	const __u8 *body = run->work->command.body;
	struct peer *peer = run->peer;

	if (body[BEACON_AT_FLAGS] & BEACON_RESET)
		sat_clear_peer(run);
	host_loop(run, body[BEACON_AT_TUPLE_COUNT], beacon_apply_tuple);
	if (!(body[BEACON_AT_FLAGS] & BEACON_LAST))
		return SAT_DONE;
	peer->synced = le64_load(body + BEACON_AT_COUNTER);
	if (peer->synced >= peer->counter) {
		beacon_take_header(body, peer, run->now_ns);
		if (peer->digest != peer->claimed)
			peer->synced = 0;
	}
	return SAT_DONE;
}

SHARED_INLINE enum sat_outcome sat_execute_locked(struct sat_run *run, enum sat_operation operation)
{
	run->peer = host_find(run, MAP_PEERS, &run->work->command.from);
	switch (operation) {
	case SAT_DATAGRAM:
		return beacon_hear(run);
	case SAT_ADMIT:
		return beacon_admit(run);
	case SAT_REPAIR:
		return run->peer ? beacon_repair(run) : SAT_REFUSED;
	case SAT_FORGET:
		if (!run->peer)
			return SAT_REFUSED;
		sat_clear_peer(run);
		host_remove(run, MAP_PEERS, &run->work->command.from);
		return SAT_DONE;
	case SAT_SHED:
		sat_shed(run);
		return SAT_DONE;
	case SAT_REKEY:
		__builtin_memcpy(&run->state->identity, run->work->command.body,
		                 sizeof(run->state->identity));
		return SAT_DONE;
	}
	return SAT_REFUSED;
}

/* Runs the command in `run->work`. Nothing changes unless all of it is valid. */
SHARED_INLINE enum sat_outcome sat_execute(struct sat_run *run, enum sat_operation operation)
{
	const struct sat_command *command = &run->work->command;
	enum sat_outcome outcome;

	if (operation == SAT_DATAGRAM) {
		if (!beacon_well_formed(command, BEACON_MAC_BYTES)) {
			host_count(&run->stats->malformed);
			return SAT_REFUSED;
		}
		if (!beacon_authentic(run)) {
			host_count(&run->stats->forged);
			run->stats->forged_ns = run->now_ns;
			run->stats->forger = command->from;
			return SAT_REFUSED;
		}
	} else if ((operation == SAT_ADMIT || operation == SAT_REPAIR) &&
	           !beacon_well_formed(command, 0)) {
		return SAT_REFUSED;
	}
	if (!host_lock(run)) {
		if (operation == SAT_DATAGRAM)
			host_count(&run->stats->busy);
		return SAT_BUSY;
	}
	outcome = sat_execute_locked(run, operation);
	host_unlock(run);
	return outcome;
}
