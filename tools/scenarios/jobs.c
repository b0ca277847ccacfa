#include "scenarios/jobs.h"

#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "sim/agenda.h"

unsigned jobs_cores(void)
{
	long cores = sysconf(_SC_NPROCESSORS_ONLN);

	return (unsigned)MAX(cores, 1);
}

static bool is_wanted(const struct jobs *jobs, size_t index)
{
	return !jobs->is_wanted || jobs->is_wanted(jobs->context, index);
}

static bool start(const struct jobs *jobs, size_t index)
{
	pid_t child = jobs->processes[index] = fork();

	if (child)
		return child > 0;
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	exit(!jobs->run(jobs->context, index, (char *)jobs->results + index * jobs->result_bytes));
}

static bool await_one(const struct jobs *jobs, struct fault *fault)
{
	int status = 0;
	pid_t child = wait(&status);
	size_t index = 0;

	if (child > 0 && !status)
		return true;
	while (index + 1 < jobs->count && jobs->processes[index] != child)
		index++;
	return fail(fault, "run %zu of %zu did not finish (%s); if memory ran out, lower --jobs",
	            index + 1, jobs->count,
	            WIFSIGNALED(status) ? strsignal(WTERMSIG(status)) : "it failed");
}

bool jobs_run(struct jobs *jobs, struct fault *fault)
{
	bool shows_progress = isatty(STDERR_FILENO);
	size_t total = 0, left = jobs->count;
	unsigned running = 0;

	jobs->results = mmap(NULL, jobs->count * jobs->result_bytes, PROT_READ | PROT_WRITE,
	                     MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	must(jobs->results != MAP_FAILED);
	jobs->processes = must_allocate(jobs->count, sizeof(pid_t));
	for (size_t i = 0; i < jobs->count; i++)
		total += is_wanted(jobs, i);
	for (size_t done = 0; done < total; done++, running--) {
		if (shows_progress)
			fprintf(stderr, "%zu of %zu runs done\r", done, total);
		/* From the end, where the long runs are, so that the cores finish together. */
		while (running < jobs->at_once && left) {
			if (!is_wanted(jobs, --left))
				continue;
			if (!start(jobs, left))
				return fail(fault, "cannot start a run: %s (--jobs)",
				            strerror(errno));
			running++;
		}
		if (!await_one(jobs, fault))
			return false;
	}
	if (shows_progress)
		fputs("\033[K", stderr);
	return true;
}

void jobs_discard(struct jobs *jobs)
{
	munmap(jobs->results, jobs->count * jobs->result_bytes);
	free(jobs->processes);
}
