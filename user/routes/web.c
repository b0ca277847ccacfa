/* The map page, whose files are part of the program. The Makefile says where they are. */
#include "api/reply.h"
#include "routes/documents.h"
#include "tree/feature.h"

#define EMBED(name, file)                                                                          \
	__asm__(".pushsection .rodata\n" #name ": .incbin \"" file "\"\n" #name                    \
	        "_end: .popsection");                                                              \
	extern const uint8_t name[] __attribute__((visibility("hidden"))), name##_end[]            \
		__attribute__((visibility("hidden"))) /* NOLINT(bugprone-macro-parentheses) */

EMBED(map_html, "map.html");
EMBED(map_css, "map.css");
EMBED(map_js, "map.js");
EMBED(leaflet_css, "leaflet.css");
EMBED(leaflet_js, "leaflet.min.js");

/* Should a property's markup ever reach the page, it could neither run nor fetch anything. */
#define HEADERS                                                                                    \
	"Content-Security-Policy: default-src 'self'; img-src data:; base-uri 'none'\r\n"          \
	"X-Content-Type-Options: nosniff\r\n"

static const struct {
	const char *path, *type;
	const uint8_t *start, *end;
} files[] = {
	{ "/map", TYPE_HTML, map_html, map_html_end },
	{ "/map/map.css", "text/css", map_css, map_css_end },
	{ "/map/map.js", "text/javascript; charset=utf-8", map_js, map_js_end },
	{ "/map/leaflet.css", "text/css", leaflet_css, leaflet_css_end },
	{ "/map/leaflet.js", "text/javascript; charset=utf-8", leaflet_js, leaflet_js_end },
};

bool document_web(struct session *session)
{
	/* The page's links are relative, so that they hold behind a proxy. */
	if (bytes_equal(session->request.path, LITERAL("/map/"))) {
		reply_end(session, 301, NULL, "Location: ../map\r\n");
		return true;
	}
	for (size_t i = 0; i < ARRAY_SIZE(files); i++) {
		if (!bytes_equal(session->request.path, bytes_of(files[i].path)))
			continue;
		put_bytes(&session->body, BYTES(files[i].start, (uintptr_t)files[i].end -
		                                                        (uintptr_t)files[i].start));
		if (!reply_is_known(session, feature_fingerprint(buffer_bytes(&session->body))))
			reply_end(session, 200, files[i].type, HEADERS);
		return true;
	}
	return false;
}
