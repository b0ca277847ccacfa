/* Reads SAT signatures for one decision. Caches a few records, as a BPF map read is a syscall. */
#pragma once

#include "sat/sat.h"

enum {
	SIGNATURES_KEPT = 64
};

struct signatures {
	struct sat *sat;
	unsigned reads;
	uint64_t filled; /* a bit for each index in use in the two arrays below */
	struct node_key keys[SIGNATURES_KEPT];
	struct sat_record records[SIGNATURES_KEPT];
};

/* If `sat` is NULL, every signature is 0. */
void signatures_init(struct signatures *signatures, struct sat *sat);

/*
 * These read one record, which tells only who has advertised that very node. To ask who holds an
 * item, use cache/holders.h. The record is all zeros if there is none, and valid until the next
 * call.
 */
const struct sat_record *signatures_record(struct signatures *signatures, uint32_t layer,
                                           uint32_t node);
signature_t signature_of_child(struct signatures *signatures, uint32_t layer, uint32_t parent,
                               unsigned place);
