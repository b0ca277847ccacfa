/* Stores the items of a write. As in the memory cache, each must match an entry of its parent. */
#include "shelf/shelf_internal.h"

struct record {
	uint32_t id, parent;
	uint8_t place, level;
	struct hash hash;
	struct bytes body;
};

struct records {
	struct record *at;
	size_t count, capacity;
};

static uint32_t node_of(const struct record *record)
{
	return record->level ? record->id : record->parent;
}

/* Parents before children, and each leaf together with its features. */
static int compare_records(const void *first, const void *second)
{
	const struct record *one = first, *other = second;

	if (MAX(one->level, 1) != MAX(other->level, 1))
		return COMPARE(other->level, one->level);
	return node_of(one) != node_of(other) ? COMPARE(node_of(one), node_of(other))
	                                      : COMPARE(other->level, one->level);
}

static bool parse(struct records *records, struct bytes data)
{
	for (struct reader in = { data }; in.rest.size;) {
		struct record record = { read_u32(&in) };

		record.parent = read_u32(&in);
		record.place = read_u8(&in) % NODE_MAX_ENTRIES;
		record.level = read_u8(&in);
		read_into(&in, record.hash.bytes, HASH_BYTES);
		record.body = read_bytes(&in, read_u32(&in));
		if (in.failed || !vector_push(records, record))
			return false;
	}
	if (records->count)
		qsort(records->at, records->count, sizeof(*records->at), compare_records);
	return true;
}

static bool is_entry_of(const struct form *parent, const struct record *record)
{
	const struct entry *entry = form_entry(parent, record->place);

	return entry && entry->id == record->id && hash_equal(&entry->hash, &record->hash);
}

/* The core has checked a root against its head. */
static bool is_rooted(struct shelf *shelf, uint32_t layer, const struct record *record)
{
	struct form parent;

	return !record->parent || (shelf_form(shelf, (struct node_key){ layer, record->parent },
	                                      record->level + 1U, NULL, &parent) &&
	                           is_entry_of(&parent, record));
}

/* One node being stored. */
struct storing {
	struct shelf *shelf;
	const struct lineups *lineups;
	struct block block;
	struct summary summary;
	bool is_stored; /* the block and the summary are those on the shelf */
	bool has_block;
	bool has_new_form;
	struct hash hash; /* set if it has a new form */
};

static void take_node(struct storing *storing, struct node_key key, const struct record *record)
{
	const struct lineup *lineup = lineups_find(storing->lineups, key.node);
	struct block *block = &storing->block;
	struct form form;

	if (!form_decode(&form, record->body))
		return;
	if (lineup)
		shelf_fill_in(storing->shelf, key, lineup, &form);
	if (storing->has_block && block->mark == mark_of(&record->hash)) {
		if (form.starts & ~block->form.starts) {
			form_refine(&block->form, &form);
			storing->hash = record->hash;
			storing->has_new_form = true;
		}
		return;
	}
	if (!is_rooted(storing->shelf, key.layer, record))
		return;
	/* Same id, different hash: a store that was rebuilt under the same key reuses ids. */
	node_drop(storing->shelf, key);
	*block = (struct block){ key, mark_of(&record->hash), form, .body = block->body,
		                 .plain = block->plain };
	storing->hash = record->hash;
	storing->is_stored = false;
	storing->has_block = storing->has_new_form = true;
}

static uint32_t held_by(const struct block *block)
{
	return block->packed | block->apart;
}

/* A new version's leaf comes without the features that did not change. Older leaves have those. */
static void adopt(struct shelf *shelf, struct block *block, struct item **adopted)
{
	struct entry entries[NODE_MAX_ENTRIES];
	uint32_t wanted = 0;

	for_each_bit(place, block->form.starts & ~held_by(block)) {
		if (form_entry(&block->form, place)) {
			entries[place] = *form_entry(&block->form, place);
			wanted |= BIT(place);
		}
	}
	shelf_find_shared(shelf, block->key, entries, wanted, adopted);
	for_each_bit(place, wanted)
		if (adopted[place])
			block_add(shelf, block, place, item_text(adopted[place]));
}

static void link_children(struct shelf *shelf, const struct block *block)
{
	for_each_bit(place, block->form.starts) {
		const struct entry *entry = form_entry(&block->form, place);

		if (entry)
			sql_change(shelf, sql_with(shelf, PUT_PARENT,
			                           NUMBERS(object_row(block->key.layer, entry->id),
			                                   block->key.node, place)));
	}
}

static void store(struct storing *storing)
{
	struct shelf *shelf = storing->shelf;
	const struct block *block = &storing->block;
	struct summary summary =
		storing->is_stored
			? storing->summary
			: (struct summary){ block->form.level, block->form.count, block->mark };

	summary.own_bytes = summary.bytes = block_write(shelf, block);
	shelf->clock += summary.own_bytes;
	summary.used = summary.used == NEVER ? NEVER : shelf->clock;
	if (summary.level == 1) {
		summary.held = summary.whole = held_by(block);
		summary.features = (uint64_t)__builtin_popcount(summary.held);
	} else {
		link_children(shelf, block);
	}
	node_put(shelf, block->key, storing->is_stored ? &storing->summary : NULL, &summary);
	node_changed(shelf, block->key, summary.level);
	if (storing->has_new_form)
		promises_take_in(
			shelf, block->key.layer,
			&(struct entry){ form_box(&block->form), block->key.node, storing->hash },
			summary.level);
}

/* Returns whether the block has changed. `adopted` holds the texts until it is written. */
static bool fill_leaf(struct storing *storing, const struct record *record,
                      const struct record *end, struct item **adopted)
{
	struct block *block = &storing->block;
	uint32_t before = held_by(block);

	if (!block_unpack(storing->shelf, block))
		return false;
	for (; record < end; record++)
		if (!(held_by(block) & BIT(record->place)) && is_entry_of(&block->form, record))
			block_add(storing->shelf, block, record->place, record->body);
	if (storing->has_new_form)
		adopt(storing->shelf, block, adopted);
	return storing->has_new_form || held_by(block) != before;
}

/* The records are the forms of one node, if any, and then its features. */
static void put_node(struct storing *storing, uint32_t layer, const struct record *record,
                     const struct record *end)
{
	struct shelf *shelf = storing->shelf;
	struct node_key key = { layer, node_of(record) };
	struct item *adopted[NODE_MAX_ENTRIES] = { 0 };

	storing->has_block = storing->is_stored =
		node_get(shelf, key, &storing->summary) && block_read(shelf, key, &storing->block);
	storing->has_new_form = false;
	for (; record < end && record->level; record++)
		take_node(storing, key, record);
	if (!storing->has_block)
		return;
	if (storing->block.form.level == 1 ? fill_leaf(storing, record, end, adopted)
	                                   : storing->has_new_form)
		store(storing);
	else if (storing->summary.used != NEVER && storing->block.form.level > 1)
		node_set_used(shelf, key, &storing->summary, shelf->clock);
	for (size_t place = 0; place < NODE_MAX_ENTRIES; place++)
		item_release(adopted[place]);
}

void shelf_put(struct shelf *shelf, const struct disk_job *job)
{
	struct storing storing = { shelf, &job->lineups };
	struct records records = { 0 };

	shelf_note(shelf, parse(&records, buffer_bytes(&job->data)));
	for (size_t first = 0, end = 0; first < records.count && !shelf->error; first = end) {
		while (end < records.count &&
		       node_of(&records.at[end]) == node_of(&records.at[first]))
			end++;
		put_node(&storing, job->layer, &records.at[first], &records.at[end]);
	}
	block_free(&storing.block);
	vector_free(&records);
}
