/* Changes a store's named tokens. It keeps only the signed roster, which has no secret in it. */
#pragma once

#include "edit/roster.h"
#include "store/draft.h"

/*
 * Reads the roster, which has no tokens if none was ever made. It borrows from `record`. Owes
 * roster_free() and buffer_free() either way.
 */
bool draft_roster(struct draft *draft, struct roster *roster, struct buffer *record,
                  struct fault *fault);

/* The tag by which a token names a layer. False if the store has no such layer. */
bool draft_layer_tag(struct draft *draft, const char *name, uint32_t *tag, struct fault *fault);

/* A revoked token's name can be given to a new one. */
bool draft_add_token(struct draft *draft, const struct token *token, struct fault *fault);
bool draft_revoke_token(struct draft *draft, const char *name, struct fault *fault);
