#include "http/html.h"

#include "base/text.h"

/* HTML_HEADERS has the SHA-256 of this, in base64, and must change with it. */
#define STYLE                                                                                      \
	":root{color-scheme:light dark}"                                                           \
	"body{font:1rem/1.5 system-ui,sans-serif;max-width:60rem;margin:auto;padding:1rem;"        \
	"display:flex;flex-direction:column}"                                                      \
	"h1,h2,p,li,dt,dd,code{overflow-wrap:anywhere;unicode-bidi:plaintext}"                     \
	"h1{order:-2;margin:.5rem 0}h2{font-size:1.1rem;margin:1.5rem 0 .5rem}p{margin:.5rem 0}"   \
	"nav{order:-3}nav a,.links a{display:inline-block;padding:.6rem 1rem .6rem 0}"             \
	"[rel=next],[rel=items],[rel=data]{font-weight:bold}"                                      \
	".notice{order:-1;padding:.75rem;border-left:.3rem solid #d80;background:#d802}"           \
	"section{border-bottom:1px solid #8886;padding-bottom:.5rem}summary{padding:.6rem 0}"      \
	"dl{display:grid;grid-template-columns:min(38%,14rem) 1fr;gap:.2rem 1rem;margin:0}"        \
	"dt{opacity:.7}dd{margin:0;white-space:pre-wrap}"                                          \
	"table{border-collapse:collapse;display:block;overflow-x:auto;margin:.5rem 0}"             \
	"th,td{border-bottom:1px solid #8886;padding:.2rem 1rem .2rem 0;text-align:left;"          \
	"vertical-align:top}"

void html_begin(struct buffer *out, struct bytes title)
{
	put_text(out, "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">"
	              "<meta name=\"viewport\" content=\"width=device-width,initial-scale=1\">");
	html_element(out, "title", title);
	put_text(out, "<style>" STYLE "</style></head>\n<body>");
	html_element(out, "h1", title);
}

void html_end(struct buffer *out)
{
	put_text(out, "</body></html>\n");
}

void html_open(struct buffer *out, const char *element)
{
	put_u8(out, '<');
	put_text(out, element);
	put_u8(out, '>');
}

void html_close(struct buffer *out, const char *element)
{
	put_text(out, "</");
	put_text(out, element);
	put_u8(out, '>');
}

void html_text(struct buffer *out, struct bytes text)
{
	while (text.size) {
		size_t size = utf8_length(text);
		uint8_t c = text.data[0];

		if (!size || c == 0x7f || (c < ' ' && c != '\t' && c != '\n' && c != '\r'))
			put_text(out, "\xef\xbf\xbd");
		else if (c == '&' || c == '<' || c == '>' || c == '"' || c == '\'')
			put_format(out, "&#%d;", c);
		else
			put_bytes(out, BYTES(text.data, size));
		size = MAX(size, 1);
		text = BYTES(text.data + size, text.size - size);
	}
}

void html_element(struct buffer *out, const char *element, struct bytes text)
{
	html_open(out, element);
	html_text(out, text);
	html_close(out, element);
}

void html_link(struct buffer *out, struct bytes base, struct bytes path, struct bytes text)
{
	struct bytes rest = base;

	if (!bytes_skip(&rest, LITERAL("http://")) && !bytes_skip(&rest, LITERAL("https://"))) {
		html_text(out, text);
		return;
	}
	put_text(out, "<a href=\"");
	html_text(out, base);
	html_text(out, path);
	put_text(out, "\">");
	html_text(out, text);
	html_close(out, "a");
}

void html_open_table(struct buffer *out, const char *headings)
{
	put_text(out, "\n<table><tr>");
	for (struct bytes rest = bytes_of(headings); rest.size;)
		html_element(out, "th", bytes_split(&rest, ','));
	html_close(out, "tr");
}
