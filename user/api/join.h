/* GET /join: a page of pairs, from a traversal or from a plan. */
#pragma once

#include "api/parameters.h"
#include "api/session.h"

struct join {
	struct side sides[SIDES];
	double within_m;
	bool explains;
	enum plan_kind wanted_plan;
	unsigned choosing; /* the side whose version is being chosen; SIDES once both are */
	struct choice choice;
	struct traversal *traversal;
	unsigned *traversals; /* the API's count of running traversals */
	struct plan *plan;
	struct buffer rows;
};

/* join_sides.c: fills in the sides, and reads the cursor. On failure it has sent the problem. */
bool join_read_sides(struct session *session, const struct parameters *parameters);

/* join_json.c */
void join_put_pair(struct session *session, const struct row *rows);
void join_put_explanation(struct session *session);
