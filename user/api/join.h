/* GET /join: a page of pairs, from a traversal or from a plan. */
#pragma once

#include "api/parameters.h"
#include "api/session.h"

struct join {
	struct side sides[SIDES];
	double within_m;
	bool explains;
	struct traversal *traversal;
	unsigned *traversals; /* the count that it is in */
	struct plan *plan;
	bool waits;
	struct buffer rows;
};

void join_start(struct session *session, const struct parameters *parameters, uint64_t now_us);
/* As page_go_on(). */
void join_go_on(struct session *session, uint64_t now_us);
/* After some job has ended: resumes the session if it was waiting for that. */
void join_poll(struct session *session);
void join_free(struct join *join, uint64_t now_us);

/* join_sides.c: fills in the sides, and reads the cursor. On failure it has sent the problem. */
bool join_read_sides(struct session *session, const struct parameters *parameters);

/* join_json.c */
void join_put_pair(struct session *session, const struct row *rows);
void join_put_explanation(struct session *session);
