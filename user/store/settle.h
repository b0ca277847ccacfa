/* Applies field edits to one layer, all in one new version. Private to store/. */
#pragma once

#include "edit/roster.h"
#include "store/edit_log.h"

/* An edit of a delivery whose signature is good. */
struct arrival {
	struct bytes record;
	struct field_edit edit;
	const struct token *token; /* NULL if the roster does not list its author */
	const char *layer;         /* NULL unless it is still to be applied */
};

/* Settles those of the arrivals that are for this layer, in their order. */
bool settle_layer(struct draft *draft, const char *layer, const struct arrival *arrivals,
                  size_t count, uint32_t grace_s, struct fault *fault);
