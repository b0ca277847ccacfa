/* Tests a feature against a filter's hints, as an index would. The fuzzer uses it too. */
#pragma once

#include "base/json_scan.h"
#include "filter/hints.h"
#include "filter/words.h"
#include "geo/window.h"
#include "tree/feature.h"

struct word_check {
	struct word_visitor visitor;
	const struct hint *hint;
};

static inline bool is_in_range(const struct hint *hint, struct bytes key)
{
	return bytes_compare(hint_key_bytes(&hint->low), key) <= 0 &&
	       bytes_compare(key, hint_key_bytes(&hint->high)) <= 0;
}

static inline bool check_word(struct word_visitor *visitor, struct bytes word)
{
	return is_in_range(container_of(visitor, struct word_check, visitor)->hint, word);
}

static inline bool range_holds(const struct hint *hint, struct bytes feature)
{
	struct bytes rest = feature_properties(feature), name, json = feature_id(feature);
	struct buffer scratch = { 0 };
	bool found = !hint->field.size;
	struct hint_key key;

	while (!found && json_next_member(&rest, &name, &json))
		found = bytes_equal(name, hint->field);
	found = found && hint_key_of(&key, json, hint->form, &scratch) &&
	        is_in_range(hint, hint_key_bytes(&key));
	buffer_free(&scratch);
	return found;
}

static inline bool hint_holds(const struct hint *hint, struct bytes feature)
{
	struct word_check check = { { check_word }, hint };
	struct window window;
	bool holds;

	if (!hint)
		return true;
	switch (hint->kind) {
	case HINT_RANGE:
		return range_holds(hint, feature);
	case HINT_WORD:
		holds = words_of_feature(&check.visitor, feature);
		word_visitor_free(&check.visitor);
		return holds;
	case HINT_BOX:
		window_init(&window, hint->box);
		return window_meets_shape(&window, feature_geometry(feature));
	default:
		for (const struct hint *part = hint->parts; part; part = part->next)
			if (hint_holds(part, feature) == (hint->kind == HINT_ANY))
				return hint->kind == HINT_ANY;
		return hint->kind == HINT_ALL;
	}
}
