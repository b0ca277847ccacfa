/*
 * Group caching. A master's group is the neighbors that follow it, so its SAT is the group's index.
 * Members report which segments they use, and the master places the best on those who use them
 * most.
 */
#pragma once

#include "policy/policy.h"

/* A leaf node. `box` and `bytes` cover only the features that queries have used. */
struct segment {
	uint32_t layer, node;
	uint64_t version;
	struct box box;
	uint32_t bytes, uses;
};

struct segments {
	struct segment *at;
	size_t count, capacity;
};

/* A segment in the master's ranking. `uses` is by slot; the last element is the master's. */
struct ranked_segment {
	struct segment segment;
	float uses[MAX_NEIGHBORS + 1];
	double priority;
	unsigned owner;
};

struct group {
	signature_t master; /* the bit of our master's slot; 0 if we are a master */
	unsigned told_degree;
	bool told_master;
	uint64_t elect_due_us, report_due_us;
	struct segments used, placed;
	VECTOR(struct ranked_segment) ranking;
	uint64_t placement_digests[MAX_NEIGHBORS]; /* of the last placement sent to each slot */
	struct group_status status;
};

/* What we know of a neighbor's role in a group. */
struct group_role {
	bool is_master;
	bool is_told; /* the neighbor has been sent our role */
	unsigned degree;
	size_t room_bytes;
	uint64_t member_until_us; /* the neighbor counts as our member until then */
};

extern const struct policy policy_group;

static inline struct group *group_of(const struct policies *policies)
{
	return policy_state(policies, &policy_group);
}

static inline struct group_role *role_of(const struct policies *policies, const struct link *link)
{
	return policy_link_state(policies, &policy_group, link);
}

/* segments.c: what is held where */
void group_note(struct policies *policies, const struct search_report *report,
                const struct walk *walk, uint64_t now_us);
void group_report(struct policies *policies, uint64_t now_us);
bool group_take_usage(void *owner, struct link *link, struct reader *in, uint64_t now_us);
bool group_take_placement(void *owner, struct link *link, struct reader *in, uint64_t now_us);

/* The interval between usage reports, and between placements. */
uint64_t group_period_us(const struct policies *policies);
