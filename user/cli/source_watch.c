#include "cli/source_watch.h"

#include <signal.h>
#include <string.h>
#include <strings.h>

/* How long a file must stay as it is before it is taken to be written whole. */
#define STILL_US (250 * MILLISECOND_US)

/* Between imports the signals are awaited. During one they end the process, which changes nothing.
 */
static bool pause_for(uint64_t duration_us)
{
	struct timespec duration = { (time_t)(duration_us / SECOND_US),
		                     (long)(duration_us % SECOND_US * 1000) };
	sigset_t signals;
	int caught;

	sigemptyset(&signals);
	sigaddset(&signals, SIGTERM);
	sigaddset(&signals, SIGINT);
	sigprocmask(SIG_BLOCK, &signals, NULL);
	caught = sigtimedwait(&signals, NULL, &duration);
	sigprocmask(SIG_UNBLOCK, &signals, NULL);
	return caught < 0;
}

static struct stat look(const struct watch *watch)
{
	struct stat about;

	return stat(watch->source, &about) ? (struct stat){ 0 } : about;
}

static bool is_same(const struct stat *a, const struct stat *b)
{
	return a->st_ino == b->st_ino && a->st_size == b->st_size &&
	       a->st_ctim.tv_sec == b->st_ctim.tv_sec && a->st_ctim.tv_nsec == b->st_ctim.tv_nsec;
}

void watch_start(struct watch *watch, const char *source, uint64_t interval_us)
{
	static const char *const with_side_files[] = { ".shp", ".tab", ".gpkg", ".sqlite", ".vrt" };
	const char *suffix = strrchr(source, '.');

	*watch = (struct watch){ source, interval_us };
	watch->seen = look(watch);
	watch->is_plain_file = S_ISREG(watch->seen.st_mode);
	for (size_t i = 0; suffix && i < ARRAY_SIZE(with_side_files); i++)
		watch->is_plain_file &= strcasecmp(suffix, with_side_files[i]) != 0;
}

bool watch_wait(struct watch *watch)
{
	struct stat before = watch->seen;

	if (!watch->is_plain_file)
		return pause_for(watch->interval_us);
	while (pause_for(STILL_US)) {
		struct stat now = look(watch);

		if (now.st_ino && is_same(&now, &before) && !is_same(&now, &watch->seen)) {
			watch->seen = now;
			return true;
		}
		before = now;
	}
	return false;
}
