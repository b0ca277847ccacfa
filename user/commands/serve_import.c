#include "commands/serve_import.h"

#include <errno.h>
#include <strings.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/bytes.h"
#include "cli/commands.h"
#include "cli/log.h"
#include "cli/tile_file.h"

enum {
	EXIT_NO_IMPORTER = 127, /* as a shell has it, and the dynamic linker */
};

static bool has_suffix(const char *path, const char *suffix)
{
	size_t size = strlen(path), suffix_size = strlen(suffix);

	return size > suffix_size && !strcasecmp(path + size - suffix_size, suffix);
}

static bool is_file(const char *path)
{
	struct stat about;

	return !stat(path, &about) && S_ISREG(about.st_mode);
}

/* What the importer calls a file's layer. */
static struct bytes stem_of(const char *path)
{
	const char *slash = strrchr(path, '/'), *name = slash ? slash + 1 : path;
	size_t size = strlen(name) - (has_suffix(name, ".gz") ? strlen(".gz") : 0);
	const char *dot = memrchr(name, '.', size);

	return BYTES(name, dot && dot != name ? (size_t)(dot - name) : size);
}

bool serve_names_differ(const struct texts *sources, struct fault *fault)
{
	for (unsigned i = 0; i < sources->count; i++)
		for (unsigned earlier = 0; earlier < i; earlier++)
			if (bytes_equal(stem_of(sources->at[i]), stem_of(sources->at[earlier])) &&
			    is_file(sources->at[i]) && is_file(sources->at[earlier]))
				return fail(fault,
				            "%s and %s would be layers of one name; rename one, or "
				            "leave it out",
				            sources->at[earlier], sources->at[i]);
	return true;
}

/* A damaged archive goes by its name, so that the importer says what is wrong with it as one. */
static bool is_tile_set(const char *path)
{
	return tile_file_kind(path) != TILE_FILE_NONE || has_suffix(path, ".pmtiles") ||
	       has_suffix(path, ".mbtiles");
}

/* In the child. Its summary goes to standard error, which leaves standard output to the URL. */
static _Noreturn void become_importer(pid_t parent, const char *source, const char *store,
                                      const char *attribution)
{
	const char *words[9] = { "import", "--store", store };
	char *argv[ARRAY_SIZE(words)];
	int count = 3;
	sigset_t none;

	/* The parent may have been killed before this took effect. */
	if (prctl(PR_SET_PDEATHSIG, SIGKILL) || getppid() != parent)
		_exit(EXIT_FAILED);
	if (is_tile_set(source)) {
		words[count++] = "--tiles";
		if (attribution) {
			words[count++] = "--attribution";
			words[count++] = attribution;
		}
	}
	if (source[0] == '-')
		words[count++] = "--";
	words[count++] = source;
	memcpy(argv, words, sizeof(argv));
	sigemptyset(&none);
	sigprocmask(SIG_SETMASK, &none, NULL);
	dup2(STDERR_FILENO, STDOUT_FILENO);
	command_sibling(count, argv);
	_exit(EXIT_NO_IMPORTER);
}

/* False if it was told to stop. An import is one transaction, so killing it changes nothing. */
static bool wait_for_importer(pid_t child, const sigset_t *awaited, int *status)
{
	for (;;) {
		int caught = sigwaitinfo(awaited, NULL);

		if (caught > 0 && caught != SIGCHLD) {
			kill(child, SIGKILL);
			waitpid(child, status, 0);
			return false;
		}
		if (caught == SIGCHLD && waitpid(child, status, WNOHANG))
			return true;
	}
}

enum import_result serve_import(const struct texts *sources, const char *store,
                                const char *attribution, const sigset_t *stops, struct fault *fault)
{
	sigset_t awaited = *stops;
	pid_t self = getpid();
	unsigned failures = 0;

	signal(SIGCHLD, SIG_DFL);
	sigaddset(&awaited, SIGCHLD);
	sigprocmask(SIG_BLOCK, &awaited, NULL);
	for (unsigned i = 0; i < sources->count; i++) {
		pid_t child = fork();
		int status = 0;

		if (!child)
			become_importer(self, sources->at[i], store, attribution);
		if (child < 0) {
			fault_set(fault, "cannot start the importer: %s", strerror(errno));
			return IMPORT_FAILED;
		}
		if (!wait_for_importer(child, &awaited, &status))
			return IMPORT_STOPPED;
		if (WIFEXITED(status) && WEXITSTATUS(status) == EXIT_NO_IMPORTER) {
			fault_set(fault,
			          "nothing is served without the importer; 'make' builds it, "
			          "and its package is cairn-import");
			return IMPORT_FAILED;
		}
		if (WIFSIGNALED(status))
			log_line("the import of source %u ended early: %s", i + 1,
			         strsignal(WTERMSIG(status)));
		failures += status != 0;
	}
	if (!failures)
		return IMPORT_DONE;
	fault_set(fault,
	          "nothing is served, since %u of %u sources could not be imported; mend or leave "
	          "out each, or give it its flags with 'cairn import FILE --store DIR/maps.cairn' "
	          "and then use --dir DIR",
	          failures, sources->count);
	return IMPORT_FAILED;
}
