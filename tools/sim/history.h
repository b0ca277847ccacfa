/* A layer that changes: a store in memory for the origins, and every version of it by brute force.
 */
#pragma once

#include "sim/dataset.h"

enum {
	HISTORY_NAMES = 250 /* features are named from 1 to this */
};

/* One feature, from the version that made it to the one that replaced or removed it. */
struct incarnation {
	uint32_t name, id; /* the feature's id, and its serial id */
	struct point point;
	uint64_t born, died;
};

struct history {
	struct dataset dataset; /* the first version; its bodies go on to hold all later ones */
	struct mesh_store store;
	VECTOR(struct incarnation) incarnations; /* by serial id */
	struct head head;
	uint64_t churn;
	unsigned fanout;
};

void history_init(struct history *history, const struct model *model);
void history_free(struct history *history);

/* A feature's text, which is also what the store takes as the body of a write. */
void history_put_feature(struct buffer *out, uint32_t name, struct point point, uint64_t note);

/* The serial ids of the right answer at that version. */
void history_answer(const struct history *history, uint64_t version, const struct query *query,
                    struct truth *truth);

/* Whether the feature with this serial id is part of that version. */
bool history_has(const struct history *history, uint64_t version, uint32_t id);

/* Its text at that version; empty if there was no such feature. */
struct bytes history_text(const struct history *history, uint64_t version, uint32_t name);
