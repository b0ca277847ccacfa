/* Publishes an earlier version of a layer as its next one. */
#pragma once

#include "store/reimport.h"

struct rollback {
	uint64_t to; /* 0 asks for the version before the last, and is replaced by its number */
	bool overwrites_edits;

	struct draft_changes changes;
	struct kept_edits edits;
};

/* Field edits are kept, as in an import. Fails if that version is gone, or nothing would change. */
bool draft_roll_back(struct draft *draft, const char *name, struct rollback *rollback,
                     struct fault *fault);
