#include <limits.h>
#include <sodium.h>

#include "cli/backing.h"
#include "cli/commands.h"
#include "cli/daemon.h"
#include "cli/log.h"
#include "store/keyfile.h"

/* How often the store is checked for an import. */
#define POLL_US (200 * MILLISECOND_US)

enum {
	WEAK_TOKEN_BYTES = 16
};

struct origin {
	struct daemon daemon;
	struct backing backing;
	struct mesh_settings settings;
	struct backing_settings store;
	const char *token_path;
	struct endpoint listen, http;
	bool serves_http;
};

static bool read_token(struct origin *origin, struct fault *fault)
{
	struct secret token;
	bool read = secret_read(&token, origin->token_path, fault);

	for (size_t i = 0; read && i < MAX(token.text.size, 1); i++)
		if (!token.text.size || token.text.data[i] < ' ' || token.text.data[i] > '~')
			read = fail(fault,
			            "%s: a token is one line of ASCII; 'cairn keygen' prints a "
			            "good one",
			            origin->token_path);
	if (read && token.text.size < WEAK_TOKEN_BYTES)
		log_line("warning: the write token is short enough to be guessed; 'cairn keygen' "
		         "prints a good one");
	if (read)
		origin->settings.write_key = write_key_of(token.text);
	sodium_memzero(&token, sizeof(token));
	return read || fail(fault, "%s (--write-token)", fault->text);
}

static bool reload_token(struct daemon *daemon, struct fault *fault)
{
	struct origin *origin = container_of(daemon, struct origin, daemon);

	if (!read_token(origin, fault))
		return false;
	mesh_set_write_key(daemon->mesh, &origin->settings.write_key);
	return true;
}

static void follow_store(struct daemon *daemon, uint64_t now_us)
{
	daemon->chore_due_us = now_us + POLL_US;
	backing_poll(&container_of(daemon, struct origin, daemon)->backing, daemon->host.unix_s,
	             now_us);
}

static void on_gateway(void *context, struct stream *stream, int fd, uint64_t now_us)
{
	struct daemon *daemon = context;

	mesh_accept(daemon->mesh, stream, NULL, now_us);
}

static bool serve(struct origin *origin, struct fault *fault)
{
	struct daemon *daemon = &origin->daemon;
	char address[80];
	int listener;

	origin->settings.trusted[origin->settings.trusted_count++] =
		*store_public_key(origin->backing.store);
	daemon->driver.store = &origin->backing.operations;
	daemon->reload = origin->token_path ? reload_token : NULL;
	daemon->chore = follow_store;
	daemon->chore_due_us = 0;
	if (!daemon_make_mesh(daemon, &origin->settings, fault))
		return false;
	origin->backing.mesh = daemon->mesh;
	listener = address_listen(&origin->listen, "--listen", fault);
	if (listener < 0)
		return false;
	address_of_socket(listener, address, sizeof(address));
	log_line("origin listening on %s", address);
	return loop_listen(daemon->loop, listener, on_gateway, daemon)
	               ? daemon_run(daemon, fault)
	               : fail(fault, "out of memory");
}

static void parse(struct origin *origin, int argc, char **argv)
{
	const char *listen = ":7460", *http = NULL;
	const struct flag flags[] = {
		{ "store", "FILE", "the store that 'cairn import' made", FLAG_TEXT,
		  &origin->store.path, .required = true },
		{ "mesh-key", "FILE", "the key that 'cairn keygen' printed", FLAG_TEXT,
		  &origin->daemon.key_path, .required = true },
		{ "listen", "ADDR:PORT", "where gateways connect (every address, port 7460)",
		  FLAG_TEXT, &listen },
		{ "http", "ADDR:PORT", "serve the HTTP API here too", FLAG_TEXT, &http },
		{ "write-token", "FILE",
		  "take POST, PUT and DELETE from those who have\nthis token (writes are off)",
		  FLAG_TEXT, &origin->token_path },
		{ "grace", "SECONDS", "how long a version that a write replaced is kept\n(3600)",
		  FLAG_COUNT, &origin->store.grace_s, 0, UINT_MAX },
		{ "restored", NULL,
		  "the store is a backup: publish it past any later\nversions that gateways hold",
		  FLAG_SWITCH, &origin->store.restored },
		{ "cache-size", "SIZE", "memory for the most used part of the store (64M)",
		  FLAG_SIZE, &origin->settings.cache_bytes, 0, (double)(SIZE_MAX / 2) },
		{ 0 },
	};
	const struct command_line line = {
		.name = "origin",
		.about = "Serves a store to gateways, and publishes each import as it is made.\n"
			 "It stays in the foreground, and stops on SIGTERM. On SIGHUP it reads the "
			 "mesh key\n"
			 "and the write token again.",
		.example = "cairn origin --store maps.cairn --mesh-key mesh.key",
		.flags = flags,
	};

	options_parse(&line, argc, argv);
	origin->store.takes_writes = origin->token_path;
	origin->listen = daemon_endpoint(&line, "listen", listen, ORIGIN_PORT);
	origin->serves_http = http;
	if (http)
		origin->http = daemon_endpoint(&line, "http", http, HTTP_PORT);
}

int command_origin(int argc, char **argv)
{
	struct origin origin = { .settings = mesh_defaults(), .store.grace_s = DEFAULT_GRACE_S };
	struct fault fault;
	bool served;

	parse(&origin, argc, argv);
	served = daemon_identify(&origin.settings, origin.daemon.key_path, &fault) &&
	         (!origin.token_path || read_token(&origin, &fault)) &&
	         backing_open(&origin.backing, &origin.store, &fault);
	if (served) {
		served = daemon_open(&origin.daemon, origin.serves_http ? &origin.http : NULL,
		                     &fault) &&
		         serve(&origin, &fault);
		daemon_close(&origin.daemon);
	}
	backing_close(&origin.backing);
	return served ? EXIT_DONE : log_failure(&fault);
}
