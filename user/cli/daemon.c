#include "cli/daemon.h"

#include <errno.h>
#include <malloc.h>
#include <signal.h>
#include <sodium.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <time.h>
#include <unistd.h>

#include "cache/catalog.h"
#include "cli/log.h"
#include "store/keyfile.h"
#include "store/relate.h"

/* Clients that come at once wait this long, at most, for the first word from an origin. */
#define STARTING_US (3 * SECOND_US)
#define RESTARTING_US (200 * MILLISECOND_US)
/* With the last save, stopping takes no more than five seconds. */
#define HANDOVER_US (3500 * MILLISECOND_US)

struct endpoint daemon_endpoint(const struct command_line *line, const char *flag, const char *text,
                                unsigned default_port)
{
	struct endpoint endpoint;

	if (!endpoint_parse(&endpoint, text, default_port))
		options_refuse_at(line, text,
		                  "--%s: '%s' is not of the form HOST:PORT or [IPV6]:PORT", flag,
		                  text);
	return endpoint;
}

static bool read_keys(struct keyring *keys, const char *path, struct fault *fault)
{
	return keyfile_read_pair(keys->first.bytes, keys->second.bytes, path, fault) ||
	       fail(fault, "%s; 'cairn keygen' prints a mesh key (--mesh-key)", fault->text);
}

static bool read_admin_token(const struct daemon_options *options, struct write_key *key,
                             struct fault *fault)
{
	return !options->admin_token_path ||
	       token_read(options->admin_token_path, "admin", key, fault);
}

int daemon_check(const struct daemon_options *options, const struct hosting *hosting)
{
	struct keyring keys;
	struct write_key admin_key;
	struct fault fault;
	bool sound = read_keys(&keys, options->key_path, &fault) &&
	             read_admin_token(options, &admin_key, &fault) &&
	             hosting_check(hosting, &fault);

	sodium_memzero(&keys, sizeof(keys));
	if (!sound)
		return log_failure(&fault);
	puts("The settings are sound.");
	return EXIT_DONE;
}

static void draw_random(struct mesh_driver *driver, void *out, size_t size)
{
	randombytes_buf(out, size);
}

static void log_for_mesh(struct mesh_driver *driver, const char *line)
{
	log_line("%s", line);
}

static void submit_to_disk(struct mesh_driver *driver, struct disk_job *job)
{
	state_submit(&container_of(driver, struct daemon, driver)->state, job);
}

static void submit_to_journal(struct mesh_driver *driver, struct journal_job *job)
{
	state_submit_edits(&container_of(driver, struct daemon, driver)->state, job);
}

static void reload(struct daemon *daemon, uint64_t now_us)
{
	struct keyring keys;
	struct fault fault;

	if (!read_keys(&keys, daemon->options.key_path, &fault) ||
	    !read_admin_token(&daemon->options, &daemon->admin_key, &fault) ||
	    !hosting_reload(&daemon->hosting, &fault)) {
		log_line("warning: the keys stay as they were: %s", fault.text);
	} else {
		mesh_set_keys(daemon->mesh, &keys, now_us);
		log_line("read the keys again: %s",
		         memcmp(&keys.first, &keys.second, sizeof(keys.first)) != 0
		                 ? "using the first mesh key, and accepting both"
		                 : "one mesh key is in use");
	}
	sodium_memzero(&keys, sizeof(keys));
}

/* A second signal ends it at once. */
static void stop(struct daemon *daemon, uint64_t now_us)
{
	if (!daemon->stop_us)
		mesh_leave(daemon->mesh, now_us);
	daemon->stop_us = now_us + (daemon->stop_us ? 0 : HANDOVER_US);
}

static void on_signal(void *context, uint64_t now_us)
{
	struct daemon *daemon = context;
	struct signalfd_siginfo caught;

	while (read(daemon->signals, &caught, sizeof(caught)) == sizeof(caught)) {
		if (caught.ssi_signo == SIGHUP && !daemon->stops_on_hangup)
			reload(daemon, now_us);
		else
			stop(daemon, now_us);
	}
}

static bool catch_signals(struct daemon *daemon, struct fault *fault)
{
	sigset_t signals;

	signal(SIGPIPE, SIG_IGN);
	sigemptyset(&signals);
	sigaddset(&signals, SIGTERM);
	sigaddset(&signals, SIGINT);
	sigaddset(&signals, SIGHUP);
	sigprocmask(SIG_BLOCK, &signals, NULL);
	daemon->signals = signalfd(-1, &signals, SFD_CLOEXEC | SFD_NONBLOCK);
	return (daemon->signals >= 0 &&
	        loop_watch(daemon->loop, daemon->signals, on_signal, daemon)) ||
	       fail(fault, "cannot catch signals: %s", strerror(errno));
}

/* Clients must leave descriptors for the links, and for connections that are closing. */
static unsigned connections_allowed(unsigned links)
{
	rlim_t reserved = links + MAX_LINGERING + 64;
	struct rlimit limit = { 0 };

	getrlimit(RLIMIT_NOFILE, &limit);
	limit.rlim_cur = MAX(limit.rlim_cur, MIN(limit.rlim_max, 2 * HTTP_MAX_CONNECTIONS));
	setrlimit(RLIMIT_NOFILE, &limit);
	return (unsigned)MIN(limit.rlim_cur - MIN(reserved, limit.rlim_cur / 2),
	                     HTTP_MAX_CONNECTIONS);
}

static bool open_loop(struct daemon *daemon, struct fault *fault)
{
	struct engine *engine = daemon->options.io == IO_EPOLL ? NULL : engine_uring_new(fault);

	if (!engine && daemon->options.io == IO_AUTO)
		log_line("using epoll: %s", fault->text);
	if (!engine && daemon->options.io != IO_URING)
		engine = engine_epoll_new(fault);
	if (!engine)
		return false;
	daemon->host.io = engine->name;
	daemon->loop = loop_new(engine);
	return daemon->loop || fail(fault, "out of memory");
}

bool daemon_open(struct daemon *daemon, struct mesh_settings *settings, const struct endpoint *http,
                 struct fault *fault)
{
#ifdef M_MMAP_THRESHOLD
	/* Large buffers come and go. In the heap they would leave holes that the cache then splits.
	 */
	mallopt(M_MMAP_THRESHOLD, 64 * KIB);
	/* The disk's thread allocates items that the cache frees, so they must share one heap. */
	mallopt(M_ARENA_MAX, 1);
#endif
	daemon->signals = daemon->http_listener = -1;
	daemon->chore_due_us = NEVER;
	daemon->host = (struct api_host){ .datapath = "none",
		                          .authority = daemon->authority,
		                          .relations = &relations_in_sqlite };
	randombytes_buf(&settings->boot, sizeof(settings->boot));
	if (!read_keys(&settings->keys, daemon->options.key_path, fault) ||
	    !read_admin_token(&daemon->options, &daemon->admin_key, fault) ||
	    !hosting_open(&daemon->hosting, settings, fault))
		return false;
	if (daemon->options.admin_token_path)
		daemon->host.admin_key = &daemon->admin_key;
	if (daemon->hosting.store.path)
		daemon->driver.store = &daemon->hosting.backing.operations;
	daemon->driver.random = draw_random;
	daemon->driver.log = log_for_mesh;
	daemon->driver.submit = submit_to_disk;
	daemon->driver.journal = daemon->options.state_directory ? submit_to_journal : NULL;
	daemon->host.requires_token = daemon->options.requires_token;
	daemon->driver.codec = codec_new();
	if (!daemon->driver.codec)
		return fail(fault, "out of memory");
	if (!open_loop(daemon, fault) || !catch_signals(daemon, fault))
		return false;
	if (!http)
		return true;
	daemon->http_listener = address_listen(http, "--http", fault);
	if (daemon->http_listener < 0)
		return false;
	daemon_take_listener(daemon, daemon->http_listener);
	return true;
}

void daemon_take_listener(struct daemon *daemon, int listener)
{
	daemon->http_listener = listener;
	address_limit_unsent(listener, HTTP_UNSENT_BYTES);
	address_of_socket(listener, daemon->authority, sizeof(daemon->authority));
}

bool daemon_make_mesh(struct daemon *daemon, const struct mesh_settings *settings,
                      struct fault *fault)
{
	daemon->host.max_connections =
		connections_allowed(daemon->driver.store ? ORIGIN_MAX_LINKS : GATEWAY_MAX_LINKS);
	if (daemon->options.max_connections)
		daemon->host.max_connections =
			MIN(daemon->host.max_connections, daemon->options.max_connections);
	daemon->host.client_bytes = daemon->options.client_bytes;
	if (!daemon->host.client_bytes)
		daemon->host.client_bytes = MAX(settings->cache_bytes / 16, (size_t)2 * MIB);
	daemon->mesh = mesh_new(settings, &daemon->driver, loop_now_us(daemon->loop));
	daemon->api = daemon->mesh ? api_new(daemon->mesh, &daemon->host, route_request) : NULL;
	if (!daemon->api)
		return fail(fault, "out of memory");
	return state_open(&daemon->state, daemon->options.state_directory, daemon->loop,
	                  daemon->mesh, fault) &&
	       hosting_start(&daemon->hosting, daemon->loop, daemon->mesh, fault);
}

static void on_client(void *context, struct stream *stream, int fd, uint64_t now_us)
{
	struct daemon *daemon = context;

	stream->is_from_loopback = address_peer_is_loopback(fd);
	api_accept(daemon->api, stream, now_us);
}

static bool serve_http(struct daemon *daemon, struct fault *fault)
{
	int listener = daemon->http_listener;

	daemon->http_listener = -1;
	log_line("serving http://%s", daemon->authority);
	if (!loop_listen(daemon->loop, listener, on_client, daemon))
		return fail(fault, "out of memory");
	if (daemon->on_serving)
		daemon->on_serving(daemon);
	return true;
}

static uint64_t earlier(uint64_t one_us, uint64_t other_us)
{
	return MIN(one_us, other_us);
}

/* Runs the timers that are due, and returns when the next one is. */
static uint64_t keep_time(struct daemon *daemon, uint64_t now_us)
{
	uint64_t due_us;

	daemon->host.unix_s = (uint64_t)time(NULL);
	mesh_set_wall_clock(daemon->mesh, daemon->host.unix_s, now_us);
	due_us = hosting_on_time(&daemon->hosting, daemon->host.unix_s, now_us);
	due_us = earlier(due_us, gpsd_on_time(&daemon->gpsd, now_us));
	if (now_us >= daemon->chore_due_us) {
		daemon->chore_due_us = NEVER;
		daemon->chore(daemon, now_us);
	}
	api_on_time(daemon->api, now_us);
	if (now_us >= mesh_next_deadline_us(daemon->mesh))
		mesh_on_time(daemon->mesh, now_us);
	due_us = earlier(due_us, daemon->chore_due_us);
	due_us = earlier(due_us, mesh_next_deadline_us(daemon->mesh));
	return earlier(due_us, api_next_deadline_us(daemon->api));
}

bool daemon_run(struct daemon *daemon, struct fault *fault)
{
	uint64_t started_us =
		loop_now_us(daemon->loop) +
		(mesh_catalog(daemon->mesh)->layers.count ? RESTARTING_US : STARTING_US);

	for (;;) {
		uint64_t now_us = loop_now_us(daemon->loop),
			 deadline_us = keep_time(daemon, now_us);

		if (daemon->stop_us && (now_us >= daemon->stop_us || mesh_has_left(daemon->mesh)))
			return true;
		if (daemon->stop_us)
			deadline_us = MIN(deadline_us, daemon->stop_us);
		if (daemon->http_listener >= 0) {
			if (now_us < started_us && mesh_is_starting(daemon->mesh))
				deadline_us = MIN(deadline_us, started_us);
			else if (!serve_http(daemon, fault))
				return false;
		}
		if (!loop_turn(daemon->loop, deadline_us, fault))
			return false;
	}
}

void daemon_close(struct daemon *daemon)
{
	if (daemon->loop) {
		api_free(daemon->api, loop_now_us(daemon->loop));
		state_close(&daemon->state, loop_now_us(daemon->loop));
	}
	mesh_free(daemon->mesh);
	hosting_close(&daemon->hosting);
	gpsd_close(&daemon->gpsd);
	loop_free(daemon->loop);
	codec_free(daemon->driver.codec);
	if (daemon->signals >= 0)
		close(daemon->signals);
	if (daemon->http_listener >= 0)
		close(daemon->http_listener);
}
