/* A block is one node. A leaf's block also has its features, compressed together. */
#include "shelf/shelf_internal.h"

enum {
	PLAIN,
	COMPRESSED,

	/* Estimates, with the slack of SQLite's pages: a block's row and its summary; an index row.
	 */
	ROW_BYTES = 64,
	INDEX_ROW_BYTES = 20,
	SLACK_ONE_IN = 8,
};

static bool note_damage(struct shelf *shelf, struct node_key key)
{
	shelf_note(shelf, vector_push(&shelf->damaged, key));
	return false;
}

void shelf_pack(struct shelf *shelf, struct buffer *out, struct bytes plain)
{
	struct bytes compressed = codec_compress(shelf->codec, plain);

	put_u8(out, compressed.size ? COMPRESSED : PLAIN);
	put_bytes(out, compressed.size ? compressed : plain);
}

bool shelf_unpack(struct shelf *shelf, struct bytes stored, struct buffer *plain)
{
	struct reader in = { stored };

	if (read_u8(&in) == COMPRESSED)
		return codec_expand(shelf->codec, in.rest, FEATURE_MAX_BYTES, plain);
	buffer_clear(plain);
	put_bytes(plain, in.rest);
	return !in.failed && !plain->failed;
}

static bool decode(struct block *block)
{
	struct reader in = { buffer_bytes(&block->body) };

	block->mark = read_u64(&in);
	if (!form_decode(&block->form, read_blob(&in, 2 * NODE_MAX_BYTES)))
		return false;
	if (block->form.level > 1)
		return reader_done(&in);
	block->packed = read_u32(&in);
	block->apart = read_u32(&in);
	for_each_bit(place, block->packed | block->apart)
		in.failed |= !form_entry(&block->form, place);
	for_each_bit(place, block->apart)
		block->apart_bytes[place] = (uint32_t)read_varint(&in, UINT32_MAX);
	block->rest = in.rest;
	return !in.failed;
}

bool block_read(struct shelf *shelf, struct node_key key, struct block *block)
{
	block->key = (struct node_key){ 0 };
	block->packed = block->apart = 0;
	block->is_unpacked = false;
	if (!sql_fetch(shelf, sql_with(shelf, GET_BLOCK, NUMBERS(row_of(key))), &block->body))
		return false;
	if (!decode(block)) {
		block->packed = block->apart = 0;
		return note_damage(shelf, key);
	}
	block->key = key;
	return true;
}

bool block_verify(struct shelf *shelf, const struct block *block, struct hash *hash)
{
	*hash = form_hash(&block->form, block->key.node);
	return mark_of(hash) == block->mark || note_damage(shelf, block->key);
}

bool block_unpack(struct shelf *shelf, struct block *block)
{
	struct reader in;

	if (block->is_unpacked || !block->packed)
		return true;
	if (!shelf_unpack(shelf, block->rest, &block->plain)) {
		shelf_note(shelf, !block->plain.failed);
		return note_damage(shelf, block->key);
	}
	in = (struct reader){ buffer_bytes(&block->plain) };
	for_each_bit(place, block->packed)
		block->texts[place] = read_blob(&in, PACKED_MAX_BYTES);
	block->is_unpacked = reader_done(&in);
	return block->is_unpacked || note_damage(shelf, block->key);
}

static struct item *read_large(struct shelf *shelf, struct node_key key)
{
	struct buffer plain = { 0 };
	struct item *item = NULL;

	if (sql_fetch(shelf, sql_with(shelf, GET_LARGE, NUMBERS(row_of(key))), &shelf->scratch) &&
	    shelf_unpack(shelf, buffer_bytes(&shelf->scratch), &plain))
		item = item_new(key.node, 0, buffer_bytes(&plain));
	buffer_free(&plain);
	return item;
}

struct item *block_feature(struct shelf *shelf, struct block *block, unsigned place)
{
	const struct entry *entry;
	struct item *item = NULL;

	if (!((block->packed | block->apart) & BIT(place)))
		return NULL;
	entry = form_entry(&block->form, place);
	if (block->apart & BIT(place))
		item = read_large(shelf, (struct node_key){ block->key.layer, entry->id });
	else if (block_unpack(shelf, block))
		item = item_new(entry->id, 0, block->texts[place]);
	if (item_is(item, 0, &entry->hash))
		return item;
	item_release(item);
	note_damage(shelf, block->key);
	return NULL;
}

/* Versions share a large feature's row. `parents` says which leaves use it. */
void block_add(struct shelf *shelf, struct block *block, unsigned place, struct bytes text)
{
	int64_t row = object_row(block->key.layer, form_entry(&block->form, place)->id);
	sqlite3_stmt *put;

	names_put(shelf, block->key, text);
	if (text.size <= PACKED_MAX_BYTES) {
		block->packed |= BIT(place);
		block->texts[place] = text;
		return;
	}
	buffer_clear(&shelf->scratch);
	shelf_pack(shelf, &shelf->scratch, text);
	shelf_note(shelf, !shelf->scratch.failed);
	put = sql_with(shelf, PUT_LARGE, NUMBERS(row));
	statement_bind(put, 2, buffer_bytes(&shelf->scratch));
	sql_change(shelf, put);
	sql_change(shelf, sql_with(shelf, PUT_PARENT, NUMBERS(row, block->key.node, place)));
	block->apart |= BIT(place);
	block->apart_bytes[place] = (uint32_t)shelf->scratch.size;
}

static void encode(struct shelf *shelf, const struct block *block, struct buffer *out)
{
	struct buffer *part = &shelf->scratch;

	buffer_clear(part);
	form_encode(part, &block->form);
	put_u64(out, block->mark);
	put_blob(out, buffer_bytes(part));
	out->failed |= part->failed;
	if (block->form.level > 1)
		return;
	put_u32(out, block->packed);
	put_u32(out, block->apart);
	for_each_bit(place, block->apart)
		put_varint(out, block->apart_bytes[place]);
	buffer_clear(part);
	for_each_bit(place, block->packed)
		put_blob(part, block->texts[place]);
	shelf_pack(shelf, out, buffer_bytes(part));
	out->failed |= part->failed;
}

uint64_t block_write(struct shelf *shelf, const struct block *block)
{
	sqlite3_stmt *put = sql_with(shelf, PUT_BLOCK, NUMBERS(row_of(block->key)));
	uint32_t indexed =
		block->form.level > 1 ? block->form.starts : block->packed | block->apart;
	struct buffer body = { 0 };
	uint64_t bytes;

	encode(shelf, block, &body);
	shelf_note(shelf, !body.failed);
	statement_bind(put, 2, buffer_bytes(&body));
	sql_change(shelf, put);
	shelf_forget_form(shelf, block->key);
	bytes = body.size;
	for_each_bit(place, block->apart)
		bytes += block->apart_bytes[place] + ROW_BYTES;
	buffer_free(&body);
	return bytes + bytes / SLACK_ONE_IN + ROW_BYTES +
	       INDEX_ROW_BYTES * (uint64_t)__builtin_popcount(indexed);
}

void block_free(struct block *block)
{
	buffer_free(&block->body);
	buffer_free(&block->plain);
}

static struct form_slot *slot_of(struct shelf *shelf, struct node_key key)
{
	return &shelf->forms[mix64((uint64_t)row_of(key)) % FORM_SLOTS];
}

void shelf_forget_form(struct shelf *shelf, struct node_key key)
{
	if (row_of(slot_of(shelf, key)->key) == row_of(key))
		slot_of(shelf, key)->key = (struct node_key){ 0 };
}

bool shelf_form(struct shelf *shelf, struct node_key key, unsigned level, const struct hash *hash,
                struct form *form)
{
	struct form_slot *slot = slot_of(shelf, key), loaded;

	if (!key.node)
		return false;
	if (row_of(slot->key) != row_of(key)) {
		struct block block = { 0 };
		bool is_sound =
			block_read(shelf, key, &block) && block_verify(shelf, &block, &loaded.hash);

		block_free(&block);
		if (!is_sound)
			return false;
		loaded.key = key;
		loaded.form = block.form;
		/* Leaves are many, and seldom wanted twice. */
		if (block.form.level > 1)
			*slot = loaded;
		else
			slot = &loaded;
	}
	*form = slot->form;
	return form->level == level && (!hash || hash_equal(hash, &slot->hash));
}
