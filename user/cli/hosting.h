/* What makes a daemon an origin: its store, its write token and the port that gateways call. */
#pragma once

#include "cli/backing.h"
#include "cli/options.h"
#include "io/loop.h"

/* All zeros in a daemon that is no origin. */
struct hosting {
	struct backing_settings store;
	const char *token_path;
	const char *listen_text; /* NULL if no gateway may connect */
	struct endpoint listen;
	struct backing backing;
	uint64_t poll_due_us;
};

#define HOSTING_DEFAULTS                                                                           \
	((struct hosting){ .store.grace_s = DEFAULT_GRACE_S, .listen_text = ":7460" })

/* For a table of flags, beside --store. */
#define HOSTING_FLAGS(hosting)                                                                     \
	{ "listen", "ADDR:PORT", "where gateways connect (every address, port 7460)", FLAG_TEXT,   \
	  &(hosting)->listen_text },                                                               \
		{ "write-token", "FILE",                                                           \
		  "take POST, PUT and DELETE from those who have\nthis token (writes are off)",    \
		  FLAG_TEXT, &(hosting)->token_path },                                             \
		{ "read-only", NULL, "the store is a copy: take no edits", FLAG_SWITCH,            \
		  &(hosting)->store.is_read_only },                                                \
		{ "grace",                                                                         \
		  "SECONDS",                                                                       \
		  "how long a version that a write replaced is kept\n(3600)",                      \
		  FLAG_COUNT,                                                                      \
		  &(hosting)->store.grace_s,                                                       \
		  0,                                                                               \
		  UINT32_MAX },                                                                    \
	{                                                                                          \
		"restored", NULL, "the store is a backup: publish past lost versions",             \
			FLAG_SWITCH, &(hosting)->store.restored                                    \
	}

/* Each does nothing if there is no store. */

bool hosting_check(const struct hosting *hosting, struct fault *fault);

/* Puts the store's key first among the trusted. Owes hosting_close() even if it fails. */
bool hosting_open(struct hosting *hosting, struct mesh_settings *settings, struct fault *fault);
bool hosting_start(struct hosting *hosting, struct loop *loop, struct mesh *mesh,
                   struct fault *fault);
void hosting_close(struct hosting *hosting);

bool hosting_reload(struct hosting *hosting, struct fault *fault);

/* Follows the store, and returns when to call it again. */
uint64_t hosting_on_time(struct hosting *hosting, uint64_t unix_s, uint64_t now_us);

/* Reads the file of a --KIND-token flag. */
bool token_read(const char *path, const char *kind, struct write_key *key, struct fault *fault);
