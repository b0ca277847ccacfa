/*
 * Keeps field edits through an import. The source's row for an edited feature is held back, and is
 * merged with the edits once the source has ended, when it is also known which rows are missing.
 */
#pragma once

#include "store/draft.h"
#include "tree/survey.h"

/* Each is a number of features. */
struct kept_edits {
	uint64_t kept;        /* some edit stands */
	uint64_t lost;        /* some edit is now a conflict */
	uint64_t overwritten; /* by draft_forget_edits() */
};

/* Call one of these two after draft_begin_layer(). After this one, draft_add() may hold a row. */
bool draft_hold_edited(struct draft *draft, struct fault *fault);
/* The conflicts stay, and so do the settlements, so that no edit is applied again. */
bool draft_forget_edits(struct draft *draft, struct kept_edits *counts, struct fault *fault);

/* Adds the edited features, to the survey too. Call it after the last draft_add(). */
bool draft_merge_edited(struct draft *draft, struct survey *survey, struct kept_edits *counts,
                        struct fault *fault);
