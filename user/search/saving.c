/* Gives the disk what a search has fetched. */
#include "search/search_internal.h"

/* A relay's leads start deep in the tree, so the disk may lack what lies above them. */
static void put_ancestors(struct disk_job *job, struct item *node)
{
	const struct residence *home = &node->residence;

	if (home->parent)
		put_ancestors(job, home->parent);
	disk_put_item(job,
	              &(struct sighting){ node, home->parent ? home->parent->id : 0, home->place });
}

static bool has_fetched(const struct search *search)
{
	for (const struct viewed *viewed = search->view.first; viewed; viewed = viewed->next)
		if (viewed->sighting.provenance != FROM_LOCAL)
			return true;
	return false;
}

bool search_is_passing(const struct search *search)
{
	return search->disk_read_is_new && !search->task.background && !has_fetched(search);
}

void search_save(struct search *search, uint64_t now_us)
{
	struct searches *searches = search->searches;
	uint32_t layer = search->task.layer, last_parent = 0;
	bool is_wanted =
		search->terms.keeps || (disk_takes_cached(searches->disk) && has_fetched(search) &&
	                                !context_serves(search->context, search->task.origin));
	struct disk_job *job = is_wanted ? disk_job_new(searches->disk, DISK_WRITE, layer) : NULL;

	if (!job)
		return;
	for (const struct viewed *viewed = search->view.first; viewed; viewed = viewed->next) {
		const struct sighting *sighting = &viewed->sighting;
		struct item *above = NULL;

		/* An asker can make up a lead, and then supply an item to match it. */
		if (!sighting->parent &&
		    !catalog_has_root(searches->catalog, layer, &sighting->item->hash))
			continue;
		if (sighting->parent != last_parent && !view_get(&search->view, sighting->parent))
			above = cache_get(searches->cache, layer, sighting->parent);
		if (above && above->level)
			put_ancestors(job, above);
		last_parent = sighting->parent;
		disk_put_item(job, sighting);
	}
	job->lineups = search->lineups;
	search->lineups = (struct lineups){ 0 };
	if (job->data.failed)
		disk_job_free(job);
	else
		disk_submit(searches->disk, job, now_us);
}
