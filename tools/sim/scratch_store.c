#include "sim/scratch_store.h"

#include <dirent.h>
#include <errno.h>
#include <stdio.h>
#include <unistd.h>

#include "cli/log.h"
#include "sim/dataset.h"
#include "store/keyfile.h"
#include "store/tokens.h"

#define FIRST_FEATURE                                                                              \
	"{\"type\":\"Feature\",\"id\":0,\"geometry\":{\"type\":\"Point\",\"coordinates\":[0,0]},"  \
	"\"properties\":{}}"

void must_succeed(bool is_done, const struct fault *fault)
{
	if (!is_done)
		exit(log_failure(fault));
}

/* Each delivery waits for the disk, so one in memory is best. */
static bool make_folder(struct scratch_store *store, struct fault *fault)
{
	const char *parent = getenv("TMPDIR") ?: access("/dev/shm", W_OK) ? "/tmp" : "/dev/shm";

	snprintf(store->folder, sizeof(store->folder), "%s/cairn-sim-XXXXXX", parent);
	if (!mkdtemp(store->folder))
		return fail(fault, "%s: %s (TMPDIR)", parent, strerror(errno));
	snprintf(store->path, sizeof(store->path), "%s/store", store->folder);
	return true;
}

void scratch_store_create(struct scratch_store *store)
{
	char key_path[sizeof(store->path) + sizeof(".key")];
	struct description description = { 0 };
	struct draft_changes changes;
	struct draft *draft;
	struct fault fault;
	uint32_t id;

	must_succeed(make_folder(store, &fault), &fault);
	snprintf(key_path, sizeof(key_path), "%s.key", store->path);
	must_succeed(keyfile_create(dataset_key.bytes, key_path, &fault), &fault);
	draft = draft_open(store->path, &fault);
	must_succeed(draft && draft_begin_layer(draft, SCRATCH_LAYER, &fault) &&
	                     draft_add(draft, LITERAL(FIRST_FEATURE), &id, &fault) == DRAFT_ADDED &&
	                     draft_end_layer(draft, &description, &(struct draft_terms){ 0 },
	                                     &changes, &fault) &&
	                     draft_commit(draft, &fault),
	             &fault);
	draft_close(draft);
	description_free(&description);
}

void scratch_store_remove(const struct scratch_store *store)
{
	DIR *folder = opendir(store->folder);

	for (const struct dirent *entry; folder && (entry = readdir(folder));)
		unlinkat(dirfd(folder), entry->d_name, 0);
	if (folder)
		closedir(folder);
	rmdir(store->folder);
}

static void change_token(const struct scratch_store *store, unsigned number, struct token token)
{
	struct fault fault;
	struct draft *draft = draft_open(store->path, &fault);

	snprintf(token.name, sizeof(token.name), "%u", number);
	must_succeed(draft &&
	                     (token.is_revoked ? draft_revoke_token(draft, token.name, &fault)
	                                       : draft_add_token(draft, &token, &fault)) &&
	                     draft_commit(draft, &fault),
	             &fault);
	draft_close(draft);
}

void scratch_store_add_token(const struct scratch_store *store, unsigned number,
                             const struct signing_key *key)
{
	change_token(store, number, (struct token){ public_key_of(key) });
}

void scratch_store_revoke(const struct scratch_store *store, unsigned number)
{
	change_token(store, number, (struct token){ .is_revoked = true });
}
