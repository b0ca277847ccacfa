/* Chooses which neighbors to ask for a remainder query. */
#pragma once

#include "cache/holders.h"

struct helper_policy {
	/* Sets `asked[i]` to the slots, among `usable`, that are to be asked about `leads[i]`. */
	void (*assign)(struct holders *holders, uint32_t layer, const struct lead *leads,
	               size_t count, signature_t usable, signature_t *asked);
	bool floods; /* one round of the full reach, in one pass */
};

/* Covers the signatures at and below the leads, and gives each lead to one helper. */
extern const struct helper_policy helpers_by_signature;

/* Greedy set cover of `wanted` by the slots in `usable`. Of equals, the lowest slot wins. */
signature_t helpers_cover(const signature_t *wanted, size_t count, signature_t usable);
