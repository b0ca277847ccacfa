/*
 * Folds text, so that case and accents do not matter, and splits it into the words that WORDS()
 * looks for. Nothing here is shared between calls, so any thread may use it.
 */
#pragma once

#include "base/buffer.h"

enum {
	/* Words are cut here, so two that are the same this far count as equal. */
	WORD_MAX_BYTES = 48
};

enum folding {
	FOLD_CASE,        /* for CASEI: "Straße" is "strasse" */
	FOLD_SIMPLE_CASE, /* for ILIKE: one character stays one */
	FOLD_ACCENTS,     /* for ACCENTI: "Łódź" is "Lodz" */
	/*
	 * Case, accents, ligatures, widths and variant letters. Applying any other folding first
	 * makes no difference to it, so one index serves them all.
	 */
	FOLD_ALL,
};

/* Works a character at a time, so a prefix folds to a prefix. Stray bytes are copied. */
void put_folded(struct buffer *out, struct bytes text, enum folding folding);

/* All zeros but `word` to begin with. It keeps its memory until word_visitor_free(). */
struct word_visitor {
	/* The word is folded, is not empty, and may have come before. True ends the scan. */
	bool (*word)(struct word_visitor *visitor, struct bytes word);
	struct buffer unquoted, folded;
	bool failed; /* memory has run out, so words were missed */
};

void word_visitor_free(struct word_visitor *visitor);

/*
 * The words of a feature's text values, other than dates and times. A word can be found from more
 * than one place in it, and then comes once for each: after an apostrophe, after the Arabic
 * article, and at each character of a script that has no spaces. True if the visitor ended it.
 */
bool words_of_feature(struct word_visitor *visitor, struct bytes feature);

/* The words of what somebody typed. Each must be a prefix of one of a feature's. */
void words_of_query(struct word_visitor *visitor, struct bytes text);

/* The version of Unicode behind all this, such as "15.0.0". An index is good for only one. */
const char *words_unicode_version(void);
