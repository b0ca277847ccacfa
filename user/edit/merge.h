/*
 * Decides what a field edit does when it reaches the origin. These are pure functions: the store
 * looks up what they need to know, and records what they decide.
 */
#pragma once

#include "base/vector.h"
#include "edit/receipt.h"

/* An edit is overtaken if one of its descendants was applied before it came. These are stored. */
enum overtaking {
	NOT_OVERTAKEN = 0,
	OVERTAKEN_IN_PART = 1,     /* the descendant changed some fields */
	OVERTAKEN_BY_ADOPTION = 2, /* it did so, and made the feature in its creation's stead */
	OVERTAKEN_WHOLLY = 3, /* it created or deleted the feature, which leaves nothing to do */
};

/* An edit, and what the origin knows when it arrives. */
struct meeting {
	const struct field_edit *edit; /* sound, and not settled before */
	struct bytes current;          /* from feature_normalize(); empty if there is no feature */
	bool has_existed;              /* a feature has had this id, even if none has it now */
	bool follows_taken;    /* an ancestor met VERDICT_TAKEN, and no ancestor was applied */
	bool follows_rejected; /* an ancestor was rejected, or refused as a whole */
	enum overtaking overtaking;
	struct bytes later_fields; /* what ruling_put_replaced() gave for each descendant */
};

/* What has become of one field. The texts are borrowed from the meeting. */
struct field_ruling {
	struct bytes name;
	struct bytes was; /* the value that the edit's author saw */
	enum {
		FIELD_AGREES,     /* it had the edit's value already */
		FIELD_WRITTEN,    /* it had the value that the author saw */
		FIELD_OVERWRITES, /* it had another, which is to be kept as a conflict */
		FIELD_LOSES,      /* it keeps its value, and the edit's is kept as a conflict */
		FIELD_SUPERSEDED, /* a descendant's author saw the edit's value, and replaced it */
	} outcome;
};

struct ruling {
	enum edit_state state;
	/* Unless it is VERDICT_DONE, nothing changes, and the whole edit is kept as a conflict. */
	enum verdict_kind verdict;
	const char *reason;
	enum {
		EFFECT_NONE,
		EFFECT_CREATES,
		EFFECT_MERGES,
		EFFECT_DELETES,
	} effect;
	bool is_adoption;     /* a change has come ahead of its feature's creation, and makes the
	                         feature */
	struct buffer result; /* the feature afterward; empty for none */
	/* For a deletion, these are the fields that changed unseen, each as FIELD_OVERWRITES. */
	VECTOR(struct field_ruling) fields;
};

/* False when memory has run out. Owes ruling_free() either way. */
bool merge_rule(struct ruling *ruling, const struct meeting *meeting);
void ruling_free(struct ruling *ruling);

/*
 * How an applied edit overtakes those of its ancestors that have not come yet. Appends the name
 * and the former value of each field that it set, as blobs.
 */
enum overtaking ruling_put_replaced(struct buffer *out, const struct ruling *ruling);

/*
 * Appends a stored feature as a gateway would write it in an edit. An import may spell the same
 * value in another way, and that must not pass for a change.
 */
void feature_normalize(struct buffer *out, struct bytes feature);

/* Whether no field differs. Either may be empty, for no feature. */
bool features_agree(struct bytes one, struct bytes other);
