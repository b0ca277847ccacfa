/*
 * Keeps the promised nodes out of eviction's way: a node's `used` is NEVER exactly while some
 * promise's root leads to it and its box meets that promise's area. A change of promises visits
 * only the nodes in which the old and the new differ.
 */
#include "shelf/shelf_internal.h"

enum {
	/* Two versions of each layer, for 32 areas and the 32 that they may be replacing. */
	MAX_PLEDGES = 2 * 64 * MAX_LAYERS
};

enum claim {
	UNCLAIMED,
	CLAIMED,
	CLAIMED_WHOLE, /* and so is all that is below it */
};

static enum claim claim_of(struct shelf *shelf, const struct pledge *pledge, uint32_t layer,
                           const struct entry *entry, unsigned level)
{
	const struct promise *promise = &pledge->promise;
	uint64_t key;

	if (promise->layer != layer || !window_meets_box(&pledge->window, entry->box) ||
	    !shelf_path(shelf,
	                (struct root){ layer, promise->root.id, .level = promise->root_level },
	                entry, level, &key))
		return UNCLAIMED;
	return window_covers_box(&pledge->window, entry->box) ? CLAIMED_WHOLE : CLAIMED;
}

/* One promise that begins or ends, and those that stand meanwhile. */
struct change {
	struct shelf *shelf;
	const struct pledge *pledge;
	const struct pledges *others; /* `pledge` may be among them, and is then passed over */
	bool begins;
	uint64_t visits;
};

static void apply(struct change *change, const struct entry *entry, unsigned level)
{
	struct shelf *shelf = change->shelf;
	struct node_key key = { change->pledge->promise.layer, entry->id };
	enum claim claim = UNCLAIMED;
	struct summary summary;
	struct form form;

	if (!level || !entry->id || !window_meets_box(&change->pledge->window, entry->box) ||
	    !shelf_may_visit(shelf, &change->visits) ||
	    !node_of_entry(shelf, key.layer, entry, &summary))
		return;
	vector_for_each(other, change->others) {
		enum claim its =
			other != change->pledge && claim != CLAIMED_WHOLE && summary.used == NEVER
				? claim_of(shelf, other, key.layer, entry, level)
				: UNCLAIMED;

		claim = MAX(claim, its);
	}
	/* What is no longer promised is the first to be evicted. */
	if (claim == UNCLAIMED)
		node_set_used(shelf, key, &summary, change->begins ? NEVER : 0);
	if (claim != CLAIMED_WHOLE && level > 1 &&
	    shelf_form(shelf, key, level, &entry->hash, &form))
		for (int i = 0; i < __builtin_popcount(form.starts); i++)
			apply(change, &form.parts[i], level - 1);
}

void promises_take_in(struct shelf *shelf, uint32_t layer, const struct entry *entry,
                      unsigned level)
{
	/* The node may be new to several promises at once, so each relies only on those before. */
	struct pledges before = { shelf->pledges.at };

	vector_for_each(pledge, &shelf->pledges) {
		if (claim_of(shelf, pledge, layer, entry, level) != UNCLAIMED)
			apply(&(struct change){ shelf, pledge, &before, true }, entry, level);
		before.count++;
	}
}

static void encode(struct buffer *out, const struct promise *promise)
{
	put_u32(out, promise->layer);
	put_u8(out, promise->root_level);
	put_u32(out, promise->root.id);
	put_box(out, promise->root.box, &(struct box){ 0 });
	put_bytes(out, BYTES(promise->root.hash.bytes, HASH_BYTES));
	put_window(out, promise->area);
}

static bool decode(struct pledges *pledges, struct bytes encoded)
{
	for (struct reader in = { encoded }; in.rest.size && pledges->count < MAX_PLEDGES;) {
		struct pledge pledge = { { read_u32(&in) } };

		pledge.promise.root_level = (uint8_t)read_varint(&in, TREE_MAX_LEVEL);
		pledge.promise.root.id = read_u32(&in);
		pledge.promise.root.box = read_box(&in, &(struct box){ 0 });
		read_into(&in, pledge.promise.root.hash.bytes, HASH_BYTES);
		pledge.promise.area = read_window(&in);
		if (in.failed)
			return true;
		window_init(&pledge.window, pledge.promise.area);
		if (!vector_push(pledges, pledge))
			return false;
	}
	return true;
}

static void get_setting(struct shelf *shelf, const char *name, struct buffer *value)
{
	sqlite3_bind_text(shelf->statements[GET_SETTING], 1, name, -1, SQLITE_STATIC);
	sql_fetch(shelf, shelf->statements[GET_SETTING], value);
}

/* Returns whether the value is new. `known` is the copy in memory. */
static bool put_setting(struct shelf *shelf, const char *name, struct buffer *known,
                        struct bytes value)
{
	if (bytes_equal(buffer_bytes(known), value))
		return false;
	buffer_clear(known);
	put_bytes(known, value);
	shelf_note(shelf, !known->failed);
	sqlite3_bind_text(shelf->statements[PUT_SETTING], 1, name, -1, SQLITE_STATIC);
	statement_bind(shelf->statements[PUT_SETTING], 2, value);
	sql_change(shelf, shelf->statements[PUT_SETTING]);
	return true;
}

void promises_load(struct shelf *shelf)
{
	get_setting(shelf, "areas", &shelf->areas);
	get_setting(shelf, "promises", &shelf->encoded_promises);
	shelf->pledges.count = 0;
	shelf_note(shelf, decode(&shelf->pledges, buffer_bytes(&shelf->encoded_promises)));
}

static void apply_to_tree(struct shelf *shelf, const struct pledge *pledge, bool begins)
{
	apply(&(struct change){ shelf, pledge, &shelf->pledges, begins }, &pledge->promise.root,
	      pledge->promise.root_level);
}

static void switch_to(struct shelf *shelf, struct bytes encoded)
{
	struct pledges old = shelf->pledges, wanted = { 0 };

	shelf_note(shelf, decode(&wanted, encoded));
	/* Each new promise may rely on the old ones, and on the new ones before it. */
	vector_for_each(pledge, &wanted) {
		apply_to_tree(shelf, pledge, true);
		shelf_note(shelf, vector_push(&shelf->pledges, *pledge));
	}
	old.at = shelf->pledges.at;
	shelf->pledges = wanted;
	/* This also frees what damage has cut off from its root. */
	if (!wanted.count) {
		sql_change_text(shelf, "UPDATE nodes SET used = 0 WHERE used < 0");
		shelf->status.kept_bytes = shelf->status.kept_reply_bytes;
	}
	for (size_t i = 0; wanted.count && i < old.count; i++)
		apply_to_tree(shelf, &old.at[i], false);
	vector_free(&old);
}

void promises_replace(struct shelf *shelf, const struct disk_job *job)
{
	struct buffer encoded = { 0 };

	vector_for_each(promise, &job->promises)
		encode(&encoded, promise);
	shelf_note(shelf, !encoded.failed);
	shelf->awaits_review = false;
	put_setting(shelf, "areas", &shelf->areas, buffer_bytes(&job->data));
	if (put_setting(shelf, "promises", &shelf->encoded_promises, buffer_bytes(&encoded)))
		switch_to(shelf, buffer_bytes(&encoded));
	buffer_free(&encoded);
}
