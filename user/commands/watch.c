/* `cairn watch`: follows a stream of changes, and resumes it whenever the connection is lost. */
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

#include "base/text.h"
#include "changes/changes.h"
#include "cli/commands.h"
#include "cli/log.h"
#include "cli/options.h"
#include "cli/remote.h"
#include "io/http_client.h"
#include "store/keyfile.h"

enum {
	RETRY_S = 1,
	SILENCE_S = 3 * KEEP_ALIVE_US / SECOND_US,
	LINE_MAX_BYTES = FEATURE_MAX_BYTES + KIB,
	GO_ON = -1, /* in place of an exit status */
};

struct watcher {
	const char *layer, *url;
	bool as_json;
	enum {
		CONNECTING, /* for the first time */
		WATCHING,
		RECONNECTING,
	} state;
	struct buffer last_id;
	struct remote problem;              /* the reply, if it is not a stream */
	struct buffer line, name, id, data; /* of the event that is being read */
};

static volatile sig_atomic_t is_printing, must_stop;

/* Every line is flushed at once, so only one that is half written needs to be waited for. */
static void on_signal(int number)
{
	if (!is_printing)
		_exit(EXIT_DONE);
	must_stop = true;
}

static void print_as_json(const struct watcher *watcher, bool is_reset)
{
	struct buffer line = { 0 };

	put_text(&line, "{\"event\":");
	put_json_string(&line, buffer_bytes(&watcher->name));
	put_text(&line, ",\"id\":");
	put_json_string(&line, buffer_bytes(&watcher->last_id));
	put_text(&line, ",\"feature\":");
	put_bytes(&line, is_reset ? LITERAL("null") : buffer_bytes(&watcher->data));
	put_text(&line, "}\n");
	fwrite(buffer_bytes(&line).data, 1, line.size, stdout);
	buffer_free(&line);
}

static void print_for_people(const struct watcher *watcher, bool is_reset)
{
	json_object *data = json_parse(buffer_bytes(&watcher->data));
	struct buffer summary = { 0 };

	put_summary(&summary, json_at(data, "properties"));
	print_line("%-6.*s  %s%s%s%.*s", (int)watcher->name.size, watcher->name.data,
	           json_text_at(data, is_reset ? "detail" : "id"),
	           json_flag_at(data, "pending") ? " (pending)" : "", summary.size ? "  " : "",
	           (int)summary.size, buffer_bytes(&summary).data);
	buffer_free(&summary);
	json_object_put(data);
}

static void print_event(const struct watcher *watcher)
{
	bool is_reset = bytes_equal(buffer_bytes(&watcher->name), LITERAL("reset"));

	is_printing = true;
	(watcher->as_json ? print_as_json : print_for_people)(watcher, is_reset);
	fflush(stdout);
	is_printing = false;
	if (must_stop)
		_exit(EXIT_DONE);
}

static void replace(struct buffer *buffer, struct bytes with)
{
	buffer_clear(buffer);
	put_bytes(buffer, with);
}

static void forget_event(struct watcher *watcher)
{
	buffer_clear(&watcher->name);
	buffer_clear(&watcher->id);
	buffer_clear(&watcher->data);
}

/* An id counts only once its event is whole, or resuming would skip that event. */
static void end_event(struct watcher *watcher)
{
	if (watcher->id.size)
		replace(&watcher->last_id, buffer_bytes(&watcher->id));
	if (watcher->state != WATCHING && watcher->id.size) {
		log_line("watching %s at %s", watcher->layer, watcher->url);
		watcher->state = WATCHING;
	}
	if (watcher->name.size && watcher->data.size)
		print_event(watcher);
	forget_event(watcher);
}

static void take_line(struct watcher *watcher, struct bytes line)
{
	line = bytes_trim(bytes_split(&line, '\r'));
	if (!line.size)
		end_event(watcher);
	else if (bytes_skip(&line, LITERAL("event:")))
		replace(&watcher->name, bytes_trim(line));
	else if (bytes_skip(&line, LITERAL("id:")))
		replace(&watcher->id, bytes_trim(line));
	else if (bytes_skip(&line, LITERAL("data:")))
		replace(&watcher->data, bytes_trim(line));
}

static bool on_body(struct http_exchange *exchange, struct bytes part)
{
	struct watcher *watcher = exchange->context;

	if (exchange->status != 200) {
		put_bytes(&watcher->problem.body, part);
		return watcher->problem.body.size <= LINE_MAX_BYTES;
	}
	while (part.size) {
		bool is_whole = memchr(part.data, '\n', part.size);

		put_bytes(&watcher->line, bytes_split(&part, '\n'));
		if (watcher->line.failed || watcher->line.size > LINE_MAX_BYTES)
			return false;
		if (is_whole) {
			take_line(watcher, buffer_bytes(&watcher->line));
			buffer_clear(&watcher->line);
		}
	}
	return !ferror(stdout);
}

/* Decides what follows the end of a connection. Only a refusal is final, or a wrong --url. */
static int judge_end(struct watcher *watcher, unsigned status, struct fault *fault)
{
	struct remote *problem = &watcher->problem;

	problem->status = status;
	if (ferror(stdout))
		return EXIT_FAILED;
	if (status && status != 200 && status < 500)
		return remote_parse(problem, watcher->url) ? remote_report_problem(problem)
		                                           : EXIT_FAILED;
	if (watcher->state == CONNECTING && status < 500) {
		log_failure(fault);
		return EXIT_FAILED;
	}
	if (status >= 500) {
		problem->json = json_parse(buffer_bytes(&problem->body));
		fault_set(fault, "%s: HTTP %u %s", watcher->url, status,
		          json_text_at(problem->json, "detail"));
	}
	if (watcher->state != RECONNECTING)
		log_line("%s; trying again", fault->text);
	watcher->state = RECONNECTING;
	return GO_ON;
}

static int connect_once(struct watcher *watcher, struct bytes target, struct bytes token)
{
	struct http_exchange exchange = { "GET",
		                          watcher->url,
		                          target,
		                          token,
		                          .silence_s = SILENCE_S,
		                          .on_body = on_body,
		                          .context = watcher };
	struct buffer headers = { 0 };
	struct fault fault;
	int status;

	put_text(&headers, "Accept: text/event-stream\r\n");
	if (watcher->last_id.size)
		put_format(&headers, "Last-Event-ID: %.*s\r\n", (int)watcher->last_id.size,
		           watcher->last_id.data);
	exchange.headers = buffer_bytes(&headers);
	if (http_exchange(&exchange, &fault))
		fault_set(&fault, "%s: %s", watcher->url,
		          watcher->state == CONNECTING
		                  ? "the reply is not a stream of events (--url)"
		                  : "the stream has ended");
	status = judge_end(watcher, exchange.status, &fault);
	forget_event(watcher);
	buffer_clear(&watcher->line);
	remote_free(&watcher->problem);
	watcher->problem = (struct remote){ 0 };
	buffer_free(&headers);
	return status;
}

static int follow(struct watcher *watcher, struct bytes target)
{
	/* With no SA_RESTART, a write to a pipe that nobody reads is interrupted too. */
	const struct sigaction action = { .sa_handler = on_signal };
	struct secret token;
	int status;

	if (!remote_read_token(&token, NULL))
		return EXIT_FAILED;
	sigaction(SIGTERM, &action, NULL);
	sigaction(SIGINT, &action, NULL);
	while ((status = connect_once(watcher, target, token.text)) == GO_ON)
		sleep(RETRY_S);
	buffer_free(&watcher->last_id);
	buffer_free(&watcher->line);
	buffer_free(&watcher->name);
	buffer_free(&watcher->id);
	buffer_free(&watcher->data);
	return status;
}

int command_watch(int argc, char **argv)
{
	const char *bbox = NULL, *near = NULL, *radius = NULL, *filter = NULL;
	struct watcher watcher = { .url = DEFAULT_URL };
	const struct flag flags[] = {
		{ "bbox", "W,S,E,N", "features that meet this window", FLAG_TEXT, &bbox },
		{ "near", "LON,LAT", "features around this place", FLAG_TEXT, &near },
		{ "radius", "M", "with --near: no farther than M metres", FLAG_TEXT, &radius },
		{ "filter", "CQL2", "only those for which this is true, as in \"depth > 10\"",
		  FLAG_TEXT, &filter },
		{ "json", NULL, "print each event as JSON, with its feature", FLAG_SWITCH,
		  &watcher.as_json },
		{ "url", "URL", "the gateway (" DEFAULT_URL ")", FLAG_TEXT, &watcher.url },
		{ 0 },
	};
	const struct command_line line = {
		.name = "watch",
		.operand = "LAYER",
		.operand_value = &watcher.layer,
		.about = "Prints a line whenever a feature enters, changes in or leaves a window "
			 "(--bbox),\na circle (--near, --radius) or a filter. It reconnects by "
			 "itself, until it is stopped.",
		.example = "cairn watch reports --near 24.94,60.17 --radius 500",
		.flags = flags,
	};
	struct buffer target = { 0 };
	int status;

	options_parse(&line, argc, argv);
	if (!bbox && !near && !filter)
		options_refuse(&line, "give --bbox, --near or --filter");
	if (!radius != !near)
		options_refuse(&line, "%s",
		               near ? "--near needs --radius" : "--radius needs --near");
	put_text(&target, "/collections/");
	put_url_encoded(&target, bytes_of(watcher.layer));
	put_text(&target, "/changes?");
	remote_add_parameter(&target, "bbox", bbox);
	remote_add_parameter(&target, "near", near);
	remote_add_parameter(&target, "radius", radius);
	remote_add_parameter(&target, "filter", filter);
	status = follow(&watcher, buffer_bytes(&target));
	buffer_free(&target);
	return status;
}
