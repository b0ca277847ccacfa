/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Sets and clears signature bits, keeping each neighbor's digest equal to what the map holds. */
#pragma once

#include "sat_host.h"

#define NEWS_GAP_NS 250000000ULL

SHARED_INLINE void sat_tell(struct sat_run *run, enum news_kind kind)
{
	struct sat_news news = { kind, run->work->command.from };

	run->stats->wakeups++;
	host_tell(run, &news);
}

/* For news that goes on being true, and must not wake user space at each beacon. */
SHARED_INLINE void sat_tell_seldom(struct sat_run *run, enum news_kind kind, __u64 *last_ns)
{
	if (*last_ns && run->now_ns - *last_ns < NEWS_GAP_NS)
		return;
	*last_ns = run->now_ns;
	sat_tell(run, kind);
}

SHARED_INLINE void sat_remove_record(struct sat_run *run, const struct node_key *key)
{
	host_remove(run, MAP_RECORDS, key);
	run->stats->records--;
}

SHARED_INLINE void sat_clear_bit(struct sat_run *run, const struct node_key *key,
                                 struct sat_record *record)
{
	__u32 slot = run->peer->slot % MAX_NEIGHBORS;

	if (!(record->signature >> slot & 1))
		return;
	run->peer->digest ^= holding_digest(key->layer, key->node, record->held[slot]);
	run->peer->records--;
	run->stats->subtrees[slot] -= record->whole >> slot & 1;
	record->signature &= ~(1U << slot);
	record->whole &= ~(1U << slot);
	record->held[slot] = 0;
}

SHARED_INLINE void sat_link_to_parent(struct sat_run *run, const struct node_key *key, __u32 parent,
                                      __u32 place)
{
	struct node_key above = { key->layer, parent };
	struct sat_children *children = host_find(run, MAP_CHILDREN, &above);

	if (!children)
		children = host_add(run, MAP_CHILDREN, &above, &run->work->no_children);
	if (children)
		children->node[place % NODE_MAX_ENTRIES] = key->node;
}

/* A tuple replaces all that its sender said of the node before. */
SHARED_INLINE void sat_apply_tuple(struct sat_run *run, __u32 layer, const __u8 *tuple)
{
	struct node_key key = { layer, le32_load(tuple + TUPLE_AT_NODE) };
	struct sat_record *record = host_find(run, MAP_RECORDS, &key);
	__u32 parent = le32_load(tuple + TUPLE_AT_PARENT),
	      place = tuple[TUPLE_AT_PLACE] % NODE_MAX_ENTRIES;
	__u32 whole = tuple[TUPLE_AT_PLACE] / TUPLE_WHOLE & 1, slot;

	run->stats->tuples++;
	if (record)
		sat_clear_bit(run, &key, record);
	if (tuple[TUPLE_AT_PLACE] & TUPLE_GONE) {
		if (record && !record->signature)
			sat_remove_record(run, &key);
		return;
	}
	if (!record) {
		record = host_add(run, MAP_RECORDS, &key, &run->work->blank);
		if (!record) {
			run->stats->overflowed++;
			sat_tell_seldom(run, NEWS_FULL, &run->state->full_news_ns);
			return;
		}
		run->stats->records++;
	}
	slot = run->peer->slot % MAX_NEIGHBORS;
	record->stamp = (__u32)run->stats->tuples;
	record->signature |= 1U << slot;
	record->whole |= whole << slot;
	run->stats->subtrees[slot] += whole;
	record->held[slot] = le32_load(tuple + TUPLE_AT_HELD);
	run->peer->digest ^= holding_digest(layer, key.node, record->held[slot]);
	run->peer->records++;
	if (parent && (parent != record->parent || place != record->place))
		sat_link_to_parent(run, &key, parent, place);
	record->parent = parent;
	record->place = place;
}

static long sat_clear_record(void *map, struct node_key *key, struct sat_record *record,
                             struct sat_run *run)
{
	sat_clear_bit(run, key, record);
	if (!record->signature)
		sat_remove_record(run, key);
	return 0;
}

/* Removes every bit of the command's neighbor. */
SHARED_INLINE void sat_clear_peer(struct sat_run *run)
{
	if (run->peer->records)
		host_each_record(run, sat_clear_record);
	run->peer->synced = 0;
}

static long sat_shed_record(void *map, struct node_key *key, struct sat_record *record,
                            struct sat_run *run)
{
	struct sat_work *work = run->work;

	if ((__u32)run->stats->tuples - record->stamp < work->command.argument)
		return 0;
	/* No branch for each slot, or the verifier would follow every combination. */
	for (__u32 slot = 0; slot < MAX_NEIGHBORS; slot++) {
		__u64 bit = record->signature >> slot & 1;

		work->shed_digest[slot] ^=
			bit * holding_digest(key->layer, key->node, record->held[slot]);
		work->shed_records[slot] += (__u32)bit;
		run->stats->subtrees[slot] -= record->whole >> slot & 1;
	}
	sat_remove_record(run, key);
	run->stats->shed++;
	return 0;
}

static long sat_settle_shed(void *map, struct peer_key *key, struct peer *peer, struct sat_run *run)
{
	__u32 slot = peer->slot % MAX_NEIGHBORS;

	if (run->work->shed_records[slot])
		peer->synced = 0;
	peer->digest ^= run->work->shed_digest[slot];
	peer->records -= run->work->shed_records[slot];
	run->work->shed_digest[slot] = 0;
	run->work->shed_records[slot] = 0;
	return 0;
}

SHARED_INLINE void sat_shed(struct sat_run *run)
{
	host_each_record(run, sat_shed_record);
	host_each_peer(run, sat_settle_shed);
}
