/* What the origin and the gateway share: the loop that drives a mesh and its HTTP API. */
#pragma once

#include "cli/gpsd.h"
#include "cli/hosting.h"
#include "cli/state.h"
#include "io/loop.h"
#include "routes/router.h"

enum {
	HTTP_PORT = 7462
};

enum io_choice {
	IO_AUTO,
	IO_URING,
	IO_EPOLL,
};

struct daemon_options {
	const char *settings_path;
	const char *key_path;         /* the mesh key is read again on SIGHUP */
	const char *admin_token_path; /* so is this; NULL if there is none */
	const char *state_directory;  /* NULL if nothing is saved */
	bool only_checks;
	bool requires_token;
	unsigned io;              /* an enum io_choice */
	unsigned max_connections; /* 0 for HTTP_MAX_CONNECTIONS */
	size_t client_bytes;      /* 0 to follow from the cache's size */
};

#define DAEMON_FLAGS(options)                                                                      \
	{ "config", "FILE", "more flags, as lines of NAME = VALUE", FLAG_SETTINGS,                 \
	  &(options)->settings_path },                                                             \
		{ "check", NULL, "check the settings and the keys, and exit", FLAG_SWITCH,         \
		  &(options)->only_checks },                                                       \
		{ "require-token", NULL, "reading needs a named token too", FLAG_SWITCH,           \
		  &(options)->requires_token },                                                    \
		{ "client-memory",                                                                 \
		  "SIZE",                                                                          \
		  "for all clients' buffers (a 16th of the cache, at least 2M)",                   \
		  FLAG_SIZE,                                                                       \
		  &(options)->client_bytes,                                                        \
		  HTTP_MIN_BUDGET_BYTES,                                                           \
		  4e9 },                                                                           \
	{                                                                                          \
		"io", "auto|io_uring|epoll", "auto takes epoll if io_uring is off (auto)",         \
			FLAG_CHOICE, &(options)->io                                                \
	}

struct daemon {
	struct daemon_options options;
	struct mesh_driver driver;
	struct loop *loop;
	struct mesh *mesh;
	struct api *api;
	struct state state;
	struct api_host host;
	struct write_key admin_key;
	char authority[80];
	int signals, http_listener;
	uint64_t stop_us;     /* by when it must have left; 0 until it is told to stop */
	bool stops_on_hangup; /* instead of reading the keys again */
	struct hosting hosting;
	struct gpsd gpsd;

	/* Called once the HTTP API answers. May be NULL. */
	void (*on_serving)(struct daemon *daemon);
	/* The command's own timer. It sets `chore_due_us` again if it has more to do. */
	void (*chore)(struct daemon *daemon, uint64_t now_us);
	uint64_t chore_due_us;
};

#define JOIN_MEMORY_FLAG(settings)                                                                 \
	{                                                                                          \
		"join-memory", "SIZE", "for the tables of attribute joins (64M)", FLAG_SIZE,       \
			&(settings)->join_bytes, 0, 4e9                                            \
	}

/* Exits on wrong usage. */
struct endpoint daemon_endpoint(const struct command_line *line, const char *flag, const char *text,
                                unsigned default_port);

/* Reads what a start would, and changes nothing. Returns the exit status. */
int daemon_check(const struct daemon_options *options, const struct hosting *hosting);

/*
 * Puts the keys and a boot id in the settings, and fills in the common part of the driver. `http`
 * may be NULL. Owes daemon_close() even if it fails.
 */
bool daemon_open(struct daemon *daemon, struct mesh_settings *settings, const struct endpoint *http,
                 struct fault *fault);
/* After daemon_open() with no `http`: serves HTTP on this socket, and closes it in the end. */
void daemon_take_listener(struct daemon *daemon, int listener);
bool daemon_make_mesh(struct daemon *daemon, const struct mesh_settings *settings,
                      struct fault *fault);

/* Serves until SIGTERM or SIGINT. */
bool daemon_run(struct daemon *daemon, struct fault *fault);
void daemon_close(struct daemon *daemon);
