/* GET /join: a page of pairs, from a traversal or from a plan. */
#pragma once

#include "api/parameters.h"
#include "api/session.h"

/* How far the choice of the sides' versions has got. */
struct join_versions {
	enum {
		VERSIONS_BY_AREA,
		VERSIONS_BY_REHEARSAL,
		VERSIONS_SETTLED,
	} stage;
	unsigned side; /* whose area is being read */
	struct choice choice;
	bool is_chosen[SIDES], has_gap;
	uint64_t by_area[SIDES];
	unsigned age_sum, left_age, rehearsals; /* the next pair of versions to rehearse */
};

struct join {
	struct side sides[SIDES];
	double within_m;
	bool explains;
	enum plan_kind wanted_plan;
	struct join_versions versions;
	struct traversal *traversal;
	unsigned *traversals; /* the API's count of running traversals */
	struct plan *plan;
	struct buffer rows;
	uint64_t digest; /* of the pending edits that the page began with; 0 for none */
};

static inline bool join_has_begun(const struct join *join)
{
	return join->plan || join->traversal;
}

/* Starts the plan or the traversal, in the sides' versions, or else stops the page short. */
void join_begin_work(struct session *session);
void join_end_work(struct join *join, uint64_t now_us);
/* Wakes the session that is `context`, after a wait for the mesh. */
void join_on_ready(void *context, uint64_t now_us);

/*
 * join_sides.c: moves the sides to the versions to answer in. It may end the work that has
 * begun. False if the page must wait.
 */
bool join_choose_versions(struct session *session, uint64_t now_us);

/* join_sides.c: fills in the sides, and reads the cursor. On failure it has sent the problem. */
bool join_read_sides(struct session *session, const struct parameters *parameters);

/* join_json.c */
void join_put_pair(struct session *session, const struct row *rows, bool is_pending);
void join_put_explanation(struct session *session);

void join_start(struct session *session, const struct parameters *parameters, uint64_t now_us);
