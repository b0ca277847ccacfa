/* What an origin changes in its own store. Each is a draft's only change to that layer. */
#pragma once

#include "store/draft.h"
#include "tree/edit.h"

/* Applies an edit, or says why not; commit either way. The verdict borrows from the draft. */
bool draft_apply_edit(struct draft *draft, const char *layer, const struct edit *edit,
                      uint32_t grace_s, struct verdict *verdict, struct fault *fault);

/*
 * Publishes a layer as it is, past a version that this store has never had: under a higher number,
 * and with no serial id that the other may have used for something else.
 */
bool draft_supersede(struct draft *draft, const struct head *rival, uint64_t *version,
                     struct fault *fault);
