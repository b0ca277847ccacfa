#include <sodium.h>

#include "cli/commands.h"
#include "cli/daemon.h"
#include "cli/log.h"
#include "mesh/catalog.h"
#include "store/store.h"

/* How often the store is checked for an import. */
#define POLL_US (200 * MILLISECOND_US)

struct origin {
	struct daemon daemon;
	struct mesh_store backing;
	struct store *store;
	struct signing_key signing_key;
	struct fault key_fault; /* why there is no signing key, until that has been said */
	bool can_sign;
};

static bool load(struct mesh_store *backing, uint32_t layer, uint32_t id, struct buffer *body)
{
	return store_load(container_of(backing, struct origin, backing)->store, layer, id, body);
}

static uint32_t find(struct mesh_store *backing, uint32_t layer, struct bytes feature_id)
{
	return store_find(container_of(backing, struct origin, backing)->store, layer, feature_id);
}

static void publish(void *context, struct bytes head, struct bytes description)
{
	struct daemon *daemon = context;

	if (!mesh_publish(daemon->mesh, head, description, loop_now_us(daemon->loop)))
		log_line("warning: a version in the store is damaged, and is not served; import it "
		         "again");
}

/* Data that is still current must not turn stale, so its head is signed again half way. */
static void renew(struct origin *origin, const struct version *version)
{
	struct head head = version->head;
	struct buffer renewed = { 0 };

	if (!head.ttl_s || origin->daemon.host.unix_s < head.issued_s + MAX(head.ttl_s / 2, 1))
		return;
	if (!origin->can_sign) {
		if (origin->key_fault.text[0])
			log_line("warning: layer '%s' will turn stale: %s", head.name,
			         origin->key_fault.text);
		origin->key_fault.text[0] = 0;
		return;
	}
	head.issued_s = origin->daemon.host.unix_s;
	head_sign(&renewed, &head, &origin->signing_key);
	publish(&origin->daemon, buffer_bytes(&renewed), LITERAL(""));
	buffer_free(&renewed);
}

static void follow_store(struct daemon *daemon, uint64_t now_us)
{
	struct origin *origin = container_of(daemon, struct origin, daemon);
	struct fault fault;

	daemon->chore_due_us = now_us + POLL_US;
	if (store_changed(origin->store) &&
	    !store_each_head(origin->store, publish, daemon, &fault))
		log_line("warning: %s", fault.text);
	vector_for_each(layer, &mesh_catalog(daemon->mesh)->layers)
		renew(origin, layer->versions[0]);
}

static void on_gateway(void *context, struct stream *stream, int fd, uint64_t now_us)
{
	struct daemon *daemon = context;

	mesh_accept(daemon->mesh, stream, NULL, now_us);
}

static bool serve(struct origin *origin, const struct mesh_settings *settings,
                  const struct endpoint *listen, struct fault *fault)
{
	struct daemon *daemon = &origin->daemon;
	char address[80];
	int listener;

	origin->can_sign =
		store_signing_key(origin->store, &origin->signing_key, &origin->key_fault);
	origin->backing = (struct mesh_store){ load, find };
	daemon->driver.store = &origin->backing;
	daemon->chore = follow_store;
	daemon->chore_due_us = 0;
	if (!daemon_make_mesh(daemon, settings, fault))
		return false;
	listener = address_listen(listen, "--listen", fault);
	if (listener < 0)
		return false;
	address_of_socket(listener, address, sizeof(address));
	log_line("origin listening on %s", address);
	return loop_listen(daemon->loop, listener, on_gateway, daemon)
	               ? daemon_run(daemon, fault)
	               : fail(fault, "out of memory");
}

int command_origin(int argc, char **argv)
{
	const char *store_path = NULL, *key_path = NULL, *listen_text = ":7460", *http_text = NULL;
	struct mesh_settings settings = mesh_defaults();
	const struct flag flags[] = {
		{ "store", "FILE", "the store that 'cairn import' made", FLAG_TEXT, &store_path,
		  .required = true },
		{ "mesh-key", "FILE", "the key that 'cairn keygen' printed", FLAG_TEXT, &key_path,
		  .required = true },
		{ "listen", "ADDR:PORT", "where gateways connect (every address, port 7460)",
		  FLAG_TEXT, &listen_text },
		{ "http", "ADDR:PORT", "serve the HTTP API here too", FLAG_TEXT, &http_text },
		{ "cache-size", "SIZE", "memory for the most used part of the store (64M)",
		  FLAG_SIZE, &settings.cache_bytes, 0, (double)(SIZE_MAX / 2) },
		{ 0 },
	};
	const struct command_line line = {
		.name = "origin",
		.about = "Serves a store to gateways, and publishes each import as it is made.\n"
			 "It stays in the foreground, and stops on SIGTERM.",
		.example = "cairn origin --store maps.cairn --mesh-key mesh.key",
		.flags = flags,
	};
	struct origin origin = { 0 };
	struct endpoint listen, http;
	struct fault fault;
	bool served;

	options_parse(&line, argc, argv);
	listen = daemon_endpoint(&line, "listen", listen_text, ORIGIN_PORT);
	if (http_text)
		http = daemon_endpoint(&line, "http", http_text, HTTP_PORT);
	if (!daemon_identify(&settings, key_path, &fault))
		return log_failure(&fault);
	origin.store = store_open(store_path, &fault);
	if (!origin.store)
		return log_failure(&fault);
	settings.trusted[settings.trusted_count++] = *store_public_key(origin.store);
	served = daemon_open(&origin.daemon, http_text ? &http : NULL, &fault) &&
	         serve(&origin, &settings, &listen, &fault);
	daemon_close(&origin.daemon);
	store_close(origin.store);
	sodium_memzero(&origin.signing_key, sizeof(origin.signing_key));
	return served ? EXIT_DONE : log_failure(&fault);
}
