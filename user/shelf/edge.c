/*
 * Reports the edge of what the shelf holds: the nodes that are held in part, and those that are
 * whole and have no whole parent. That is all that the neighbors need to be told.
 */
#include "shelf/shelf_internal.h"

static struct stored_node describe(struct shelf *shelf, struct node_key key)
{
	struct stored_node node = { key, .is_withdrawn = true };
	struct summary summary, above;
	sqlite3_stmt *parents;

	if (!node_get(shelf, key, &summary))
		return node;
	node.holding = (struct holding){ .held = summary.held,
		                         .whole = summary_is_whole(&summary),
		                         .level = summary.level };
	node.features = summary.features;
	node.is_withdrawn = false;
	parents = sql_with(shelf, GET_PARENTS, NUMBERS(row_of(key)));
	while (sql_next(shelf, parents)) {
		uint32_t parent = (uint32_t)sqlite3_column_int64(parents, 0);

		if (!node_get(shelf, (struct node_key){ key.layer, parent }, &above))
			continue;
		node.is_withdrawn |= summary_is_whole(&above);
		if (!node.holding.parent) {
			node.holding.parent = parent;
			node.holding.place =
				(uint32_t)sqlite3_column_int(parents, 1) % NODE_MAX_ENTRIES;
		}
	}
	node.is_withdrawn = node.is_withdrawn && !shelf_is_root(shelf, key);
	return node;
}

/* Breadth first, so that if there are too many, those left out are low in the tree. */
static void list_all(struct shelf *shelf)
{
	size_t done = 0;

	shelf->moved.count = 0;
	vector_for_each(root, &shelf->roots)
		(void)vector_push(&shelf->moved, (struct node_key){ root->layer, root->id });
	for (; done < shelf->moved.count && shelf->moved.count < SAT_MAX_RECORDS; done++) {
		struct node_key key = shelf->moved.at[done];
		struct summary summary;
		struct form form;

		if (!node_get(shelf, key, &summary) || summary.level == 1 ||
		    summary_is_whole(&summary) ||
		    !shelf_form(shelf, key, summary.level, NULL, &form))
			continue;
		for_each_bit(place, summary.held)
			if (form_entry(&form, place))
				(void)vector_push(
					&shelf->moved,
					(struct node_key){ key.layer,
				                           form_entry(&form, place)->id });
	}
}

void edge_report(struct shelf *shelf, struct disk_job *job)
{
	if (shelf->must_list_edge)
		list_all(shelf);
	else
		keys_sort_unique(&shelf->moved);
	shelf->must_list_edge = false;
	vector_for_each(key, &shelf->moved)
		(void)vector_push(&job->edge, describe(shelf, *key));
	vector_free(&shelf->moved);
}
