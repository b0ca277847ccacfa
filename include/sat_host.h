/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * What the beacon parser needs from its host. The XDP program defines these functions over BPF
 * maps, and sat/sat_memory.c over tables in memory.
 */
#pragma once

#include "sat_maps.h"
#include "siphash.h"

/* A command and its working space, which is too large for the BPF stack. */
struct sat_work {
	struct sat_command command;
	struct siphash mac;
	struct sat_record blank;
	struct sat_children no_children;
	struct peer fresh;
	__u64 shed_digest[MAX_NEIGHBORS];
	__u32 shed_records[MAX_NEIGHBORS];
};

struct sat_run {
	void *host;
	struct sat_work *work;
	struct sat_state *state;
	struct sat_stats *stats;
	struct peer *peer;
	__u64 now_ns;
};

typedef long sat_loop_fn(__u32 index, struct sat_run *run);
typedef long sat_record_fn(void *map, struct node_key *key, struct sat_record *record,
                           struct sat_run *run);
typedef long sat_peer_fn(void *map, struct peer_key *key, struct peer *peer, struct sat_run *run);

enum sat_map {
	MAP_RECORDS,
	MAP_CHILDREN,
	MAP_PEERS,
};

SHARED_INLINE void *host_find(struct sat_run *run, enum sat_map map, const void *key);
/* Returns the stored copy of `value`, or NULL if the map is full. */
SHARED_INLINE void *host_add(struct sat_run *run, enum sat_map map, const void *key,
                             const void *value);
SHARED_INLINE void host_remove(struct sat_run *run, enum sat_map map, const void *key);
/* The function may remove the record that it is given. */
SHARED_INLINE void host_each_record(struct sat_run *run, sat_record_fn *function);
SHARED_INLINE void host_each_peer(struct sat_run *run, sat_peer_fn *function);
/* Stops early when the function returns nonzero. */
SHARED_INLINE void host_loop(struct sat_run *run, __u32 count, sat_loop_fn *function);
SHARED_INLINE void host_tell(struct sat_run *run, struct sat_news *news);
/* Adds one to a counter that other CPUs may be adding to. */
SHARED_INLINE void host_count(__u64 *counter);
/* Nonzero if the maps are now this command's alone. */
SHARED_INLINE int host_lock(struct sat_run *run);
SHARED_INLINE void host_unlock(struct sat_run *run);
