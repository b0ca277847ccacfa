/* Fits a source's values to the fields of a layer that `cairn layer create` made. */
#pragma once

#include "tree/description.h"

/*
 * A table does not say what type a cell has, so its reader guesses. If the field is declared, this
 * rewrites the JSON value at the end of `out`, from `value_at` on, where the guess was wrong. What
 * still does not fit is left for rules_check_row() to refuse.
 */
void declared_convert(const struct description *description, struct bytes name, struct buffer *out,
                      size_t value_at);

bool declared_as_text(const struct description *description, struct bytes name);
