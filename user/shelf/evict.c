/* Keeps the shelf within its limit, by dropping the least recently used of what is not promised. */
#include "shelf/shelf_internal.h"

enum {
	BATCH_NODES = 16,
	/* Bounds one job's work. A limit that was lowered by much is reached over several. */
	MAX_BATCHES = 4096,
};

/* Whether some child could not be reached without the node. */
static bool is_needed(struct shelf *shelf, struct node_key key, const struct summary *summary)
{
	struct summary child;
	struct form form;

	if (summary->level == 1 || shelf->settings.holds_only_promised ||
	    !shelf_form(shelf, key, summary->level, NULL, &form))
		return false;
	for_each_bit(place, form.starts) {
		const struct entry *entry = form_entry(&form, place);

		if (node_of_entry(shelf, key.layer, entry, &child) &&
		    !node_has_parent(shelf, (struct node_key){ key.layer, entry->id }, key.node))
			return true;
	}
	return false;
}

/* Returns whether there was anything to look at. */
static bool evict_batch(struct shelf *shelf)
{
	sqlite3_stmt *oldest = sql_with(shelf, LEAST_USED, NUMBERS(BATCH_NODES));
	struct node_key keys[BATCH_NODES];
	struct summary summary;
	size_t count = 0;

	while (sql_next(shelf, oldest))
		keys[count++] = key_of_row(sqlite3_column_int64(oldest, 0));
	for (size_t i = 0; i < count && node_get(shelf, keys[i], &summary); i++) {
		if (is_needed(shelf, keys[i], &summary)) {
			node_set_used(shelf, keys[i], &summary, ++shelf->clock);
		} else {
			node_drop(shelf, keys[i]);
			shelf->status.evictions++;
		}
	}
	return count;
}

void shelf_evict(struct shelf *shelf)
{
	uint64_t limit = shelf->settings.holds_only_promised ? 0 : file_measure(shelf);

	/* A file that was just rebuilt has areas, and only the next review says what they need. */
	if (shelf->awaits_review)
		return;
	for (unsigned left = MAX_BATCHES; left && !shelf->status.error[0]; left--) {
		if ((limit && shelf->status.bytes <= limit) ||
		    (!shelf_evict_replies(shelf) && !evict_batch(shelf)))
			break;
		file_measure(shelf);
	}
	shelf_settle(shelf);
	file_measure(shelf);
	file_shrink(shelf, limit);
}

void shelf_drop_unreachable(struct shelf *shelf, struct node_key key, unsigned level)
{
	struct summary summary;
	struct form form = { 0 };

	if (shelf->error || !node_get(shelf, key, &summary) || summary.level != level ||
	    summary.used == NEVER || shelf_is_root(shelf, key) || node_has_parent(shelf, key, 0))
		return;
	if (summary.level > 1 && !shelf_form(shelf, key, summary.level, NULL, &form))
		form.starts = 0;
	node_drop(shelf, key);
	for (int i = 0; i < __builtin_popcount(form.starts); i++)
		shelf_drop_unreachable(shelf, (struct node_key){ key.layer, form.parts[i].id },
		                       level - 1);
}
