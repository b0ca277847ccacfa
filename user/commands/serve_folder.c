#include "commands/serve_folder.h"

#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <sodium.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/log.h"
#include "store/keyfile.h"
#include "store/store.h"

static bool make_temporary(struct serve_folder *folder, struct fault *fault)
{
	const char *parent = getenv("TMPDIR");

	if (!parent || !parent[0])
		parent = "/tmp";
	snprintf(folder->path, sizeof(folder->path), "%s/cairn-XXXXXX", parent);
	if (!mkdtemp(folder->path))
		return fail(fault, "cannot make a folder in %s: %s; name one with --dir", parent,
		            strerror(errno));
	folder->is_temporary = true;
	log_line("using the temporary folder %s, which is removed at the end with any edits; "
	         "--dir DIR keeps them",
	         folder->path);
	return true;
}

/* The kernel drops the lock however the process ends. */
static bool lock(struct serve_folder *folder, struct fault *fault)
{
	folder->lock = open(folder->path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	if (folder->lock < 0)
		return fail(fault, "%s: %s (--dir)", folder->path, strerror(errno));
	/* Some network file systems cannot lock a folder. The store has locks of its own. */
	if (flock(folder->lock, LOCK_EX | LOCK_NB) && errno == EWOULDBLOCK)
		return fail(fault,
		            "%s: another 'cairn serve' is using it; stop that one, or add to it "
		            "with 'cairn import FILE --store %s' (--dir)",
		            folder->path, folder->store);
	return true;
}

bool serve_folder_open(struct serve_folder *folder, const char *path, bool will_import,
                       struct fault *fault)
{
	if (!path && !make_temporary(folder, fault))
		return false;
	if (path && will_import && mkdir(path, 0700) && errno != EEXIST)
		return fail(fault, "cannot make %s: %s (--dir)", path, strerror(errno));
	if (path)
		snprintf(folder->path, sizeof(folder->path), "%s", path);
	snprintf(folder->store, sizeof(folder->store), "%s/maps.cairn", folder->path);
	snprintf(folder->mesh_key, sizeof(folder->mesh_key), "%s/mesh.key", folder->path);
	if (!will_import && access(folder->store, F_OK))
		return fail(fault, "%s: %s; give a SOURCE to import", folder->store,
		            strerror(errno));
	return lock(folder, fault);
}

static bool write_public_key(const struct serve_folder *folder, struct fault *fault)
{
	struct store *store = store_open(folder->store, fault);
	char path[sizeof(folder->store)];
	bool is_written;

	snprintf(path, sizeof(path), "%s/origin.pub", folder->path);
	is_written = store && keyfile_create(store_public_key(store)->bytes, path, fault);
	if (is_written)
		chmod(path, 0644);
	store_close(store);
	return is_written;
}

bool serve_folder_make_keys(const struct serve_folder *folder, struct fault *fault)
{
	uint8_t key[KEY_BYTES];
	bool has_key;

	randombytes_buf(key, sizeof(key));
	has_key = !access(folder->mesh_key, F_OK) || keyfile_create(key, folder->mesh_key, fault);
	sodium_memzero(key, sizeof(key));
	return has_key && write_public_key(folder, fault);
}

static int remove_entry(const char *path, const struct stat *about, int kind, struct FTW *place)
{
	return remove(path);
}

void serve_folder_close(struct serve_folder *folder)
{
	if (folder->is_temporary &&
	    nftw(folder->path, remove_entry, 8, FTW_DEPTH | FTW_PHYS | FTW_MOUNT))
		log_line("warning: cannot remove %s: %s", folder->path, strerror(errno));
	else if (folder->is_temporary)
		log_line("removed the temporary folder %s", folder->path);
	if (folder->lock >= 0)
		close(folder->lock);
}
