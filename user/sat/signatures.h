/* Reads signatures from the SAT for one decision. Each read is a system call, so it keeps a few. */
#pragma once

#include "sat/sat.h"

enum {
	SIGNATURES_KEPT = 16
};

struct signatures {
	struct sat *sat;
	unsigned reads;
	struct node_key keys[SIGNATURES_KEPT];
	struct sat_record records[SIGNATURES_KEPT];
};

/* With no `sat`, nobody holds anything. */
void signatures_init(struct signatures *signatures, struct sat *sat);

signature_t signature_of_node(struct signatures *signatures, uint32_t layer, uint32_t node);
signature_t signature_of_child(struct signatures *signatures, uint32_t layer, uint32_t parent,
                               unsigned place);
