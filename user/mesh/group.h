/*
 * Group caching. A master's group is the neighbors that follow it, so its SAT is the group's index.
 * Members report which segments they use, and the master places the best on those who use them
 * most.
 */
#pragma once

#include "mesh/background.h"

/* A node of features, as far as they are used. */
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

/* By slot; the last is the master's own. */
struct ranked_segment {
	struct segment segment;
	float uses[MAX_NEIGHBORS + 1];
	double priority;
	unsigned owner;
};

struct group_status {
	bool is_master;
	unsigned members, placed_here, ranked;
	uint64_t role_changes, master_asked;
};

struct group {
	signature_t master; /* its slot; 0 in a master */
	unsigned told_degree;
	bool told_master;
	uint64_t elect_due_us, report_due_us;
	struct segments used, placed;
	VECTOR(struct ranked_segment) ranking;
	uint64_t placement_digests[MAX_NEIGHBORS]; /* of what each was last told */
	struct group_status status;
};

/* group.c: who is master */
void group_free(struct group *group);
/* A neighbor has taken this slot, or left it. */
void group_on_change(struct mesh *mesh, unsigned slot, uint64_t now_us);
void group_on_time(struct mesh *mesh, uint64_t now_us);
bool group_take_role(struct link *link, struct reader *in, uint64_t now_us);

/* segments.c: what is held where */
void group_note(struct search *search, const struct walk *walk);
void group_report(struct mesh *mesh, uint64_t now_us);
bool group_take_usage(struct link *link, struct reader *in, uint64_t now_us);
bool group_take_placement(struct link *link, struct reader *in, uint64_t now_us);

/* Between reports, and between placements. */
uint64_t group_period_us(const struct mesh *mesh);
