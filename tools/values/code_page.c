#include "values/code_page.h"

#include <ctype.h>
#include <iconv.h>

#include "base/text.h"

enum {
	SAMPLE_BYTES = 4096,
	RUN_MAX_BYTES = 6, /* three accented letters in a row, as UTF-8 */
};

struct code_page {
	const char *name;
	bool is_latin;      /* so its letters stand next to ASCII ones */
	unsigned weight;    /* of each letter: how many bytes it takes */
	const char *common; /* its languages' frequent letters */
};

/* Of equals, the first wins. */
static const struct code_page pages[] = {
	{ "CP1252", true, 1, "àáâãäåæçèéêëíîïñóôõöøùúüßœšžÀÁÄÅÇÉÎÑÓÖØÚÜŠ’" },
	{ "CP1250", true, 1, "áäâăąćčďéęěíîłńňóöőřśšşţťúůüűýźżžČŁŘŚŠŻŽ" },
	{ "CP1254", true, 1, "âçğıöşüÇİÖŞÜ" },
	{ "CP1257", true, 1, "āąäčēėęģīįķļņõöšūųüžŠŽ" },
	{ "CP850", true, 1, "àáâãäåçèéêíñóôöúüßÉÖÜ" },
	{ "MACINTOSH", true, 1, "àáâãäåçèéêíñóôöúüßÉÖÜ" },
	{ "CP1251", false, 1, "оеаинтсрвлкмдпуяызіьцКСПМВ" },
	{ "CP1256", false, 1, "اليمونرتبةعدسهفكقحئش" },
	{ "CP1253", false, 1, "αοιετσνηυρπκμλςάέίόήγδΑΠΚ" },
	{ "CP1255", false, 1, "יוהלארתבמשנעםד" },
	{ "KOI8-U", false, 1, "оеаинтсрвлкмдпуяызіьцКСПМВ" },
	{ "CP866", false, 1, "оеаинтсрвлкмдпуяызьцКСПМВ" },
	{ "CP874", false, 1, "านรอกเงมยลวดทสตะ่้ัีิบ" },
	{ "GB18030", false, 2,
	  "的一中大市县区村镇省山水河东西南北名称学校路地人国井站院经纬度京海" },
	{ "BIG5", false, 2, "的一中大市縣區村鎮山水河東西南北名稱學校路地人國井站院經緯度台" },
	{ "CP932", false, 2,
	  "のいんしかーンスルト市町村区県山川田東西南北名前学校駅井戸緯経度京大" },
	{ "CP949", false, 2, "이다의시군구동리면도산서울부대학교역름명위경우물" },
};

/* Whether the character at `at` is among a few that touch an ASCII letter, unlike the ³ of m³. */
static bool in_latin_word(const char *start, const char *at, const char *end)
{
	const char *first = at, *after = at;

	while (first > start && (uint8_t)first[-1] >= 0x80 && at - first <= RUN_MAX_BYTES)
		first--;
	while (after < end && (uint8_t)*after >= 0x80 && after - at <= RUN_MAX_BYTES)
		after++;
	return after - first <= RUN_MAX_BYTES &&
	       ((first > start && isalpha((uint8_t)first[-1]) && first[-1] != 'm') ||
	        (after < end && isalpha((uint8_t)*after)));
}

static unsigned score(const struct code_page *page, struct bytes sample)
{
	iconv_t decoder = iconv_open("UTF-8", page->name);
	char text[SAMPLE_BYTES * 3], *in = (char *)sample.data, *end = text;
	size_t left = sample.size, room = sizeof(text), size;
	unsigned total = 0;

	if ((intptr_t)decoder == -1)
		return 0;
	iconv(decoder, &in, &left, &end, &room);
	iconv_close(decoder);
	/* Only the last character may be cut short. */
	if (left > (sample.size == SAMPLE_BYTES ? 3 : 0))
		return 0;
	for (const char *at = text; at < end; at += size) {
		size = MAX(utf8_length(BYTES(at, (size_t)(end - at))), 1);
		if (size > 1 && in_latin_word(text, at, end) == page->is_latin &&
		    memmem(page->common, strlen(page->common), at, size))
			total += page->weight;
	}
	return total;
}

const char *code_page_guess(struct bytes text)
{
	const struct code_page *best = pages;
	unsigned most = 0;
	size_t start = 0;

	while (start < text.size && text.data[start] < 0x80)
		start++;
	start -= start > 0;
	text = BYTES(text.data + start, MIN(text.size - start, SAMPLE_BYTES));
	for (const struct code_page *page = pages; page < pages + ARRAY_SIZE(pages); page++) {
		unsigned points = score(page, text);

		/* A lone ° or µ is a letter in some other code page. */
		if (points > most && (page == pages || page->is_latin || points > 2)) {
			most = points;
			best = page;
		}
	}
	return best == pages ? NULL : best->name;
}
