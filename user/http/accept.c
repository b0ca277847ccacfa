#include "http/accept.h"

#include <strings.h>

#include "base/text.h"

/* How the header starts that Java's HttpURLConnection sends when a program sets none. */
#define JAVA_DEFAULT "text/html, image/gif, image/jpeg,"

static bool ends_with(struct bytes text, const char *end)
{
	size_t size = strlen(end);

	return text.size >= size &&
	       !strncasecmp((const char *)text.data + text.size - size, end, size);
}

static bool is(struct bytes text, const char *word)
{
	return text.size == strlen(word) && ends_with(text, word);
}

/* The q among a media range's parameters. One that is absent or malformed is 1. */
static double weight_of(struct bytes parameters)
{
	while (parameters.size) {
		struct bytes value = bytes_split(&parameters, ';');
		double weight;

		if (is(bytes_trim(bytes_split(&value, '=')), "q") &&
		    parse_number(bytes_trim(value), &weight))
			return MAX(0, MIN(weight, 1));
	}
	return 1;
}

bool accept_prefers_html(struct bytes header)
{
	/* Negative until a range names it. The most specific range that covers JSON counts. */
	double html = 0, json = -1, application = -1, anything = 0;

	if (header.size < strlen("text/html") || bytes_skip(&header, LITERAL(JAVA_DEFAULT)))
		return false;
	while (header.size) {
		struct bytes parameters = bytes_split(&header, ',');
		struct bytes type = bytes_trim(bytes_split(&parameters, ';'));
		double weight = weight_of(parameters);

		if (is(type, "text/html"))
			html = weight;
		else if (ends_with(type, "json"))
			json = MAX(json, weight);
		else if (is(type, "application/*"))
			application = weight;
		else if (is(type, "*/*"))
			anything = weight;
	}
	return html > (json >= 0 ? json : application >= 0 ? application : anything);
}
