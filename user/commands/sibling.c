/* The importer and the simulator are programs of their own, which a gateway need not have. */
#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "cli/commands.h"
#include "cli/log.h"
#include "cli/options.h"

int command_sibling(int argc, char **argv)
{
	char path[PATH_MAX + 32] = "", name[32], *slash;

	snprintf(name, sizeof(name), "cairn-%s", argv[0]);
	argv[0] = name;
	slash = readlink("/proc/self/exe", path, PATH_MAX - 1) > 0 ? strrchr(path, '/') : NULL;
	if (slash) {
		memcpy(slash + 1, name, sizeof(name));
		execv(path, argv);
	}
	if (!slash || errno == ENOENT)
		execvp(name, argv);
	log_line("cannot run %s: %s; it belongs beside cairn, or on the PATH", name,
	         strerror(errno));
	return EXIT_FAILED;
}
