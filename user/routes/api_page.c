/* The API's description for people. It is made from the OpenAPI document, so the two agree. */
#include <ctype.h>

#include "api/reply.h"
#include "base/json_scan.h"
#include "http/html.h"
#include "routes/documents.h"
#include "tree/feature.h"

struct api_page {
	struct buffer *out, *scratch;
	struct bytes base;   /* the server's URL */
	struct bytes shared; /* the parameters that operations refer to */
};

/* Valid until the next call. */
static struct bytes text_of(struct api_page *page, struct bytes string)
{
	return json_unquote(string, page->scratch);
}

static void put_schema(struct api_page *page, struct bytes schema)
{
	html_text(page->out, text_of(page, JSON_MEMBER(schema, "type")));
	for (struct bytes name, value; json_next_member(&schema, &name, &value);) {
		if (bytes_equal(name, LITERAL("\"type\"")))
			continue;
		put_text(page->out, "<br>");
		html_text(page->out, text_of(page, name));
		put_u8(page->out, ' ');
		html_element(page->out, "code", value);
	}
}

static void put_parameter(struct api_page *page, struct bytes parameter)
{
	struct bytes reference = text_of(page, JSON_MEMBER(parameter, "$ref"));

	if (bytes_skip(&reference, LITERAL("#/components/parameters/")))
		parameter = json_member_named(page->shared, reference);
	put_text(page->out, "\n<tr><td>");
	html_element(page->out, "code", text_of(page, JSON_MEMBER(parameter, "name")));
	html_close(page->out, "td");
	html_element(page->out, "td", text_of(page, JSON_MEMBER(parameter, "in")));
	html_element(page->out, "td", text_of(page, JSON_MEMBER(parameter, "description")));
	html_open(page->out, "td");
	put_schema(page, JSON_MEMBER(parameter, "schema"));
	put_text(page->out, "</td></tr>");
}

static void put_parameters(struct api_page *page, struct bytes of_path, struct bytes of_operation)
{
	struct bytes parameter;

	if (of_path.size <= strlen("[]") && of_operation.size <= strlen("[]"))
		return;
	html_open_table(page->out, "parameter,in,meaning,value");
	while (json_next_element(&of_path, &parameter))
		put_parameter(page, parameter);
	while (json_next_element(&of_operation, &parameter))
		put_parameter(page, parameter);
	html_close(page->out, "table");
}

/* The media types of a request's body or of a response. */
static void put_types(struct api_page *page, struct bytes message)
{
	struct bytes content = JSON_MEMBER(message, "content");

	for (struct bytes type, value; json_next_member(&content, &type, &value);) {
		put_u8(page->out, ' ');
		html_element(page->out, "code", text_of(page, type));
	}
}

static void put_responses(struct api_page *page, struct bytes responses)
{
	html_open_table(page->out, "status,meaning,type");
	for (struct bytes status, response; json_next_member(&responses, &status, &response);) {
		put_text(page->out, "\n<tr>");
		html_element(page->out, "td", text_of(page, status));
		html_element(page->out, "td", text_of(page, JSON_MEMBER(response, "description")));
		html_open(page->out, "td");
		put_types(page, response);
		put_text(page->out, "</td></tr>");
	}
	html_close(page->out, "table");
}

/* A path is a link if a browser can follow it as it stands. */
static void put_heading(struct api_page *page, struct bytes method, struct bytes quoted_path)
{
	struct bytes path = text_of(page, quoted_path);

	put_text(page->out, "\n<h2>");
	for (size_t i = 0; i < method.size; i++)
		if (isalpha(method.data[i]))
			put_u8(page->out, (uint8_t)toupper(method.data[i]));
	put_u8(page->out, ' ');
	if (bytes_equal(method, LITERAL("\"get\"")) && !memchr(path.data, '{', path.size))
		html_link(page->out, page->base, path, path);
	else
		html_text(page->out, path);
	html_close(page->out, "h2");
}

static void put_path(struct api_page *page, struct bytes path, struct bytes item)
{
	struct bytes parameters = JSON_MEMBER(item, "parameters");

	for (struct bytes method, operation; json_next_member(&item, &method, &operation);) {
		if (!JSON_MEMBER(operation, "responses").size)
			continue;
		put_heading(page, method, path);
		html_element(page->out, "p", text_of(page, JSON_MEMBER(operation, "summary")));
		if (JSON_MEMBER(operation, "security").size > strlen("[]"))
			put_text(page->out,
			         "<p>Takes a token: <code>Authorization: Bearer TOKEN</code></p>");
		if (JSON_MEMBER(operation, "requestBody").size) {
			put_text(page->out, "<p>Body:");
			put_types(page, JSON_MEMBER(operation, "requestBody"));
			html_close(page->out, "p");
		}
		put_parameters(page, parameters, JSON_MEMBER(operation, "parameters"));
		put_responses(page, JSON_MEMBER(operation, "responses"));
	}
}

static void put_page(struct api_page *page, struct bytes paths)
{
	html_begin(page->out, LITERAL("Cairn API"));
	put_text(page->out,
	         "<p>This server offers OGC API - Features. Programs can read the same ");
	html_link(page->out, page->base, LITERAL("/api?f=json"), LITERAL("as OpenAPI"));
	put_text(page->out, ". There is also a ");
	html_link(page->out, page->base, LITERAL("/map"), LITERAL("map"));
	put_text(page->out, ".</p>");
	for (struct bytes path, item; json_next_member(&paths, &path, &item);)
		put_path(page, path, item);
	html_end(page->out);
}

void document_api_page(struct session *session)
{
	struct buffer document = session->body, base = { 0 };
	struct bytes json = buffer_bytes(&document);

	reply_put_base_url(&base, session);
	session->body = (struct buffer){ .failed = document.failed || base.failed };
	put_page(&(struct api_page){ &session->body, &session->api->scratch, buffer_bytes(&base),
	                             JSON_MEMBER(JSON_MEMBER(json, "components"), "parameters") },
	         JSON_MEMBER(json, "paths"));
	buffer_free(&document);
	buffer_free(&base);
	if (!reply_is_known(session, feature_fingerprint(buffer_bytes(&session->body))))
		reply_end(session, 200, TYPE_HTML, "");
}
