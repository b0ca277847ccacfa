/*
 * Copies an old file into a new one, from the heads down, verifying each item. That migrates format
 * 1, and salvages a file whose pages are damaged. The old file stays until the new one is whole.
 */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "cache/disk.h"
#include "shelf/shelf_internal.h"

enum {
	BATCH_BYTES = 256 * KIB
};

struct copy {
	struct shelf *from, *to;
	sqlite3_stmt *get_item; /* NULL unless it is from format 1 */
	struct disk_job job;
	struct block block;
};

static struct item *get(struct copy *copy, const struct entry *entry, unsigned level,
                        struct sighting where)
{
	struct node_key key = { copy->job.layer, entry->id };
	struct block *block = &copy->block;
	struct hash hash;

	if (copy->get_item) {
		sqlite3_bind_int64(copy->get_item, 1, row_of(key));
		return sql_fetch(copy->from, copy->get_item, &block->body)
		               ? item_new(entry->id, level, buffer_bytes(&block->body))
		               : NULL;
	}
	/* A leaf's features are copied right after it, so its block is still open. */
	if (!level)
		return block_feature(copy->from, block, where.place);
	return block_read(copy->from, key, block) && block_verify(copy->from, block, &hash)
	               ? item_of_form(entry->id, hash, &block->form)
	               : NULL;
}

static void flush(struct copy *copy)
{
	shelf_note(copy->to, !copy->job.data.failed);
	shelf_put(copy->to, &copy->job);
	shelf_settle(copy->to);
	file_measure(copy->to);
	buffer_clear(&copy->job.data);
	copy->to->moved.count = copy->from->damaged.count = 0;
}

static void copy_tree(struct copy *copy, const struct entry *entry, unsigned level,
                      struct sighting where)
{
	struct summary summary;

	if (!entry || !entry->id || copy->to->error ||
	    (level && node_of_entry(copy->to, copy->job.layer, entry, &summary)))
		return;
	if (copy->job.data.size >= BATCH_BYTES)
		flush(copy);
	where.item = get(copy, entry, level, where);
	if (item_is(where.item, level, &entry->hash)) {
		disk_put_item(&copy->job, &where);
		for (unsigned place = 0; level && place < where.item->count; place++)
			copy_tree(
				copy, item_entry(where.item, place), level - 1,
				(struct sighting){ .parent = entry->id, .place = (uint8_t)place });
	}
	item_release(where.item);
}

static void copy_version(struct copy *copy, struct bytes signed_head, struct bytes description)
{
	struct head head;

	if (!head_open(&head, signed_head))
		return;
	copy->job.layer = layer_tag(&head.key, head.name);
	heads_put(copy->to,
	          (struct root){ copy->job.layer, head.root.id, head.version, head.root_level },
	          copy->to->roots.count, signed_head, description);
	copy_tree(copy, &head.root, head.root_level, (struct sighting){ 0 });
	flush(copy);
}

/* NULL if the table is missing or damaged. */
static sqlite3_stmt *query(const struct shelf *shelf, const char *sql)
{
	sqlite3_stmt *statement = NULL;

	sqlite3_prepare_v2(shelf->database.sql, sql, -1, &statement, NULL);
	return statement;
}

/* The promises are made again from the areas, at the first review. */
static void copy_all(struct shelf *from, struct shelf *to, int64_t format)
{
	sqlite3_stmt *heads = query(from, "SELECT head, description FROM heads");
	sqlite3_stmt *areas =
		query(from, format == 1 ? "SELECT record FROM areas"
	                                : "SELECT value FROM settings WHERE name = 'areas'");
	struct copy copy = { from, to };

	if (format == 1)
		copy.get_item = query(from, "SELECT body FROM items WHERE item = ?");
	if (!sql_fetch(from, areas, &copy.job.data))
		put_bytes(&copy.job.data, shelf_areas(from));
	promises_replace(to, &copy.job);
	buffer_clear(&copy.job.data);
	while (sql_next(from, heads))
		copy_version(&copy, statement_column(heads, 0), statement_column(heads, 1));
	shelf_copy_replies(from, to);
	file_commit(to);
	sqlite3_finalize(heads);
	sqlite3_finalize(areas);
	sqlite3_finalize(copy.get_item);
	buffer_free(&copy.job.data);
	block_free(&copy.block);
}

static void remove_with(const char *path, const char *suffix)
{
	char *name = sqlite3_mprintf("%s%s", path, suffix);

	if (name)
		unlink(name);
	sqlite3_free(name);
}

static bool make_copy(struct shelf *shelf, const char *path, int64_t format, struct fault *fault)
{
	struct shelf *to = calloc(1, sizeof(*to));
	int64_t new_format;
	bool is_made;

	if (!to)
		return fail(fault, "out of memory");
	to->settings = shelf->settings;
	to->database.path = strdup(path);
	to->codec = codec_new();
	remove_with(path, "");
	remove_with(path, "-journal");
	is_made = ((to->database.path && to->codec) || fail(fault, "out of memory")) &&
	          file_open(to, &new_format, fault) && file_prepare(to, fault);
	if (is_made) {
		copy_all(shelf, to, format);
		is_made = !to->error || fail(fault, "%s: %s", path, sqlite3_errstr(to->error));
	}
	shelf_close(to);
	remove_with(path, "-journal");
	return is_made;
}

/* A journal of the old file must never be played into the new one. */
static bool replace(struct shelf *shelf, const char *path, struct fault *fault)
{
	int directory = open(shelf->settings.directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	int64_t format;
	bool is_moved;

	file_close(shelf);
	remove_with(shelf->database.path, "-journal");
	remove_with(shelf->database.path, "-wal");
	is_moved = !rename(path, shelf->database.path) ||
	           fail(fault, "%s: %s", shelf->database.path, strerror(errno));
	if (directory >= 0) {
		fsync(directory);
		close(directory);
	}
	return file_open(shelf, &format, fault) && file_prepare(shelf, fault) && is_moved;
}

bool shelf_rebuild(struct shelf *shelf, int64_t format, struct fault *fault)
{
	char *path = sqlite3_mprintf("%s.new", shelf->database.path);
	bool is_done = (path || fail(fault, "out of memory")) &&
	               make_copy(shelf, path, format, fault) && replace(shelf, path, fault);

	if (is_done) {
		shelf->error = 0;
		memset(shelf->status.error, 0, sizeof(shelf->status.error));
		shelf_load(shelf);
		shelf->awaits_review = shelf->areas.size;
	} else if (path) {
		unlink(path);
	}
	sqlite3_free(path);
	return is_done;
}
