/*
 * A field edit is a change to one feature that a named token has signed. It has the feature as its
 * author saw it and as they left it, so any gateway can show it, and the origin can tell which
 * fields it changes however much has happened since.
 */
#pragma once

#include "edit/signed.h"

enum {
	EDIT_ID_BYTES = 16,
	EDIT_MAX_ANCESTORS = 16,
};

/* A hash of the token's key and the nonce, so that no token can take another's ids. */
struct edit_id {
	uint8_t bytes[EDIT_ID_BYTES];
};

struct field_edit {
	struct public_key author;
	uint8_t nonce[EDIT_ID_BYTES]; /* random, or made from an Idempotency-Key */
	uint64_t intent;              /* with such a key, a hash of the request; else 0 */
	uint32_t origin, layer;       /* tags */
	/* It had ETags to check and a way to the origin, so it applies only to what it saw. */
	bool is_strict;
	bool follows_creation; /* the feature was itself a pending edit's creation */
	uint64_t base_version; /* the signed version that its author saw */
	/*
	 * The pending edits of this feature that its author saw, and theirs, the oldest last, as
	 * struct edit_id. `depth` is above each of theirs, and orders edits without a clock.
	 */
	struct bytes ancestors;
	uint64_t depth;
	/* In the form of tree/feature.h. `before` is empty for a creation, `after` for a deletion.
	 */
	struct bytes before, after;

	struct edit_id id;        /* set by decoding */
	struct buffer after_text; /* what `after` points into, after decoding */
};

struct edit_id edit_id_of(const struct public_key *author, const uint8_t nonce[EDIT_ID_BYTES]);

static inline bool edit_id_equal(const struct edit_id *one, const struct edit_id *other)
{
	return !memcmp(one, other, sizeof(*one));
}

/* Writes 32 hexadecimal digits. */
void put_edit_id(struct buffer *out, const struct edit_id *id);

/* The JSON text of the id of the feature that it changes. */
struct bytes field_edit_feature(const struct field_edit *edit);

/* `out` must be empty. The key's public half takes the place of `edit->author`. */
void field_edit_sign(struct buffer *out, const struct field_edit *edit,
                     const struct signing_key *key);

/* Borrows from the record, and checks only its framing. Owes field_edit_free() either way. */
bool field_edit_decode(struct field_edit *edit, struct bytes record);
/*
 * Whether both states are valid features in the stored form, with one id. They are sent to clients
 * as they are, so nothing else may be shown or applied, whoever signed it.
 */
bool field_edit_is_sound(const struct field_edit *edit);
void field_edit_free(struct field_edit *edit);
