/*
 * Writes HTML pages that need no script and fetch nothing. Elements' names are the caller's own
 * constants; all text and URLs are escaped here.
 */
#pragma once

#include "base/buffer.h"

/* Headers for such a page. Should markup ever get into it, that could neither run nor fetch. */
#define HTML_HEADERS                                                                               \
	"Content-Security-Policy: default-src 'none'; base-uri 'none'; form-action 'none'; "       \
	"style-src 'sha256-MeSYD/7zIVkRhrAzzLjS1SjO7L2ujKuqiL5SJ82urSc='\r\n"                      \
	"X-Content-Type-Options: nosniff\r\n"

/* All that precedes a page's content, with the title as its heading too. */
void html_begin(struct buffer *out, struct bytes title);
void html_end(struct buffer *out);

void html_open(struct buffer *out, const char *element);
void html_close(struct buffer *out, const char *element);

/* Safe between tags and in a quoted attribute. Control characters and stray bytes become U+FFFD. */
void html_text(struct buffer *out, struct bytes text);
/* An element that holds only text. */
void html_element(struct buffer *out, const char *element, struct bytes text);
/* A link to `base` followed by `path`. Unless that is an http or https URL, only the text. */
void html_link(struct buffer *out, struct bytes base, struct bytes path, struct bytes text);
/* Opens a table, and writes its row of headings, which are given between commas. */
void html_open_table(struct buffer *out, const char *headings);
