/*
 * What an index can do for a filter. A hint is a condition that every match meets. Other features
 * may meet it too, so each candidate still goes through filter_matches().
 */
#pragma once

#include "filter/filter.h"

enum {
	/* Longer texts are cut, and share a key. */
	HINT_KEY_MAX_BYTES = 64
};

/* A value has at most one key of each form. Keys compare as bytes_compare() does, or SQLite BLOBs.
 */
enum key_form {
	KEY_PLAIN,   /* any boolean, number or text */
	KEY_FOLDED,  /* a text, whatever its case and accents */
	KEY_INSTANT, /* a text that is a date or a time */
	KEY_CLOCK,   /* the same without regard to its time zone, which is how GDAL compares */
	KEY_FORMS,
};

/* Keys of two forms are never equal, nor within one range, so they can share an index. */
struct hint_key {
	size_t size;
	uint8_t data[HINT_KEY_MAX_BYTES + 1];
};

static inline struct bytes hint_key_bytes(const struct hint_key *key)
{
	return BYTES(key->data, key->size);
}

/*
 * The key of a stored JSON value, or of a feature's id. False if it has none of this form, or if
 * memory has run out, which sets `scratch->failed`. Any thread may call this.
 */
bool hint_key_of(struct hint_key *key, struct bytes json, enum key_form form,
                 struct buffer *scratch);

enum hint_kind {
	HINT_ALL,   /* each of its parts holds, so any one of them will do for a search */
	HINT_ANY,   /* one of its parts holds */
	HINT_RANGE, /* the field has a key of `form` from `low` to `high`, both included */
	HINT_WORD,  /* one of words_of_feature() is from `low` to `high`; `low` is the prefix */
	HINT_BOX,   /* the geometry meets the window that window_init() makes of `box` */
};

struct hint {
	enum hint_kind kind;
	struct hint *parts, *next; /* a list of two or more, of other kinds than this one */
	/* As json_next_member() gives it, with quotes; empty for the feature's id. The filter owns
	 * it. */
	struct bytes field;
	enum key_form form;
	struct hint_key low,
		high; /* equal for one value; `low` is the greater if nothing matches */
	struct rect box;
};

/* NULL if any feature may match, or memory has run out. Free it before the filter. */
struct hint *filter_hints(const struct filter *filter);
void hint_free(struct hint *hint);
