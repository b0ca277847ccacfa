#include "io/pins.h"

#include <bpf/bpf.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/magic.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#define BPFFS "/sys/fs/bpf"

static bool is_bpffs(const char *path)
{
	struct statfs about;

	return !statfs(path, &about) && (uint32_t)about.f_type == BPF_FS_MAGIC;
}

/* Makes the directory and those above it, but only inside a BPF file system. */
static bool make_directory(const char *directory)
{
	char parent[PATH_MAX], *slash;

	if (!access(directory, F_OK)) {
		errno = ENOTSUP;
		return is_bpffs(directory);
	}
	if (errno != ENOENT)
		return false;
	snprintf(parent, sizeof(parent), "%s", directory);
	slash = strrchr(parent, '/');
	if (slash)
		slash[slash == parent] = 0;
	return make_directory(slash ? parent : ".") && (!mkdir(directory, 0700) || errno == EEXIST);
}

bool pins_open(struct pins *pins, const char *directory, struct fault *fault)
{
	bool absent;
	int lock;

	/* As bpftool does. Routers without systemd start with none mounted. */
	if (!strncmp(directory, BPFFS "/", sizeof(BPFFS)) && !is_bpffs(BPFFS))
		mount("bpf", BPFFS, "bpf", MS_NOSUID | MS_NODEV | MS_NOEXEC, "mode=0700");
	absent = access(directory, F_OK);
	lock = make_directory(directory) ? open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC) : -1;
	if (lock < 0)
		return fail(
			fault, "%s: %s", directory,
			errno == ENOTSUP
				? "not in a BPF file system; mount one with 'mount -t bpf bpf DIR'"
				: strerror(errno));
	if (flock(lock, LOCK_EX | LOCK_NB)) {
		close(lock);
		return fail(fault, "%s: another gateway is using it", directory);
	}
	*pins = (struct pins){ .directory = directory, .lock = lock, .made_directory = absent };
	return true;
}

bool pins_add(struct pins *pins, const char *name, int fd, struct fault *fault)
{
	char path[PATH_MAX];

	snprintf(path, sizeof(path), "%s/%s", pins->directory, name);
	unlinkat(pins->lock, name, 0);
	if (bpf_obj_pin(fd, path))
		return fail(fault, "%s: %s", path, strerror(errno));
	pins->names[pins->count++] = name;
	return true;
}

void pins_remove(struct pins *pins)
{
	if (!pins->directory)
		return;
	while (pins->count)
		unlinkat(pins->lock, pins->names[--pins->count], 0);
	if (pins->made_directory)
		rmdir(pins->directory);
	close(pins->lock);
	pins->directory = NULL;
}
