#include "cli/remote.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/text.h"
#include "cli/log.h"
#include "cli/options.h"
#include "io/http_client.h"
#include "store/keyfile.h"

enum {
	JSON_MAX_DEPTH = 1100, /* GDAL reads properties nested up to 1,024 deep */
	SUMMARY_BYTES = 72,
};

bool remote_read_token(struct secret *token, const char *token_path)
{
	struct fault fault;

	*token = (struct secret){ 0 };
	if (token_path && !secret_read(token, token_path, &fault)) {
		log_line("%s (--admin-token)", fault.text);
		return false;
	}
	/* For a gateway with --require-token. A flag would show the token to every user of the
	 * host. */
	if (!token_path)
		token->text = bytes_trim(bytes_of(getenv("CAIRN_TOKEN") ?: ""));
	if (token->text.size && memchr(token->text.data, '\n', token->text.size)) {
		log_line("%s: a token is one line of ASCII",
		         token_path ? token_path : "CAIRN_TOKEN");
		return false;
	}
	return true;
}

json_object *json_parse(struct bytes text)
{
	struct json_tokener *tokener = json_tokener_new_ex(JSON_MAX_DEPTH);
	json_object *json;

	if (!tokener)
		return NULL;
	json = json_tokener_parse_ex(tokener, (const char *)text.data, (int)text.size);
	json_tokener_free(tokener);
	return json;
}

bool remote_parse(struct remote *remote, const char *url)
{
	remote->json = json_parse(buffer_bytes(&remote->body));
	if (json_object_is_type(remote->json, json_type_object))
		return true;
	log_line("%s: it answered %u, and not in JSON; is that a Cairn gateway? (--url)", url,
	         remote->status);
	return false;
}

bool remote_ask(struct remote *remote, const char *method, const char *url, struct bytes target,
                const char *token_path)
{
	struct secret token;
	struct fault fault;

	*remote = (struct remote){ 0 };
	if (!remote_read_token(&token, token_path))
		return false;
	if (!http_ask(method, url, target, token.text, &remote->status, &remote->body, &fault)) {
		log_failure(&fault);
		return false;
	}
	return remote->status == 204 || remote_parse(remote, url);
}

void remote_free(struct remote *remote)
{
	json_object_put(remote->json);
	buffer_free(&remote->body);
}

int remote_report_problem(const struct remote *remote)
{
	log_line("%s (HTTP %u)", json_text_at(remote->json, "detail"), remote->status);
	if (remote->status == 401)
		log_line("a named token can be given in the variable CAIRN_TOKEN");
	if (remote->status == 503)
		return EXIT_INCOMPLETE;
	return remote->status == 400 ? EXIT_USAGE : EXIT_FAILED;
}

void remote_add_parameter(struct buffer *target, const char *name, const char *value)
{
	if (!value)
		return;
	put_format(target, "&%s=", name);
	put_url_encoded(target, bytes_of(value));
}

int remote_show_page(const struct remote *remote, bool as_json,
                     void (*print)(json_object *page, bool complete))
{
	bool complete = json_object_get_boolean(json_at(remote->json, "cairn.complete"));

	if (as_json && (remote->status == 200 || remote->status == 503))
		fwrite(remote->body.data, 1, remote->body.size, stdout);
	if (remote->status != 200)
		return remote_report_problem(remote);
	if (!as_json)
		print(remote->json, complete);
	if (complete)
		return EXIT_DONE;
	fflush(stdout);
	log_line("the answer is incomplete: %zu boxes could not be seen (--json lists them)",
	         json_length(json_at(remote->json, "cairn.missing")));
	return EXIT_INCOMPLETE;
}

json_object *json_at(json_object *object, const char *path)
{
	for (struct bytes rest = bytes_of(path); rest.size && object;) {
		struct bytes step = bytes_split(&rest, '.');
		char key[64];

		snprintf(key, sizeof(key), "%.*s", (int)step.size, step.data);
		object = json_object_object_get(object, key);
	}
	return object;
}

unsigned long long json_count_at(json_object *object, const char *path)
{
	return json_object_get_uint64(json_at(object, path));
}

const char *json_text_at(json_object *object, const char *path)
{
	const char *text = json_object_get_string(json_at(object, path));

	return text ? text : "";
}

size_t json_length(json_object *array)
{
	return json_object_is_type(array, json_type_array) ? json_object_array_length(array) : 0;
}

struct phrase size_at(json_object *object, const char *path)
{
	static const char *const units[] = { "bytes", "KiB", "MiB", "GiB" };
	double size = (double)json_count_at(object, path);
	struct phrase phrase;
	size_t unit = 0;

	for (; size >= 1024 && unit + 1 < ARRAY_SIZE(units); unit++)
		size /= 1024;
	snprintf(phrase.text, sizeof(phrase.text), "%.*f %s", unit > 0, size, units[unit]);
	return phrase;
}

struct phrase area_phrase(json_object *area)
{
	const char *state = json_text_at(area, "state");
	double share = json_object_get_double(json_at(area, "share"));
	unsigned long long seconds = json_count_at(area, "seconds_left");
	char left[40] = "", rest[120] = "";
	struct phrase phrase;

	if (json_at(area, "seconds_left"))
		snprintf(left, sizeof(left), ", %llu %s left",
		         seconds < 120 ? seconds : seconds / 60, seconds < 120 ? "s" : "min");
	if (!strcmp(state, "fetching") || !strcmp(state, "waiting"))
		snprintf(rest, sizeof(rest), "%s, %.16s of about %.16s%s",
		         !strcmp(state, "waiting") ? "waiting for the origin"
		         : share < 1               ? "fetching"
		                                   : "updating",
		         size_at(area, "fetched_bytes").text, size_at(area, "total_bytes").text,
		         left);
	else if (!strcmp(state, "no-room"))
		snprintf(rest, sizeof(rest),
		         "no room for a new version or layer; it would take about %.16s",
		         size_at(area, "total_bytes").text);
	else
		snprintf(rest, sizeof(rest), "%llu features in %.16s, %s",
		         json_count_at(area, "features"), size_at(area, "bytes").text,
		         !strcmp(state, "saving")      ? "not saved yet"
		         : json_flag_at(area, "saved") ? "saved"
		                                       : "in memory only");
	snprintf(phrase.text, sizeof(phrase.text), "%.4g %% held%s; %s", 100 * share,
	         share == 1 && !json_flag_at(area, "current") ? ", in an older version" : "", rest);
	return phrase;
}

void put_summary(struct buffer *line, json_object *properties)
{
	const char *name_key = json_at(properties, "name") ? "name" : "NAME";
	struct json_object_iter field;

	put_text(line, json_text_at(properties, name_key));
	if (!json_object_is_type(properties, json_type_object))
		return;
	json_object_object_foreachC(properties, field) {
		const char *value = json_object_get_string(field.val);

		if (!value || !*value || !strcmp(field.key, name_key))
			continue;
		if (line->size + strlen(field.key) + strlen(value) > SUMMARY_BYTES) {
			put_text(line, "  ...");
			return;
		}
		put_format(line, "%s%s=%s", line->size ? "  " : "", field.key, value);
	}
}

void print_line(const char *format, ...)
{
	struct buffer line = { 0 };
	va_list arguments;
	char *text;
	int size;

	va_start(arguments, format);
	size = vasprintf(&text, format, arguments);
	va_end(arguments);
	if (size < 0)
		return;
	put_printable(&line, BYTES(text, (size_t)size));
	put_u8(&line, '\n');
	fwrite(buffer_bytes(&line).data, 1, line.size, stdout);
	buffer_free(&line);
	free(text);
}
