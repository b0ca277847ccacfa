#include "coordinates/words.h"

#include <ctype.h>
#include <utf8proc.h>

enum {
	MAX_TEXT_BYTES = 200
};

/* Returns how many bytes the first character has. `*letter` is 0 if it is not a letter. */
static size_t read_letter(struct bytes text, utf8proc_int32_t *letter)
{
	utf8proc_int32_t parts[8];
	utf8proc_ssize_t size;
	utf8proc_category_t category;
	int unused = 0;

	if (text.data[0] < 0x80) {
		*letter = isalpha(text.data[0]) ? text.data[0] | 0x20 : 0;
		return 1;
	}
	size = utf8proc_iterate(text.data, (utf8proc_ssize_t)text.size, letter);
	category = size > 0 ? utf8proc_category(*letter) : UTF8PROC_CATEGORY_CN;
	/* The ordinal sign is a letter to Unicode, but people type it for degrees. */
	if (category < UTF8PROC_CATEGORY_LU || category > UTF8PROC_CATEGORY_MC || *letter == 0xba)
		*letter = 0;
	else if (utf8proc_decompose_char(*letter, parts, ARRAY_SIZE(parts),
	                                 UTF8PROC_DECOMPOSE | UTF8PROC_CASEFOLD, &unused) > 0)
		*letter = parts[0] < 0x80 ? parts[0] : utf8proc_tolower(*letter);
	return size > 0 ? (size_t)size : 1;
}

struct words words_of(struct bytes text)
{
	struct words words = { " " };
	size_t at = text.size > MAX_TEXT_BYTES ? text.size - MAX_TEXT_BYTES : 0, size = 1;

	while (at < text.size && size < sizeof(words.text) - 8) {
		bool in_word = words.text[size - 1] != ' ';
		utf8proc_int32_t letter;

		/* The s of "well's" is not a word. */
		if (in_word && text.size - at > 1 && !memcmp(text.data + at, "'s", 2))
			at++;
		at += read_letter(BYTES(text.data + at, text.size - at), &letter);
		if (in_word &&
		    (!letter || (letter < 0x80) != ((uint8_t)words.text[size - 1] < 0x80)))
			words.text[size++] = ' ';
		if (letter)
			size += (size_t)utf8proc_encode_char(letter, (uint8_t *)words.text + size);
	}
	if (words.text[size - 1] != ' ')
		words.text[size] = ' ';
	return words;
}

struct bytes words_next(const char **rest)
{
	const char *start = *rest + (**rest == ' ');

	*rest = strchrnul(start, ' ');
	return BYTES((const uint8_t *)start, (size_t)(*rest - start));
}

bool word_is_among(struct bytes word, const char *list)
{
	char padded[48] = " ";

	if (word.size > sizeof(padded) - 3)
		return false;
	memcpy(padded + 1, word.data, word.size);
	padded[word.size + 1] = ' ';
	return strstr(list, padded);
}

unsigned words_count(const struct words *words, const char *list)
{
	const char *rest = words->text;
	unsigned count = 0;

	for (struct bytes word = words_next(&rest); word.size; word = words_next(&rest))
		count += word_is_among(word, list);
	return count;
}

struct words words_without(const struct words *words, const char *list)
{
	struct words kept = { " " };
	const char *rest = words->text;
	size_t size = 1;

	for (struct bytes word = words_next(&rest); word.size; word = words_next(&rest)) {
		if (word_is_among(word, list))
			continue;
		memcpy(kept.text + size, word.data, word.size);
		size += word.size;
		kept.text[size++] = ' ';
	}
	return kept;
}

bool words_only(const struct words *words, const char *list)
{
	const char *rest = words->text;

	for (struct bytes word = words_next(&rest); word.size; word = words_next(&rest))
		if (!word_is_among(word, list))
			return false;
	return !words_are_none(words);
}
