/* The disk as the nearest helper: a search that misses in memory asks it before anyone else. */
#include "search/search_internal.h"
#include "tree/pruning.h"

static bool may_ask(const struct search *search, uint64_t now_us)
{
	const struct searches *searches = search->searches;

	if (!disk_is_in_use(searches->disk) || search->terms.keeps ||
	    (search->state != SEARCH_ONLINE && search->state != SEARCH_OFFLINE &&
	     !(search->state == SEARCH_LOCAL && search->reads_disk)) ||
	    context_serves(search->context, search->task.origin))
		return false;
	/* With no origin in reach, a slow disk is still the best there is. */
	return !disk_is_stuck(searches->disk, now_us) ||
	       (!search->disk_was_late &&
	        routes_hops(searches->peers, search->task.origin) == NO_ROUTE);
}

static void submit(struct search *search, struct disk_job *job, uint64_t now_us)
{
	job->owner = search;
	search->disk_job = job;
	search->disk_asked_us = now_us;
	disk_submit(search->searches->disk, job, now_us);
	stored_on_time(search, now_us);
}

/* Notes the leaf of a read's last feature, and returns whether that is news. */
static bool is_new_read(struct searches *searches, const struct disk_job *job)
{
	const struct sighting *last =
		job->items.count ? &job->items.at[job->items.count - 1] : NULL;
	uint64_t bits;
	uint16_t *slot, before;

	if (!last)
		return false;
	bits = mix64((uint64_t)job->layer << 32 |
	             (last->item->level ? last->item->id : last->parent));
	slot = &searches->leaves_read[bits % ARRAY_SIZE(searches->leaves_read)];
	before = *slot;
	*slot = (uint16_t)(bits >> 48);
	return *slot != before;
}

/* The disk has checked each item against its parent, or against its lead's hash. */
static void on_read(void *owner, struct disk_job *job, uint64_t now_us)
{
	struct search *search = owner;
	const struct viewed *last = search->view.last;

	search->disk_job = NULL;
	search->disk_read_is_new |= is_new_read(search->searches, job);
	vector_for_each(sighting, &job->items)
		search->overflowed |= !view_add(&search->view, sighting);
	/* After a gain, the next walk may miss other entries, which the disk was not asked for. */
	search->disk_is_spent = search->view.last == last;
	search_wake(search);
}

bool stored_ask(struct search *search, const struct walk *walk, uint64_t now_us)
{
	struct disk_job *job =
		!search->disk_is_spent && may_ask(search, now_us)
			? disk_job_new(search->searches->disk, DISK_READ, search->task.layer)
			: NULL;
	bool is_filled = true;

	if (!job)
		return false;
	job->query = walk->remainder;
	pruning_hold(job->query.pruning);
	job->budget_bytes = search->task.budget_bytes;
	job->lenient = search->task.lenient;
	job->on_done = on_read;
	for (uint32_t i = 0; i < walk->remainder.probe_count; i++)
		is_filled &= vector_push(&job->probes, walk->remainder.probes[i]);
	job->query.probes = job->probes.at;
	vector_for_each(lead, &walk->missing)
		is_filled &= vector_push(&job->leads, *lead);
	vector_for_each(mark, &walk->marks)
		is_filled &= vector_push(&job->marks, *mark);
	if (is_filled)
		submit(search, job, now_us);
	else
		disk_job_free(job);
	return is_filled;
}

static void on_found(void *owner, struct disk_job *job, uint64_t now_us)
{
	struct search *search = owner;

	search->disk_job = NULL;
	if (job->finding == DISK_FOUND)
		lookup_found(search, job->key);
	else if (job->finding == DISK_ABSENT)
		search->lookup = LOOKUP_ABSENT;
	search_wake(search);
}

bool stored_find(struct search *search, uint64_t now_us)
{
	struct searches *searches = search->searches;
	struct disk_job *job = may_ask(search, now_us)
	                               ? disk_job_new(searches->disk, DISK_FIND, search->task.layer)
	                               : NULL;

	if (job)
		put_bytes(&job->data, buffer_bytes(&search->task.name));
	if (!job || job->data.failed || !vector_push(&job->leads, search->task.leads.at[0])) {
		disk_job_free(job);
		return false;
	}
	job->proves_absence =
		!search->asker && routes_hops(searches->peers, search->task.origin) == NO_ROUTE;
	job->on_done = on_found;
	submit(search, job, now_us);
	return true;
}

void stored_drop(struct search *search)
{
	if (search->disk_job)
		search->disk_job->on_done = NULL;
	search->disk_job = NULL;
}

/* A disk that is busy is waited for. One that has stopped is not. */
void stored_on_time(struct search *search, uint64_t now_us)
{
	const struct searches *searches = search->searches;
	uint64_t due_us;

	if (!search->disk_job)
		return;
	due_us = MAX(search->disk_asked_us, searches->disk->moved_us) +
	         (routes_hops(searches->peers, search->task.origin) == NO_ROUTE
	                  ? context_patience_us(search->context)
	                  : search->context->settings.helper_timeout_us);
	if (now_us < due_us) {
		context_wake_at(search->context, due_us);
		return;
	}
	stored_drop(search);
	search->disk_was_late = search->disk_is_spent = true;
	search_wake(search);
}
