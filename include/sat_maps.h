/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The layouts of the BPF maps. bpftool prints these field names; docs/bpftool.md explains them. */
#pragma once

#include "beacon.h"

/* Bit n stands for the neighbor in slot n. */
typedef __u32 signature_t;

struct node_key {
	__u32 layer;
	__u32 node;
};

/* cairn_sat: who holds an index node, and which of its children each of them holds. */
struct sat_record {
	__u32 parent;
	__u32 place;
	signature_t signature;
	signature_t whole; /* those that hold all below it too, and need not advertise that */
	__u32 stamp;       /* the count of tuples when it last changed */
	__u32 held[MAX_NEIGHBORS];
};

/* cairn_children: the parent links reversed, to walk signatures below a node that is missing. */
struct sat_children {
	__u32 node[NODE_MAX_ENTRIES];
};

struct peer_key {
	__u32 ifindex;
	__u8 address[16]; /* IPv6 link-local */
};

struct peer_route {
	__u32 origin;
	__u32 hops;
	__u32 via;
	__u32 writable;
};

/* cairn_peers */
struct peer {
	__u32 slot;
	__u32 records; /* in cairn_sat, with this neighbor's bit */
	__u64 boot;
	__u64 counter; /* the highest seen */
	__u64 synced;  /* every change up to this counter is applied; 0 for none */
	__u64 digest;  /* of what is applied */
	__u64 claimed; /* what the digest should be */
	__u64 heard_ns;
	__u64 news_ns; /* when a lost update was last reported */
	__u32 interval_ds;
	__u32 heads;
	struct peer_route routes[MAX_ORIGINS]; /* origin 0: unused */
};

/* cairn_cache: an index node that this gateway holds. */
struct holding {
	__u32 parent;
	__u32 place;
	__u32 held;
	__u32 whole; /* nonzero: everything below the node is held too */
	__u32 level; /* 1 for a leaf; 0 if not known */
};

struct cache_occupancy {
	__u64 bytes;
	__u64 limit;
	__u64 features;
	__u64 nodes;
};

/* cairn_stats. Each datagram for the mesh port adds to exactly one of the first six. */
struct sat_stats {
	__u64 accepted;
	__u64 malformed;
	__u64 forged;
	__u64 replayed;
	__u64 unconfirmed; /* authentic, from a sender or a boot that no link has vouched for */
	__u64 busy;        /* dropped while another CPU held the maps */
	__u64 tuples;
	__u64 mismatched; /* accepted beacons that showed a lost update */
	__u64 wakeups;
	__u64 records;
	__u64 overflowed; /* tuples that found the map full */
	__u64 shed;
	struct cache_occupancy cache; /* written by user space */
	__u64 forged_ns;              /* when the last forged beacon came, and from where */
	struct peer_key forger;
	__u32 unused;
	__u32 subtrees[MAX_NEIGHBORS]; /* by slot, the records in which it is `whole` */
};

enum news_kind {
	NEWS_STRANGER,
	NEWS_PEER, /* new heads, a changed distance or a lost update */
	NEWS_FULL,
};

/* cairn_news: the ring buffer that wakes user space. */
struct sat_news {
	__u32 kind;
	struct peer_key from;
};

enum sat_operation {
	SAT_DATAGRAM, /* `body` is a beacon off the air, with its MAC */
	SAT_ADMIT,    /* track `from` in slot `argument`, starting from the beacon in `body` */
	SAT_REPAIR,   /* `body` is a beacon that came over an authenticated link */
	SAT_FORGET,   /* clear the bits of `from` and stop tracking it */
	SAT_SHED,     /* drop the records that have not changed in `argument` tuples */
	SAT_REKEY,    /* `body` is a struct sat_identity */
};

enum sat_outcome {
	SAT_DONE,
	SAT_REFUSED,
	SAT_BUSY,
};

/* Every change to the maps is one of these, whether XDP or user space asks for it. */
struct sat_command {
	__u32 operation;
	__u32 argument;
	__u32 size;
	struct peer_key from;
	__u8 body[BEACON_MAX_BYTES];
};

struct sat_identity {
	__u64 mac_key[2];
	__u64 boot;
	__u64 second_key[2]; /* accepted too; the same as the first unless the key is being changed
	                      */
};

enum {
	STRANGER_BUCKETS = 32
};

/* cairn_state: what outlives a command, beside the maps. */
struct sat_state {
	struct sat_identity identity;
	__u64 lock;
	__u64 full_news_ns;
	__u64 stranger_news_ns[STRANGER_BUCKETS];
};
