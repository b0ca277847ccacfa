/* Compares the words of a header or a label, whatever their case, accents and punctuation. */
#pragma once

#include "base/bytes.h"

/* In lower case, with a space before and after each: " site gps latitude ". Digits are dropped. */
struct words {
	char text[256];
};

/* Of a text too long to fit, the last words are kept. */
struct words words_of(struct bytes text);

/* Each `list` is spaced as `text` is. */
bool word_is_among(struct bytes word, const char *list);
unsigned words_count(const struct words *words, const char *list);
struct words words_without(const struct words *words, const char *list);

/* Takes the next word off `*rest`, which starts as `text`. It is empty at the end. */
struct bytes words_next(const char **rest);

static inline bool words_are_none(const struct words *words)
{
	return !words->text[1];
}

/* Whether there are words, and all are in the list. */
bool words_only(const struct words *words, const char *list);
