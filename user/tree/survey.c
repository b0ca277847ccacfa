/*
 * Clients take field names and types from the first page of ten. So the samples, which lead that
 * page, are chosen to show every kind of value that each field has.
 */
#include "tree/survey.h"

#include <ctype.h>

#include "base/datetime.h"
#include "base/json_scan.h"
#include "tree/feature.h"

enum {
	FIRST_PAGE = PAGE_DEFAULT_FEATURES,
	MAX_CANDIDATES = 1024,
	SAMPLE_MAX_BYTES = 48 * KIB,
	SAMPLES_MAX_BYTES = DESCRIPTION_MAX_BYTES / 2,
	NAMES_MAX_BYTES = DESCRIPTION_MAX_BYTES / 4,
	GEOMETRY_FIELD = DESCRIPTION_MAX_FIELDS,

	/* Kinds of value beyond one bit for each enum field_type */
	KIND_NULL = 1 << 14,
	KIND_WIDE_INTEGER = 1 << 15,
};

/* In `pattern`, a 0 stands for any digit. */
static bool starts_like(struct bytes text, const char *pattern)
{
	for (size_t i = 0; pattern[i]; i++)
		if (i == text.size || (pattern[i] == '0' ? !isdigit(text.data[i])
		                                         : text.data[i] != (uint8_t)pattern[i]))
			return false;
	return true;
}

static uint16_t kind_of(struct bytes value)
{
	switch (value.data[0]) {
	case 'n':
		return KIND_NULL;
	case 't':
	case 'f':
		return BIT(FIELD_BOOLEAN);
	case '[':
		return BIT(FIELD_ARRAY);
	case '{':
		return BIT(FIELD_OBJECT);
	case '"':
		if (starts_like(value, "\"0000-00-00\""))
			return BIT(FIELD_DATE);
		return starts_like(value, "\"0000-00-00T00:00:00") ? BIT(FIELD_DATE_TIME)
		                                                   : BIT(FIELD_STRING);
	default:
		for (size_t i = 1; i < value.size; i++)
			if (!isdigit(value.data[i]))
				return BIT(FIELD_NUMBER);
		return value.size > NARROW_INTEGER_MAX_DIGITS ? KIND_WIDE_INTEGER
		                                              : BIT(FIELD_INTEGER);
	}
}

static enum field_type type_of(uint16_t seen)
{
	const uint32_t texts = BIT(FIELD_STRING) | BIT(FIELD_DATE) | BIT(FIELD_DATE_TIME);
	uint32_t kinds = seen & ~(uint32_t)(KIND_NULL | KIND_WIDE_INTEGER);

	if (seen & KIND_WIDE_INTEGER)
		kinds |= BIT(FIELD_INTEGER);
	if (__builtin_popcount(kinds) == 1)
		return (enum field_type)__builtin_ctz(kinds);
	if (kinds == (BIT(FIELD_INTEGER) | BIT(FIELD_NUMBER)))
		return FIELD_NUMBER;
	return kinds && !(kinds & ~texts) ? FIELD_STRING : FIELD_ANY;
}

/* Rows mostly give their fields in one order, so the search starts after the last one found. */
static struct surveyed_field *field_named(struct survey *survey, struct bytes name)
{
	struct surveyed_field added = { .sees_all_times = true };

	for (size_t i = 0; i < survey->fields.count; i++) {
		size_t at = (survey->next_field + i) % survey->fields.count;

		if (bytes_equal(buffer_bytes(&survey->fields.at[at].name), name)) {
			survey->next_field = at + 1;
			return &survey->fields.at[at];
		}
	}
	if (survey->takes_no_new_fields)
		return NULL;
	if (survey->fields.count < DESCRIPTION_MAX_FIELDS &&
	    survey->name_bytes + name.size <= NAMES_MAX_BYTES) {
		put_bytes(&added.name, name);
		survey->name_bytes += name.size;
		if (!added.name.failed && vector_push(&survey->fields, added))
			return &survey->fields.at[survey->fields.count - 1];
	}
	buffer_free(&added.name);
	survey->too_many_fields = true;
	return NULL;
}

/* `value` is a JSON string. A date lasts until its day's last second. */
static void widen_span(struct time_span *span, struct bytes value)
{
	struct instant instant;

	if (!instant_parse(&instant, BYTES(value.data + 1, value.size - 2)))
		return;
	span->first_us = span->last_us ? MIN(span->first_us, instant.us) : instant.us;
	span->last_us = MAX(span->last_us,
	                    instant.us + (instant.is_date ? DAY_US - (int64_t)SECOND_US : 0));
}

void survey_property(struct survey *survey, struct bytes name, struct bytes value)
{
	struct surveyed_field *field = field_named(survey, name);
	struct trait trait;

	if (!field)
		return;
	trait = (struct trait){ (uint16_t)(field - survey->fields.at), kind_of(value) };
	field->kinds |= trait.kind;
	if (value.data[0] == '"' && value.size > 2)
		widen_span(&field->span, value);
	survey->too_many_fields |= !vector_push(&survey->traits, trait);
}

/* How many of the traits `shown` lacks. A null counts only for a field that is not shown at all. */
static size_t count_novel(const struct trait *traits, size_t count, const uint16_t *shown)
{
	size_t novel = 0;

	for (size_t i = 0; i < count; i++) {
		const struct trait *trait = &traits[i];

		novel += trait->kind == KIND_NULL ? !shown[trait->field]
		                                  : (trait->kind & ~shown[trait->field]) != 0;
	}
	return novel;
}

static void show(const struct candidate *candidate, uint16_t *shown)
{
	vector_for_each(trait, &candidate->traits)
		shown[trait->field] |= trait->kind;
}

void survey_feature(struct survey *survey, uint32_t id, struct bytes feature)
{
	struct trait geometry = { GEOMETRY_FIELD, geometry_kind_of(feature_geometry(feature)) };
	struct candidate *candidate;

	survey->geometry_kinds |= (uint8_t)geometry.kind;
	if (vector_push(&survey->traits, geometry) && feature.size <= SAMPLE_MAX_BYTES &&
	    survey->candidates.count < MAX_CANDIDATES &&
	    (survey->candidates.count < 2 * FIRST_PAGE ||
	     count_novel(survey->traits.at, survey->traits.count, survey->sampled)) &&
	    vector_push(&survey->candidates, (struct candidate){ .id = id })) {
		candidate = &survey->candidates.at[survey->candidates.count - 1];
		put_bytes(&candidate->text, feature);
		vector_for_each(trait, &survey->traits)
			candidate->text.failed |= !vector_push(&candidate->traits, *trait);
		show(candidate, survey->sampled);
	}
	survey->traits.count = 0;
}

static void survey_properties(struct survey *survey, struct bytes feature)
{
	struct bytes rest = feature_properties(feature), name, value;
	struct buffer scratch = { 0 };

	while (json_next_member(&rest, &name, &value))
		survey_property(survey, json_unquote(name, &scratch), value);
	buffer_free(&scratch);
}

void survey_stored(struct survey *survey, uint32_t id, struct bytes feature)
{
	survey_properties(survey, feature);
	survey_feature(survey, id, feature);
}

void survey_keep_rules(struct survey *survey, const struct description *earlier)
{
	survey->rules = earlier->rules;
	put_bytes(&survey->time_field, earlier->time_field);
	for (size_t i = 0; i < earlier->rules.declared_fields; i++) {
		const struct field *declared = &earlier->fields.at[i];
		struct surveyed_field *field = field_named(survey, declared->name);

		if (field) {
			field->declared_type = declared->type;
			put_bytes(&field->choices, declared->choices);
		}
		survey->lost_rules |= !field || field->choices.failed || survey->fields.count <= i;
	}
}

void survey_resume(struct survey *survey, const struct description *earlier)
{
	const struct field *time_field = description_time_field(earlier);

	survey_keep_rules(survey, earlier);
	survey->geometry_kinds = earlier->geometry_kinds;
	vector_for_each(field, &earlier->fields)
		field_named(survey, field->name);
	/* A write may give null for a field that does not exist, which must not create it. */
	survey->takes_no_new_fields = earlier->rules.declared_fields;
	vector_for_each(sample, &earlier->samples)
		survey_properties(survey, sample->text);
	survey->traits.count = 0;
	vector_for_each(field, &earlier->fields) {
		struct surveyed_field *surveyed = field_named(survey, field->name);

		/* A field that has only been null has no type yet; a mixed one stays so. */
		if (surveyed && (field->type != FIELD_ANY || surveyed->kinds & ~KIND_NULL))
			surveyed->kinds |= (uint16_t)BIT(field->type);
		if (surveyed && field == time_field && earlier->time_span.last_us)
			surveyed->span = earlier->time_span;
		else if (surveyed && earlier->count)
			surveyed->sees_all_times = false;
	}
}

/* The one that shows the most that is new, and of equals the earliest; NULL if none fits. */
static struct candidate *best_candidate(struct survey *survey, const uint16_t *shown, size_t room,
                                        size_t *most_novel)
{
	struct candidate *best = NULL;

	vector_for_each(candidate, &survey->candidates) {
		size_t novel = count_novel(candidate->traits.at, candidate->traits.count, shown);

		if (!candidate->chosen && !candidate->text.failed && candidate->text.size <= room &&
		    (!best || novel > *most_novel)) {
			best = candidate;
			*most_novel = novel;
		}
	}
	return best;
}

static int by_id(const void *a, const void *b)
{
	return COMPARE(((const struct sample *)a)->id, ((const struct sample *)b)->id);
}

static struct time_span time_span_of(const struct survey *survey,
                                     const struct description *description)
{
	const struct field *field = description_time_field(description);
	const struct surveyed_field *surveyed =
		field ? &survey->fields.at[field - description->fields.at] : NULL;

	return surveyed && surveyed->sees_all_times ? surveyed->span : (struct time_span){ 0 };
}

bool survey_describe(struct survey *survey, struct description *description)
{
	uint16_t shown[DESCRIPTION_MAX_FIELDS + 1] = { 0 };
	size_t room = SAMPLES_MAX_BYTES, novel = 0;
	struct candidate *next;

	*description = (struct description){ .geometry_kinds = survey->geometry_kinds,
		                             .rules = survey->rules,
		                             .time_field = buffer_bytes(&survey->time_field) };
	if (survey->lost_rules || survey->time_field.failed)
		return false;
	vector_for_each(field, &survey->fields)
		if (!vector_push(&description->fields,
		                 (struct field){ buffer_bytes(&field->name),
		                                 field->declared_type ?: type_of(field->kinds),
		                                 buffer_bytes(&field->choices) }))
			return false;
	description->time_span = time_span_of(survey, description);
	while (description->samples.count < DESCRIPTION_MAX_SAMPLES &&
	       (next = best_candidate(survey, shown, room, &novel)) &&
	       (novel || description->samples.count < FIRST_PAGE)) {
		if (!vector_push(&description->samples,
		                 (struct sample){ next->id, buffer_bytes(&next->text) }))
			return false;
		next->chosen = true;
		room -= next->text.size;
		show(next, shown);
	}
	if (description->samples.count)
		qsort(description->samples.at, MIN(description->samples.count, FIRST_PAGE),
		      sizeof(struct sample), by_id);
	return true;
}

void survey_free(struct survey *survey)
{
	vector_for_each(field, &survey->fields) {
		buffer_free(&field->name);
		buffer_free(&field->choices);
	}
	vector_for_each(candidate, &survey->candidates) {
		buffer_free(&candidate->text);
		vector_free(&candidate->traits);
	}
	buffer_free(&survey->time_field);
	vector_free(&survey->fields);
	vector_free(&survey->candidates);
	vector_free(&survey->traits);
}
