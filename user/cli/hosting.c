#include "cli/hosting.h"

#include <errno.h>
#include <sodium.h>
#include <unistd.h>

#include "cli/log.h"
#include "store/keyfile.h"

/* How often the store is checked for an import. */
#define POLL_US (200 * MILLISECOND_US)

enum {
	WEAK_TOKEN_BYTES = 16
};

bool token_read(const char *path, const char *kind, struct write_key *key, struct fault *fault)
{
	struct secret token;
	bool read = secret_read(&token, path, fault);

	for (size_t i = 0; read && i < MAX(token.text.size, 1); i++)
		if (!token.text.size || token.text.data[i] < ' ' || token.text.data[i] > '~')
			read = fail(fault,
			            "%s: a token is one line of ASCII; 'cairn keygen' prints a "
			            "good one",
			            path);
	if (read && token.text.size < WEAK_TOKEN_BYTES)
		log_line("warning: the %s token is short enough to be guessed; 'cairn keygen' "
		         "prints a good one",
		         kind);
	if (read)
		*key = write_key_of(token.text);
	sodium_memzero(&token, sizeof(token));
	return read || fail(fault, "%s (--%s-token)", fault->text, kind);
}

static bool flags_agree(const struct hosting *hosting, struct fault *fault)
{
	return !hosting->store.is_read_only || !(hosting->token_path || hosting->store.restored) ||
	       fail(fault, "--read-only cannot go with --write-token or --restored, which write");
}

bool hosting_check(const struct hosting *hosting, struct fault *fault)
{
	struct write_key key;
	bool sound =
		flags_agree(hosting, fault) &&
		(!hosting->token_path || token_read(hosting->token_path, "write", &key, fault));

	sodium_memzero(&key, sizeof(key));
	if (sound && hosting->store.path && access(hosting->store.path, R_OK))
		return fail(fault, "%s: %s; 'cairn import' makes a store (--store)",
		            hosting->store.path, strerror(errno));
	return sound;
}

bool hosting_reload(struct hosting *hosting, struct fault *fault)
{
	struct write_key key;

	if (!hosting->token_path)
		return true;
	if (!token_read(hosting->token_path, "write", &key, fault))
		return false;
	mesh_set_write_key(hosting->backing.mesh, &key);
	sodium_memzero(&key, sizeof(key));
	return true;
}

static bool trust_first(struct mesh_settings *settings, const struct public_key *key)
{
	unsigned at = 0;

	while (at < settings->trusted_count &&
	       memcmp(&settings->trusted[at], key, sizeof(*key)) != 0)
		at++;
	if (at == MAX_ORIGINS)
		return false;
	settings->trusted_count += at == settings->trusted_count;
	settings->trusted[at] = settings->trusted[0];
	settings->trusted[0] = *key;
	return true;
}

bool hosting_open(struct hosting *hosting, struct mesh_settings *settings, struct fault *fault)
{
	if (!hosting->store.path)
		return true;
	hosting->store.takes_writes = hosting->token_path;
	return flags_agree(hosting, fault) &&
	       (!hosting->token_path ||
	        token_read(hosting->token_path, "write", &settings->write_key, fault)) &&
	       backing_open(&hosting->backing, &hosting->store, fault) &&
	       (trust_first(settings, store_public_key(hosting->backing.store)) ||
	        fail(fault, "--trust: with --store, at most %d other keys can be given",
	             MAX_ORIGINS - 1));
}

static void on_gateway(void *context, struct stream *stream, int fd, uint64_t now_us)
{
	mesh_accept(context, stream, NULL, now_us);
}

bool hosting_start(struct hosting *hosting, struct loop *loop, struct mesh *mesh,
                   struct fault *fault)
{
	char address[80];
	int listener;

	if (!hosting->store.path)
		return true;
	if (!backing_start(&hosting->backing, loop, mesh, fault))
		return false;
	if (!hosting->listen_text)
		return true;
	listener = address_listen(&hosting->listen, "--listen", fault);
	if (listener < 0)
		return false;
	address_of_socket(listener, address, sizeof(address));
	log_line("origin listening on %s", address);
	return loop_listen(loop, listener, on_gateway, mesh) || fail(fault, "out of memory");
}

void hosting_close(struct hosting *hosting)
{
	backing_close(&hosting->backing);
}

uint64_t hosting_on_time(struct hosting *hosting, uint64_t unix_s, uint64_t now_us)
{
	if (!hosting->store.path)
		return NEVER;
	if (now_us >= hosting->poll_due_us) {
		hosting->poll_due_us = now_us + POLL_US;
		backing_poll(&hosting->backing, unix_s, now_us);
	}
	return hosting->poll_due_us;
}
