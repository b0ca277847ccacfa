#include "api/page_json.h"

#include "api/browse.h"
#include "api/criteria.h"
#include "api/join.h"
#include "api/reply.h"
#include "base/text.h"
#include "tree/feature.h"

enum {
	/* A longer page is sent in chunks. */
	WHOLE_MAX_BYTES = 256 * KIB,
	CHUNK_BYTES = 32 * KIB,
	/* About how many times longer a feature is as HTML. */
	HTML_GROWTH = 3,
};

void page_json_send_part(struct session *session)
{
	reply_part(session, TYPE_GEOJSON, "Cache-Status: Cairn; detail=streamed\r\n");
}

void page_json_separate(struct session *session)
{
	size_t size = session->body.size;

	if (size > CHUNK_BYTES && (session->streaming || size > WHOLE_MAX_BYTES ||
	                           budget_is_tight(&session->api->budget)))
		page_json_send_part(session);
	if (session->page.count && session->format != FORMAT_HTML)
		put_u8(&session->body, ',');
}

bool page_json_take_room(struct session *session, size_t size)
{
	if (session->format == FORMAT_HTML)
		size *= HTML_GROWTH;
	if (budget_take(session, size))
		return true;
	/* Many pages may wait, so each sends what it has. */
	if (session->page.count && session->body.size > KIB)
		page_json_send_part(session);
	budget_wait(session, size);
	return false;
}

void page_json_begin(struct session *session)
{
	session->links_queryables = !session->page.join;
	if (session->format == FORMAT_HTML)
		browse_begin_page(session);
	else
		put_text(&session->body, "{\"type\":\"FeatureCollection\",\"features\":[");
}

/* A feature's text without its last brace, so that members can be added. */
static struct bytes opened(struct bytes text)
{
	return BYTES(text.data, text.size - 1);
}

static void put_distance(struct buffer *body, uint64_t millimetres)
{
	char fraction[] = ".000";

	put_text(body, ",\"distance_m\":");
	put_unsigned(body, millimetres / 1000);
	for (size_t digit = 3; digit; digit--, millimetres /= 10)
		fraction[digit] = (char)('0' + millimetres % 10);
	put_bytes(body, BYTES(fraction, sizeof(fraction) - 1));
}

void page_json_feature(struct session *session, struct bytes text, const struct result *result)
{
	static const char *const sources[PROVENANCES] = { "local", "peers", "origin" };
	struct buffer *body = &session->body;
	size_t start;

	page_json_separate(session);
	start = body->size;
	if (session->page.kept_fields.size)
		criteria_put_trimmed(body, text, buffer_bytes(&session->page.kept_fields));
	else
		put_bytes(body, opened(text));
	if (session->page.query.has_near)
		put_distance(body, result->key);
	if (result->mark == RESULT_PENDING)
		put_text(body, ",\"pending\":true");
	if (session->page.shows_source)
		put_format(body, ",\"source\":\"%s\"", sources[result->provenance]);
	put_u8(body, '}');
	if (session->format == FORMAT_HTML)
		browse_feature(session, start);
}

static void put_missing(struct buffer *body, const struct page *page)
{
	vector_for_each(box, &page->missing) {
		struct rect rect = box_to_rect(*box);
		const double sides[] = { rect.west, MAX(rect.south, -90), rect.east,
			                 MIN(rect.north, 90) };

		put_text(body, box == page->missing.at ? "[" : ",[");
		for (size_t i = 0; i < ARRAY_SIZE(sides); i++) {
			put_number(body, sides[i]);
			put_u8(body, i + 1 < ARRAY_SIZE(sides) ? ',' : ']');
		}
	}
}

static void put_cairn_member(struct buffer *body, const struct page *page, bool stale)
{
	put_text(body, page->incomplete ? ",\"cairn\":{\"complete\":false,\"version\":"
	                                : ",\"cairn\":{\"complete\":true,\"version\":");
	put_unsigned(body, page->cursor.version);
	if (page->join) {
		put_text(body, ",\"right_version\":");
		put_unsigned(body, page->cursor.right_version);
	}
	put_text(body, stale ? ",\"stale\":true,\"from\":{\"local\":"
	                     : ",\"stale\":false,\"from\":{\"local\":");
	put_unsigned(body, page->from[FROM_LOCAL]);
	put_text(body, ",\"peers\":");
	put_unsigned(body, page->from[FROM_PEERS]);
	put_text(body, ",\"origin\":");
	put_unsigned(body, page->from[FROM_ORIGIN]);
	put_text(body, "},\"pending\":");
	put_unsigned(body, page->pending);
	put_text(body, ",\"missing\":[");
	put_missing(body, page);
	put_text(body, "]}");
}

/* `tail` is where the body's last part starts: all that follows a page's features. */
static void end_with_cache_status(struct session *session, size_t tail, bool stale)
{
	const struct page *page = &session->page;
	char headers[160], *end = stpcpy(headers, "Cache-Status: Cairn; ");

	if (!page->waited && !page->incomplete)
		end = stpcpy(end, "hit");
	else
		end = stpcpy(end, page->from[FROM_LOCAL] ? "fwd=partial" : "fwd=miss");
	if (stale)
		end = stpcpy(end, "; ttl=-1");
	if (page->incomplete)
		end = stpcpy(end, "; detail=incomplete\r\nCache-Control: no-store");
	else if (page->waited && (page->from[FROM_ORIGIN] || page->from[FROM_PEERS]))
		end = stpcpy(end, page->from[FROM_ORIGIN] ? "; detail=origin" : "; detail=peers");
	stpcpy(end, "\r\n");
	if (!page->incomplete && !session->streaming && reply_is_known(session, page->tag))
		return;
	put_cairn_member(&session->body, page, stale);
	put_text(&session->body, "}\n");
	if (session->format == FORMAT_HTML)
		browse_end_page(session, tail);
	reply_end(session, 200, TYPE_GEOJSON, headers);
}

/* Part of the request's URL, with what JSON or a URL cannot hold escaped. */
static void put_url_part(struct buffer *body, struct bytes part)
{
	/* A table, since every cache hit passes its URL through here at least twice. */
	static const bool is_plain[UINT8_MAX + 1] = {
		['#' ... ';'] = true, ['='] = true, ['?' ... '['] = true, [']' ... '~'] = true
	};

	for (;;) {
		size_t size = 0;

		while (size < part.size && is_plain[part.data[size]])
			size++;
		put_bytes(body, BYTES(part.data, size));
		if (size == part.size)
			return;
		put_url_encoded(body, BYTES(part.data + size, 1));
		part = BYTES(part.data + size + 1, part.size - size - 1);
	}
}

static void put_self_link(struct session *session)
{
	reply_open_link(session, "self", TYPE_GEOJSON);
	put_url_part(&session->body, session->request.path);
	if (session->request.query.size) {
		put_u8(&session->body, '?');
		put_url_part(&session->body, session->request.query);
	}
	reply_close_link(session);
}

static void put_html_link(struct session *session)
{
	struct bytes rest = session->request.query;
	struct buffer *body = &session->body;

	reply_open_link(session, "alternate", TYPE_HTML);
	put_url_part(body, session->request.path);
	put_u8(body, '?');
	while (rest.size) {
		struct bytes pair = bytes_split(&rest, '&');

		if (reply_keeps_in_other_format(pair)) {
			put_url_part(body, pair);
			put_u8(body, '&');
		}
	}
	put_text(body, "f=html");
	reply_close_link(session);
}

static void put_next_link(struct session *session)
{
	struct bytes rest = session->request.query;
	const struct page *page = &session->page;
	struct buffer *body = &session->body;

	reply_open_link(session, "next", TYPE_GEOJSON);
	put_url_part(body, session->request.path);
	put_u8(body, '?');
	while (rest.size) {
		struct bytes pair = bytes_split(&rest, '&');

		if (pair.size && !bytes_skip(&pair, LITERAL("cursor="))) {
			put_url_part(body, pair);
			put_u8(body, '&');
		}
	}
	put_text(body, "cursor=");
	page_put_cursor(body, page);
	reply_close_link(session);
}

void page_json_end(struct session *session, bool has_next, uint64_t matched, bool stale)
{
	struct buffer *body = &session->body;
	size_t tail = body->size;

	put_text(body, "],\"numberReturned\":");
	put_unsigned(body, session->page.count);
	if (matched != NEVER) {
		put_text(body, ",\"numberMatched\":");
		put_unsigned(body, matched);
	}
	if (session->page.join)
		join_put_explanation(session);
	put_text(body, ",\"links\":[");
	put_self_link(session);
	if (has_next)
		put_next_link(session);
	if (session->links_queryables)
		reply_link(session, OGC_RELATION("queryables"), TYPE_SCHEMA,
		           reply_layer_id(session, session->page.layer), "/queryables");
	if (session->format != FORMAT_ONLY)
		put_html_link(session);
	put_u8(body, ']');
	end_with_cache_status(session, tail, stale);
}

void page_json_single(struct session *session, struct bytes text, bool stale)
{
	session->page.tag = feature_fingerprint(text);
	put_bytes(&session->body, opened(text));
	if (session->page.pending)
		put_text(&session->body, ",\"pending\":true");
	put_text(&session->body, ",\"links\":[");
	put_self_link(session);
	reply_link(session, "collection", TYPE_JSON, reply_layer_id(session, session->page.layer),
	           "");
	put_html_link(session);
	put_u8(&session->body, ']');
	end_with_cache_status(session, 0, stale);
}

void page_json_failure(struct session *session, bool stale)
{
	const char *detail =
		"No origin is in reach, and no cache in reach holds this part of the layer.";
	struct page *page = &session->page;
	unsigned status = 503;

	if (page->trouble == ANSWER_BUSY) {
		detail = "Too many queries are waiting for the uplink; try again shortly.";
	} else if (page->trouble == ANSWER_TOO_COSTLY) {
		detail = "This filter is more work than the origin takes on for so many features. "
			 "Narrow it with bbox or radius, or make it simpler.";
		status = 422;
	} else if (page->trouble == ANSWER_TOO_LARGE && page->join) {
		detail = "This join is more work than a gateway takes on. Narrow it with bbox, "
			 "left-filter or right-filter, a smaller within, or fewer fields.";
		status = 422;
	} else if (page->trouble == ANSWER_TOO_LARGE) {
		detail = "This query needs more of the layer at once than a gateway will hold; "
			 "too many features lie at the same distance.";
		status = 422;
	} else if (page->is_single) {
		detail = "No origin is in reach, and no cache in reach holds this feature or can "
			 "tell that there is none.";
	} else if (!page->incomplete) {
		detail = "The pages before this one were incomplete, since no origin was in reach; "
			 "ask again from the first page later.";
	}
	page->incomplete = true;
	reply_open_problem(session, status, detail);
	put_cairn_member(&session->body, page, stale);
	reply_close_problem(session, status,
	                    "Cache-Status: Cairn; fwd=miss; detail=incomplete\r\n");
}
