/* Learns a layer's description from its features: the fields, their types and a few samples. */
#pragma once

#include "tree/description.h"

struct surveyed_field {
	struct buffer name;
	uint16_t kinds; /* of the values seen */
	/* For a declared field, whose type does not follow its values */
	enum field_type declared_type;
	struct buffer choices;
	struct time_span span; /* of the values that are dates or times */
	bool sees_all_times;   /* false if the span misses the features of an earlier version */
};

/* A field of a feature, and the kind of its value. */
struct trait {
	uint16_t field, kind;
};

struct candidate {
	uint32_t id;
	struct buffer text;
	VECTOR(struct trait) traits;
	bool chosen;
};

/* All zeros to begin with. */
struct survey {
	VECTOR(struct surveyed_field) fields;
	VECTOR(struct candidate) candidates;
	VECTOR(struct trait) traits; /* of the feature being read */
	uint16_t sampled[DESCRIPTION_MAX_FIELDS +
	                 1]; /* kinds that a candidate shows; last, geometry's */
	size_t next_field, name_bytes;
	uint8_t geometry_kinds;
	struct layer_rules rules;
	struct buffer time_field; /* as it was named; or empty */
	bool too_many_fields, takes_no_new_fields;
	bool lost_rules; /* memory ran out, so survey_describe() fails */
};

/* `value` is JSON text. */
void survey_property(struct survey *survey, struct bytes name, struct bytes value);

/* Ends a feature, after its properties. */
void survey_feature(struct survey *survey, uint32_t id, struct bytes feature);

/* Ends a feature that is not to be stored as it is, and so cannot be a sample. */
static inline void survey_skip(struct survey *survey)
{
	survey->traits.count = 0;
}

/* survey_property() and survey_feature(), for a feature that is stored. */
void survey_stored(struct survey *survey, uint32_t id, struct bytes feature);

/* Starts from the rules, declared fields and time field of an earlier description, and nothing
 * else. */
void survey_keep_rules(struct survey *survey, const struct description *earlier);

/* Starts from all of an earlier description, so that no field is lost and no type narrows. */
void survey_resume(struct survey *survey, const struct description *earlier);

/* The description borrows from the survey, and owes description_free(). */
bool survey_describe(struct survey *survey, struct description *description);
void survey_free(struct survey *survey);
