#include "indexes/definition.h"

#include "base/json_scan.h"
#include "tree/feature.h"

/* The first byte. One below KEY_FORMS is a form, and the field's name follows. */
enum {
	OF_WORDS = 'W',
	OF_ORDER = 'O', /* then a fingerprint of the fields' types, and `sortby` */
	ORDER_PREFIX_BYTES = 1 + 8,
};

void definition_put_hint(struct buffer *out, const struct hint *hint)
{
	put_u8(out, hint->kind == HINT_WORD ? OF_WORDS : (uint8_t)hint->form);
	if (hint->kind == HINT_RANGE)
		put_bytes(out, hint->field);
}

/* Sort keys depend on which fields are times, and on whether "id" names a field. */
void definition_put_order(struct buffer *out, struct bytes sortby,
                          const struct description *description)
{
	uint64_t fingerprint = 0;

	vector_for_each(field, &description->fields) {
		bool is_time = field->type == FIELD_DATE || field->type == FIELD_DATE_TIME;

		if (is_time || bytes_equal(field->name, LITERAL("id")))
			fingerprint += feature_fingerprint(field->name) + is_time;
	}
	put_u8(out, OF_ORDER);
	put_u64(out, fingerprint);
	put_bytes(out, sortby);
}

bool definition_is_order(struct bytes definition)
{
	return definition.size > ORDER_PREFIX_BYTES && definition.data[0] == OF_ORDER;
}

static struct bytes subject_of(struct bytes definition)
{
	size_t prefix = definition_is_order(definition) ? ORDER_PREFIX_BYTES : 1;

	return BYTES(definition.data + prefix, definition.size - prefix);
}

void definition_describe(struct buffer *out, struct bytes definition)
{
	if (definition.data[0] == OF_WORDS)
		put_text(out, "words");
	else if (definition_is_order(definition))
		put_text(out, "the order ");
	else
		put_text(out, definition.size > 1 ? "the field " : "ids");
	put_bytes(out, subject_of(definition));
}

static bool take_word(struct word_visitor *words, struct bytes word)
{
	struct keyer *keyer = container_of(words, struct keyer, words);

	keyer->take(keyer, word);
	return false;
}

bool keyer_begin(struct keyer *keyer, struct bytes definition,
                 const struct description *description)
{
	struct filter_error error;

	keyer->definition = definition;
	keyer->words.word = take_word;
	if (!definition_is_order(definition))
		return definition.size &&
		       (definition.data[0] < KEY_FORMS || definition.data[0] == OF_WORDS);
	definition_put_order(&keyer->scratch, subject_of(definition), description);
	if (bytes_equal(buffer_bytes(&keyer->scratch), definition))
		keyer->sorting = sorting_parse(subject_of(definition), description, &error);
	return keyer->sorting;
}

static void visit_value(struct keyer *keyer, struct bytes json)
{
	struct hint_key key;

	if (hint_key_of(&key, json, (enum key_form)keyer->definition.data[0], &keyer->scratch))
		keyer->take(keyer, hint_key_bytes(&key));
}

bool keyer_visit(struct keyer *keyer, struct bytes feature)
{
	struct bytes field = subject_of(keyer->definition), name, json;

	buffer_clear(&keyer->scratch);
	if (keyer->sorting) {
		sorting_put_key(keyer->sorting, feature, &keyer->scratch);
		keyer->take(keyer, buffer_bytes(&keyer->scratch));
	} else if (keyer->definition.data[0] == OF_WORDS) {
		words_of_feature(&keyer->words, feature);
	} else if (!field.size) {
		visit_value(keyer, feature_id(feature));
	} else {
		for (struct bytes rest = feature_properties(feature);
		     !keyer->scratch.failed && json_next_member(&rest, &name, &json);)
			if (bytes_equal(name, field))
				visit_value(keyer, json);
	}
	return !keyer->scratch.failed && !keyer->words.failed;
}

void keyer_free(struct keyer *keyer)
{
	sorting_free(keyer->sorting);
	word_visitor_free(&keyer->words);
	buffer_free(&keyer->scratch);
	*keyer = (struct keyer){ 0 };
}
