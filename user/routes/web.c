/*
 * The map page, whose files are part of the program, compressed by tools/pack_page.sh. All but the
 * HTML lie below a hash of their contents, so a browser may keep them for ever.
 */
#include <page_files.h>

#include "api/reply.h"
#include "routes/documents.h"
#include "routes/embed.h"
#include "tile/stored.h"
#include "tree/feature.h"

#define TYPE_CSS "text/css; charset=utf-8"
#define TYPE_JS "text/javascript; charset=utf-8"

/* Should a property's markup ever reach the page, it could neither run nor fetch anything. */
#define HEADERS                                                                                    \
	"Content-Security-Policy: default-src 'none'; script-src 'self'; worker-src 'self'; "      \
	"style-src 'self'; connect-src 'self'; img-src data: blob:; base-uri 'none'; "             \
	"form-action 'none'; frame-ancestors 'self'\r\n"                                           \
	"X-Content-Type-Options: nosniff\r\nReferrer-Policy: no-referrer\r\n"
#define FOR_EVER "Cache-Control: max-age=31536000, immutable\r\n"

#define DEFINE(name, file, path, type) EMBED(name, file);
PAGE_FILES(DEFINE)

#define ROW(name, file, path, type) { path, type, name, name##_end },
static const struct file {
	const char *path, *type;
	const uint8_t *start, *end;
} files[] = { PAGE_FILES(ROW) };

static void send_file(struct session *session, const struct file *file)
{
	struct bytes packed = BYTES(file->start, (uintptr_t)file->end - (uintptr_t)file->start);
	bool takes_gzip =
		gzip_is_accepted(request_header(&session->request, HEADER_ACCEPT_ENCODING));
	bool is_html = !strcmp(file->type, TYPE_HTML);

	if (is_html && reply_is_known(session, feature_fingerprint(packed)))
		return;
	if (takes_gzip)
		put_bytes(&session->body, packed);
	else if (!tile_unpack(&session->body, (struct tile_content){ packed, TILE_GZIP },
	                      TILE_MAX_UNPACKED_BYTES))
		session->body.failed = true;
	reply_end_as_is(session, file->type, is_html ? HEADERS : HEADERS FOR_EVER, takes_gzip);
}

bool document_web(struct session *session)
{
	/* The page's links are relative, so that they hold behind a proxy. */
	if (bytes_equal(session->request.path, LITERAL("/map/"))) {
		reply_end(session, 301, NULL, "Location: ../map\r\n");
		return true;
	}
	for (size_t i = 0; i < ARRAY_SIZE(files); i++) {
		if (bytes_equal(session->request.path, bytes_of(files[i].path))) {
			send_file(session, &files[i]);
			return true;
		}
	}
	return false;
}
