/* A JSON document from a running gateway, and ways to show it on a terminal. */
#pragma once

#include <json-c/json.h>

#include "base/buffer.h"

#define DEFAULT_URL "http://127.0.0.1:7462"

struct remote {
	unsigned status;
	struct buffer body;
	json_object *json;
};

/*
 * False, after a message, unless the reply is a JSON object or a 204. Owes remote_free() either
 * way. `token_path` may be NULL.
 */
bool remote_ask(struct remote *remote, const char *method, const char *url, struct bytes target,
                const char *token_path);
#define remote_get(remote, url, target) remote_ask(remote, "GET", url, target, NULL)
void remote_free(struct remote *remote);

/* Two steps of remote_ask(). Each returns false after a message. */
struct secret;
bool remote_read_token(struct secret *token, const char *token_path);
bool remote_parse(struct remote *remote, const char *url);

/* NULL if it is not JSON. */
json_object *json_parse(struct bytes text);

/* Adds "&name=value" to a URL, unless the value is NULL. */
void remote_add_parameter(struct buffer *target, const char *name, const char *value);

/* Prints a page as JSON or through `print`, and returns the exit status that it calls for. */
int remote_show_page(const struct remote *remote, bool as_json,
                     void (*print)(json_object *page, bool complete));

/* Logs what a problem reply says, and returns the exit status that it calls for. */
int remote_report_problem(const struct remote *remote);

/* Each follows a path such as "cache.bytes". What is not there is NULL, 0 or empty. */
json_object *json_at(json_object *object, const char *path);
unsigned long long json_count_at(json_object *object, const char *path);
const char *json_text_at(json_object *object, const char *path);
size_t json_length(json_object *array);

static inline bool json_flag_at(json_object *object, const char *path)
{
	return json_object_get_boolean(json_at(object, path));
}

#define json_for_each(each, object, path)                                                          \
	for (json_object *each##_array = json_at(object, path), *each##_once = each##_array,       \
	                 *(each) = NULL;                                                           \
	     each##_once; each##_once = NULL)                                                      \
		for (size_t each##_at = 0;                                                         \
		     each##_at < json_length(each##_array) &&                                      \
		     ((each) = json_object_array_get_idx(each##_array, each##_at), true);          \
		     each##_at++)

struct phrase {
	char text[180];
};

/* A number of bytes, as "1.5 MiB". */
struct phrase size_at(json_object *object, const char *path);
/* How an area of GET /keep stands. */
struct phrase area_phrase(json_object *area);

/* As many of the properties as fit on a line, a name first. `line` must be empty. */
void put_summary(struct buffer *line, json_object *properties);

/* Prints to standard output with control characters escaped, and then a line end. */
void print_line(const char *format, ...) PRINTF_LIKE(1);
