#include "filter/words.h"

#include <utf8proc.h>

#include "base/datetime.h"
#include "base/json_scan.h"
#include "tree/feature.h"

enum {
	MAX_EXPANSION = 32, /* Unicode's longest decomposition has 18 characters */
	STRAY_BYTE = -1,
};

struct span {
	int32_t first, last;
};

/* Tables of these are in order of `from`, which is in lower case. */
struct variant {
	int32_t from;
	const char *to;
};

/* Letters with a stroke or a hook, which Unicode does not decompose. */
static const struct variant marked_letters[] = {
	{ U'ð', "d" }, { U'ø', "o" }, { U'đ', "d" }, { U'ħ', "h" }, { U'ı', "i" }, { U'ł', "l" },
	{ U'ŧ', "t" }, { U'ƀ', "b" }, { U'ƙ', "k" }, { U'ƴ', "y" }, { U'ǥ', "g" }, { U'ɓ', "b" },
	{ U'ɖ', "d" }, { U'ɗ', "d" }, { U'ɨ', "i" }, { U'ɲ', "n" }, { U'ʉ', "u" }, { U'ґ', "г" },
};

/* What people type for a character that their keyboard lacks, or that has two spellings. */
static const struct variant spellings[] = {
	{ '`', "'" },         { U'æ', "ae" },       { U'þ', "th" },       { U'ŋ', "n" },
	{ U'œ', "oe" },       { U'ɔ', "o" },        { U'ə', "e" },        { U'ɛ', "e" },
	{ 0x02b9, "'" },      { 0x02bb, "'" },      { 0x02bc, "'" },      { 0x02be, "'" },
	{ 0x02bf, "'" }, /* Hebrew's final forms */
	{ 0x05da, "\u05db" }, { 0x05dd, "\u05de" }, { 0x05df, "\u05e0" }, { 0x05e3, "\u05e4" },
	{ 0x05e5, "\u05e6" }, /* Arabic: teh marbuta, tatweel, alef maksura, wasla, Persian kaf, yeh
	                       */
	{ 0x0629, "\u0647" }, { 0x0640, "" },       { 0x0649, "\u064a" }, { 0x0671, "\u0627" },
	{ 0x06a9, "\u0643" }, { 0x06cc, "\u064a" }, { 0x2018, "'" },      { 0x2019, "'" },
};

static bool is_in(int32_t c, const struct span *spans, size_t count)
{
	for (size_t i = 0; i < count && c >= spans[i].first; i++)
		if (c <= spans[i].last)
			return true;
	return false;
}

static const char *variant_of(int32_t c, const struct variant *variants, size_t count)
{
	for (size_t i = 0; i < count && c >= variants[i].from; i++)
		if (c == variants[i].from)
			return variants[i].to;
	return NULL;
}

/*
 * Marks that writers leave out. The vowel signs of Indic scripts and the voicing marks of kana are
 * not among them. Nor is the Greek iota below, U+0345, which case folding turns into a letter.
 */
static bool is_accent(int32_t c)
{
	static const struct span accents[] = {
		{ 0x0300, 0x0344 }, { 0x0346, 0x036f }, { 0x0483, 0x07ff },
		{ 0x1ab0, 0x1aff }, { 0x1dc0, 0x1dff }, { 0xfe20, 0xfe2f },
	};

	return is_in(c, accents, ARRAY_SIZE(accents)) &&
	       utf8proc_category(c) == UTF8PROC_CATEGORY_MN;
}

/* Takes a character off `text`, which is not empty. */
static int32_t take_character(struct bytes *text)
{
	int32_t c = text->data[0];
	utf8proc_ssize_t length =
		c < 0x80 ? 1
			 : utf8proc_iterate(text->data, (utf8proc_ssize_t)MIN(text->size, 4), &c);
	size_t taken = length > 0 ? (size_t)length : 1;

	*text = BYTES(text->data + taken, text->size - taken);
	return length > 0 ? c : STRAY_BYTE;
}

static void put_character(struct buffer *out, int32_t c)
{
	uint8_t *room = buffer_room(out, 4);

	if (room)
		out->size += (size_t)utf8proc_encode_char(c, room);
}

static size_t expand(int32_t c, int32_t parts[MAX_EXPANSION], utf8proc_option_t options)
{
	int state = 0;
	utf8proc_ssize_t count = utf8proc_decompose_char(c, parts, MAX_EXPANSION, options, &state);

	return count < 0 || count > MAX_EXPANSION ? 0 : (size_t)count;
}

/* A character with no accent stays whole, so that _ in a pattern still matches it. */
static void put_unaccented(struct buffer *out, int32_t c)
{
	int32_t parts[MAX_EXPANSION];
	size_t count = expand(c, parts, UTF8PROC_DECOMPOSE);

	if (count > 1 && !is_accent(parts[1]) && !is_accent(parts[count - 1])) {
		put_character(out, c);
		return;
	}
	for (size_t i = 0; i < count; i++) {
		int32_t lower = utf8proc_tolower(parts[i]);
		const char *plain = variant_of(lower, marked_letters, ARRAY_SIZE(marked_letters));

		if (plain && lower != parts[i]) {
			struct bytes letter = bytes_of(plain);

			put_character(out, utf8proc_toupper(take_character(&letter)));
		} else if (plain) {
			put_text(out, plain);
		} else if (!is_accent(parts[i])) {
			put_character(out, parts[i]);
		}
	}
}

static void put_as_typed(struct buffer *out, int32_t c)
{
	const char *plain = variant_of(c, marked_letters, ARRAY_SIZE(marked_letters));

	if (!plain)
		plain = variant_of(c, spellings, ARRAY_SIZE(spellings));
	if (plain)
		put_text(out, plain);
	else if (c >= 0x30a1 && c <= 0x30f6)
		put_character(out, c - 0x60); /* katakana as hiragana */
	else if ((c >= 0x0660 && c <= 0x0669) || (c >= 0x06f0 && c <= 0x06f9))
		put_character(out, '0' + c % 16); /* Arabic and Persian digits */
	else if (!is_accent(c))
		put_character(out, c);
}

static void put_folded_character(struct buffer *out, int32_t c, enum folding folding)
{
	int32_t parts[MAX_EXPANSION];
	size_t count;

	switch (folding) {
	case FOLD_CASE:
		count = expand(c, parts, UTF8PROC_CASEFOLD);
		for (size_t i = 0; i < count; i++)
			put_character(out, parts[i]);
		break;
	case FOLD_SIMPLE_CASE:
		put_character(out, utf8proc_tolower(utf8proc_toupper(c)));
		break;
	case FOLD_ACCENTS:
		put_unaccented(out, c);
		break;
	case FOLD_ALL:
		count = expand(c, parts,
		               UTF8PROC_CASEFOLD | UTF8PROC_DECOMPOSE | UTF8PROC_COMPAT |
		                       UTF8PROC_IGNORE);
		for (size_t i = 0; i < count; i++)
			put_as_typed(out, parts[i]);
		break;
	}
}

void put_folded(struct buffer *out, struct bytes text, enum folding folding)
{
	while (text.size) {
		uint8_t first = text.data[0];
		int32_t c = take_character(&text);

		if (c >= 'A' && c <= 'Z' && folding != FOLD_ACCENTS)
			put_u8(out, (uint8_t)(first - 'A' + 'a'));
		else if (c < 0x80 && c != '`')
			put_u8(out, first);
		else
			put_folded_character(out, c, folding);
	}
}

enum role {
	ROLE_SEPARATOR,
	ROLE_APOSTROPHE,
	ROLE_LETTER,   /* or a digit */
	ROLE_UNSPACED, /* a letter of a script in which a word may start anywhere */
	ROLE_MARK,     /* belongs to the letter before it */
};

static enum role role_of(int32_t c)
{
	/* Thai and Lao, Myanmar, Hangul, Khmer, kana and Han. */
	static const struct span unspaced[] = {
		{ 0x0e00, 0x0eff }, { 0x1000, 0x109f }, { 0x1100, 0x115f },   { 0x1780, 0x17ff },
		{ 0x3005, 0x9fff }, { 0xf900, 0xfaff }, { 0x20000, 0x3ffff },
	};

	if (c < 0x80)
		return (c >= 'a' && c <= 'z') || (c >= '0' && c <= '9') ? ROLE_LETTER
		       : c == '\''                                      ? ROLE_APOSTROPHE
		                                                        : ROLE_SEPARATOR;
	if (c >= 0x1160 && c <= 0x11ff) /* the vowel and the end of a Hangul syllable */
		return ROLE_MARK;
	switch (utf8proc_category_string(c)[0]) {
	case 'M':
		return ROLE_MARK;
	case 'C': /* Not yet assigned, perhaps: most that a later Unicode adds are letters. */
		if (utf8proc_category(c) != UTF8PROC_CATEGORY_CN)
			return ROLE_SEPARATOR;
		break;
	case 'L':
	case 'N':
		break;
	default:
		return ROLE_SEPARATOR;
	}
	return is_in(c, unspaced, ARRAY_SIZE(unspaced)) ? ROLE_UNSPACED : ROLE_LETTER;
}

/* Visits the word that `text` starts with, without its apostrophes. Its first letter has `role`. */
static bool visit_word(struct word_visitor *visitor, struct bytes text, enum role role)
{
	uint8_t word[WORD_MAX_BYTES];
	size_t size = 0;

	for (size_t seen = 0; text.size && seen < (size_t)2 * WORD_MAX_BYTES; seen++) {
		const uint8_t *start = text.data;
		enum role next = role_of(take_character(&text));
		size_t length = (size_t)(text.data - start);

		if (next == ROLE_APOSTROPHE && role == ROLE_LETTER)
			continue;
		if ((next != role && next != ROLE_MARK) || size + length > sizeof(word))
			break;
		memcpy(word + size, start, length);
		size += length;
	}
	return size && visitor->word(visitor, BYTES(word, size));
}

static bool split(struct word_visitor *visitor, struct bytes text, bool with_inner_words)
{
	enum role within = ROLE_SEPARATOR;

	buffer_clear(&visitor->folded);
	put_folded(&visitor->folded, text, FOLD_ALL);
	visitor->failed |= visitor->folded.failed;
	for (struct bytes rest = buffer_bytes(&visitor->folded); rest.size;) {
		struct bytes here = rest;
		enum role role = role_of(take_character(&rest));
		bool starts = role != within || (with_inner_words && role == ROLE_UNSPACED);

		if (role == ROLE_MARK ||
		    (role == ROLE_APOSTROPHE && within == ROLE_LETTER && !with_inner_words))
			continue;
		within = role;
		if (!starts || (role != ROLE_LETTER && role != ROLE_UNSPACED))
			continue;
		if (visit_word(visitor, here, role) ||
		    (with_inner_words && bytes_skip(&here, LITERAL("\u0627\u0644")) &&
		     visit_word(visitor, here, role)))
			return true;
	}
	return false;
}

bool words_of_feature(struct word_visitor *visitor, struct bytes feature)
{
	struct bytes rest = feature_properties(feature), name, json, text;
	struct instant instant;

	while (json_next_member(&rest, &name, &json)) {
		if (json.data[0] != '"')
			continue;
		text = json_unquote(json, &visitor->unquoted);
		visitor->failed |= visitor->unquoted.failed;
		if (!instant_parse(&instant, text) && split(visitor, text, true))
			return true;
	}
	return false;
}

void words_of_query(struct word_visitor *visitor, struct bytes text)
{
	split(visitor, text, false);
}

void word_visitor_free(struct word_visitor *visitor)
{
	buffer_free(&visitor->unquoted);
	buffer_free(&visitor->folded);
}

const char *words_unicode_version(void)
{
	return utf8proc_unicode_version();
}
