/*
 * A *definition* is a few bytes that say what an index holds: one form of a field's values, the
 * words, or the sort keys of one order. Private to indexes/.
 */
#pragma once

#include "filter/hints.h"
#include "filter/sorting.h"
#include "filter/words.h"

/* For a HINT_RANGE or a HINT_WORD. */
void definition_put_hint(struct buffer *out, const struct hint *hint);
void definition_put_order(struct buffer *out, struct bytes sortby,
                          const struct description *description);
bool definition_is_order(struct bytes definition);
/* Appends a few words for the log. */
void definition_describe(struct buffer *out, struct bytes definition);

/* Makes features' keys by one definition. Set `take`, and leave the rest zeros. */
struct keyer {
	void (*take)(struct keyer *keyer, struct bytes key);
	struct bytes definition;
	struct sorting *sorting;
	struct word_visitor words;
	struct buffer scratch;
};

/* False if the definition makes no sense for the layer as it is now. Owes keyer_free(). */
bool keyer_begin(struct keyer *keyer, struct bytes definition,
                 const struct description *description);
/* Passes each of the feature's keys to `take`. False when memory has run out. */
bool keyer_visit(struct keyer *keyer, struct bytes feature);
void keyer_free(struct keyer *keyer);
