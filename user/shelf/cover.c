/* Finds the cells of /coverage that the shelf can answer. Whole subtrees are not entered. */
#include "shelf/shelf_internal.h"

struct sweep {
	struct shelf *shelf;
	uint32_t layer;
	struct rect area;
	struct grid settled; /* cells that this version lacks, or that are held anyway */
};

static void descend(struct sweep *sweep, const struct entry *entry, unsigned level)
{
	struct cells cells = grid_cells(sweep->area, entry->box);
	struct summary summary;
	struct form form;
	bool is_here;

	if (grid_has(&sweep->settled, cells))
		return;
	is_here = level && entry->id && node_of_entry(sweep->shelf, sweep->layer, entry, &summary);
	if (is_here && summary_is_whole(&summary))
		return;
	if (!is_here || !shelf_form(sweep->shelf, (struct node_key){ sweep->layer, entry->id },
	                            level, &entry->hash, &form)) {
		grid_add(&sweep->settled, cells);
		return;
	}
	for_each_bit(place, form.starts & ~summary.whole)
		descend(sweep, &form.parts[part_index(form.starts, place)], level - 1);
}

void shelf_cover(struct shelf *shelf, struct disk_job *job)
{
	vector_for_each(root, &job->leads) {
		struct sweep sweep = { shelf, job->layer, job->query.window, *job->held };

		descend(&sweep, &root->entry, root->level);
		grid_add_inverse(job->held, &sweep.settled);
	}
}
