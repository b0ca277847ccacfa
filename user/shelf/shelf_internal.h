/* What the files of the shelf share. */
#pragma once

#include "base/table.h"
#include "geo/window.h"
#include "link/codec.h"
#include "shelf/shelf.h"
#include "store/database.h"

enum {
	FORM_SLOTS = 64,
	/* A larger feature has a row of its own, so that a block stays small. */
	PACKED_MAX_BYTES = 4 * KIB,
};

enum statement {
	GET_BLOCK,
	PUT_BLOCK,
	DROP_BLOCK,
	GET_LARGE,
	PUT_LARGE,
	DROP_LARGE,
	GET_NODE,
	PUT_NODE,
	DROP_NODE,
	NODES_AFTER,
	LEAST_USED,
	PUT_PARENT,
	DROP_PARENT,
	GET_PARENTS,
	PUT_NAME,
	DROP_NAME,
	NAMES_FROM,
	PUT_HEAD,
	DROP_HEAD,
	PUT_SETTING,
	GET_SETTING,
	GET_REPLY,
	PUT_REPLY,
	DROP_REPLY,
	GET_REPLY_USE,
	PUT_REPLY_USE,
	DROP_REPLY_USE,
	LEAST_USED_REPLIES,
	PUT_PIN,
	UNPIN_REPLIES,
	DROP_PINS_OF_REPLY,
	DROP_PINS_OF_KEEPER,
	EACH_KEEPER,
	STATEMENTS,
};

struct root {
	uint32_t layer, id;
	uint64_t version;
	unsigned level;
};

/* A promise, ready for testing boxes against. */
struct pledge {
	struct promise promise;
	struct window window;
};

struct pledges {
	struct pledge *at;
	size_t count, capacity;
};

struct form_slot {
	struct node_key key;
	struct hash hash;
	struct form form;
};

struct keys {
	struct node_key *at;
	size_t count, capacity;
};

struct shelf {
	struct shelf_settings settings;
	struct database database;
	sqlite3_stmt *statements[STATEMENTS];
	struct codec *codec;
	struct disk_status status;
	int error; /* SQLite's code for the first failure in this job, or 0 */
	int64_t page_bytes;
	uint64_t uncommitted_bytes;
	uint64_t clock; /* counts the bytes ever stored; a node's `used` is a reading of it */
	bool has_written, must_list_edge, awaits_review;

	/* Copies of small tables */
	VECTOR(struct root) roots;
	struct pledges pledges;
	struct buffer areas, encoded_promises;

	/* Left for the end of the job */
	struct keys stale[TREE_MAX_LEVEL + 1]; /* by level: nodes whose children have changed */
	struct keys moved;                     /* nodes that may have joined or left the edge */
	struct keys damaged;

	struct form_slot forms[FORM_SLOTS]; /* inner nodes, verified */
	struct buffer scratch;
};

/* A node's row in the table `nodes`: what is held below it, so that no block need be read. */
struct summary {
	uint8_t level, count;
	uint64_t mark;        /* the start of its hash */
	uint32_t held, whole; /* bit n: child n is here; and so is all that is below it */
	uint64_t own_bytes;
	uint64_t features, bytes; /* of the subtree */
	uint64_t used;            /* NEVER while it is promised */
};

/* A decoded row of `blocks`. All zeros to begin with; it keeps its memory for the next. */
struct block {
	struct node_key key;
	uint64_t mark;
	struct form form;
	uint32_t packed, apart; /* bit n: feature n is in the block; or in a row of its own */
	uint32_t apart_bytes[NODE_MAX_ENTRIES];
	struct bytes texts[NODE_MAX_ENTRIES]; /* of the packed ones, once it is unpacked */
	bool is_unpacked;
	struct bytes rest;
	struct buffer body, plain;
};

static inline int64_t row_of(struct node_key key)
{
	return object_row(key.layer, key.node);
}

static inline struct node_key key_of_row(int64_t row)
{
	return (struct node_key){ (uint32_t)((uint64_t)row >> 32), (uint32_t)row };
}

static inline uint64_t mark_of(const struct hash *hash)
{
	return le64_load(hash->bytes);
}

static inline bool summary_is_whole(const struct summary *summary)
{
	return summary->whole == places_of(0, summary->count);
}

/* NULL if there is no such place, or if a super entry stands for it. */
static inline const struct entry *form_entry(const struct form *form, unsigned place)
{
	const struct entry *part = &form->parts[part_index(form->starts, place)];

	return form->starts & BIT(place) && part->id ? part : NULL;
}

static inline struct box form_box(const struct form *form)
{
	struct box box = BOX_EMPTY;

	for (int i = 0; i < __builtin_popcount(form->starts); i++)
		box = box_union(box, form->parts[i].box);
	return box;
}

/*
 * file.c: statements and transactions. A failure is noted in `shelf->error`, after which a query
 * has no rows and a change does nothing, so callers need not check each step.
 */
#define NUMBERS(...)                                                                               \
	(const int64_t[]){ __VA_ARGS__ }, sizeof((const int64_t[]){ __VA_ARGS__ }) / sizeof(int64_t)

bool file_open(struct shelf *shelf, int64_t *format, struct fault *fault);
/* False if it has any table, index, view or trigger but those of this format, or lacks one. */
bool file_has_schema(struct shelf *shelf);
bool file_prepare(struct shelf *shelf, struct fault *fault);
/* Prepares whichever statements it can, so that a file can be read for a rebuild. */
void file_prepare_salvage(struct shelf *shelf);
void file_close(struct shelf *shelf);
/* Binds the first parameters. */
sqlite3_stmt *sql_with(struct shelf *shelf, enum statement which, const int64_t *numbers,
                       size_t count);
/* Steps to the next row. Resets the statement if there is none; otherwise the caller must. */
bool sql_next(struct shelf *shelf, sqlite3_stmt *statement);
/* Replaces `out` with the first row's one value. */
bool sql_fetch(struct shelf *shelf, sqlite3_stmt *statement, struct buffer *out);
/* These two open a transaction, unless one is open. */
void sql_change(struct shelf *shelf, sqlite3_stmt *statement);
void sql_change_text(struct shelf *shelf, const char *sql);
int64_t sql_integer(struct shelf *shelf, const char *sql);
void file_commit(struct shelf *shelf);
void file_roll_back(struct shelf *shelf);
/* Updates `status.bytes`, and returns the most that the file may hold now. */
uint64_t file_measure(struct shelf *shelf);
void file_shrink(struct shelf *shelf, uint64_t limit_bytes);
bool file_should_commit(struct shelf *shelf);
/* Free bytes; a great many if that is unknown. */
uint64_t file_system_room(const struct shelf *shelf);

static inline void shelf_note(struct shelf *shelf, bool had_memory)
{
	if (!had_memory && !shelf->error)
		shelf->error = SQLITE_NOMEM;
}

/*
 * Counts a step of a descent that does not start from a verified head. A tree has each node once,
 * so more steps than the file has room for nodes mean a forged file, which could take for ever.
 */
static inline bool shelf_may_visit(struct shelf *shelf, uint64_t *visits)
{
	if (++*visits <= shelf->status.bytes / 32 + 65536)
		return shelf->error != SQLITE_CORRUPT;
	shelf->error = shelf->error ?: SQLITE_CORRUPT;
	return false;
}

/* shelf.c. Reads the small tables, and forgets all else that is in memory. */
void shelf_load(struct shelf *shelf);
/* Brings the summaries up to date after a change. */
void shelf_settle(struct shelf *shelf);

/* blocks.c. Appends bytes, compressed if that helps; and the reverse, which replaces `plain`. */
void shelf_pack(struct shelf *shelf, struct buffer *out, struct bytes plain);
bool shelf_unpack(struct shelf *shelf, struct bytes stored, struct buffer *plain);
/* Each of these that finds damage notes it, and fails. */
bool block_read(struct shelf *shelf, struct node_key key, struct block *block);
bool block_verify(struct shelf *shelf, const struct block *block, struct hash *hash);
bool block_unpack(struct shelf *shelf, struct block *block);
/* A new, verified item; or NULL. */
struct item *block_feature(struct shelf *shelf, struct block *block, unsigned place);
/* Adds a feature to an unpacked block. A packed text must last until block_write(). */
void block_add(struct shelf *shelf, struct block *block, unsigned place, struct bytes text);
/* Returns an estimate of the bytes that it takes, with its rows in other tables. */
uint64_t block_write(struct shelf *shelf, const struct block *block);
void block_free(struct block *block);
/* A verified node. With no `hash`, any node of that id and level will do. */
bool shelf_form(struct shelf *shelf, struct node_key key, unsigned level, const struct hash *hash,
                struct form *form);
void shelf_forget_form(struct shelf *shelf, struct node_key key);

/* nodes.c */
bool node_get(struct shelf *shelf, struct node_key key, struct summary *summary);
/* False too if the node of that id is another, of a store that was rebuilt. */
bool node_of_entry(struct shelf *shelf, uint32_t layer, const struct entry *entry,
                   struct summary *summary);
/* `before` is NULL for a new node. */
void node_put(struct shelf *shelf, struct node_key key, const struct summary *before,
              const struct summary *summary);
void node_set_used(struct shelf *shelf, struct node_key key, struct summary *summary,
                   uint64_t used);
/* Marks a node's own summary, and its parents', to be counted again. */
void node_changed(struct shelf *shelf, struct node_key key, unsigned level);
/* Whether a node other than `except` has this child. */
bool node_has_parent(struct shelf *shelf, struct node_key child, uint32_t except);
void node_drop(struct shelf *shelf, struct node_key key);
/* Has an inner node's summary checked against its children's. */
void node_doubt(struct shelf *shelf, struct node_key key, unsigned level);
void nodes_recount(struct shelf *shelf);
void keys_sort_unique(struct keys *keys);
bool shelf_is_root(const struct shelf *shelf, struct node_key key);

/* edge.c */
void edge_report(struct shelf *shelf, struct disk_job *job);

/* put.c */
void shelf_put(struct shelf *shelf, const struct disk_job *job);

/* paths.c */
/* Whether the tree below `root` has `target`, an item at `level`; if so, sets its path key. */
bool shelf_path(struct shelf *shelf, struct root root, const struct entry *target, unsigned level,
                uint64_t *key);
/*
 * Looks for features in the leaves of other versions than that of `leaf`. Sets `found[n]` to a new
 * item for each bit n of `wanted` for which it finds `entries[n]`.
 */
void shelf_find_shared(struct shelf *shelf, struct node_key leaf, const struct entry *entries,
                       uint32_t wanted, struct item **found);

/* fill.c. Replaces what super entries it can by the entries that other stored nodes have. */
void shelf_fill_in(struct shelf *shelf, struct node_key key, const struct lineup *lineup,
                   struct form *form);

/* read.c */
void shelf_read(struct shelf *shelf, struct disk_job *job);
void shelf_scrub(struct shelf *shelf, struct disk_job *job);

/* names.c */
void names_put(struct shelf *shelf, struct node_key leaf, struct bytes feature);
void names_drop(struct shelf *shelf, struct node_key leaf, struct bytes feature);
void shelf_find(struct shelf *shelf, struct disk_job *job);

/* promises.c */
void promises_load(struct shelf *shelf);
void promises_replace(struct shelf *shelf, const struct disk_job *job);
/* Protects a node that has just been stored, and what is below it, if they are promised. */
void promises_take_in(struct shelf *shelf, uint32_t layer, const struct entry *entry,
                      unsigned level);

/* survey.c */
/* Returns whether a promise that `commits_when_whole` is whole. */
bool shelf_survey(struct shelf *shelf, struct disk_job *job);
void shelf_list_gaps(struct shelf *shelf, struct disk_job *job);

/* cover.c */
void shelf_cover(struct shelf *shelf, struct disk_job *job);

/* heads.c */
void heads_load(struct shelf *shelf);
/* Layers are restored in the order of `position`. */
void heads_put(struct shelf *shelf, struct root root, size_t position, struct bytes head,
               struct bytes description);
void heads_replace(struct shelf *shelf, const struct disk_job *job);

/* replies.c */
/* Call once the nodes have been counted. */
void shelf_load_replies(struct shelf *shelf);
void shelf_get_reply(struct shelf *shelf, struct disk_job *job);
void shelf_put_reply(struct shelf *shelf, struct disk_job *job);
void shelf_release_replies(struct shelf *shelf, const struct disk_job *job);
void shelf_list_keepers(struct shelf *shelf, struct disk_job *job);
/* Drops a few that have been unused longer than any node. Returns whether there was one. */
bool shelf_evict_replies(struct shelf *shelf);
void shelf_copy_replies(struct shelf *from, struct shelf *to);

/* evict.c */
void shelf_evict(struct shelf *shelf);
/* Drops a node that no head leads to any longer, and what only it leads to. */
void shelf_drop_unreachable(struct shelf *shelf, struct node_key key, unsigned level);

/* rebuild.c. Replaces the file by a new one, with all that can be read of it and verified. */
bool shelf_rebuild(struct shelf *shelf, int64_t format, struct fault *fault);
