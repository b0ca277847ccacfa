/* Reads SAT signatures for one decision. Caches a few records, as a BPF map read is a syscall. */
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

/* If `sat` is NULL, every signature is 0. */
void signatures_init(struct signatures *signatures, struct sat *sat);

signature_t signature_of_node(struct signatures *signatures, uint32_t layer, uint32_t node);
signature_t signature_of_child(struct signatures *signatures, uint32_t layer, uint32_t parent,
                               unsigned place);
