#include "indexes/file.h"

#include <limits.h>
#include <sodium.h>
#include <stdio.h>
#include <unistd.h>
#include <zlib.h>

#include "endian_le.h"
#include "filter/words.h"

enum {
	APPLICATION_ID = 0x43617269, /* "Cari" */
	/* Raise it with any change to blocks, manifests, or the keys of filter/. */
	INDEX_FORMAT = 1,
	CHECKSUM_BYTES = 4,
	WRITER_PATIENCE_MS = 1000,
};

static const char schema[] =
	"BEGIN;"
	"CREATE TABLE IF NOT EXISTS indexes (layer INTEGER NOT NULL, definition BLOB NOT NULL,"
	" manifest BLOB NOT NULL, PRIMARY KEY (layer, definition)) WITHOUT ROWID;"
	"CREATE TABLE IF NOT EXISTS blocks (block INTEGER PRIMARY KEY, body BLOB NOT NULL);"
	"COMMIT";

static void note_damage(struct index_file *file)
{
	fault_set(&file->queries.fault, "%s: damaged", file->database.path);
	file->is_damaged = file->queries.failed = true;
}

/* Call it right after each statement. SQLITE_ERROR means that a table is not as it should be. */
static void review(struct index_file *file)
{
	int code = sqlite3_errcode(file->database.sql);

	file->is_damaged |=
		file->queries.failed && (code == SQLITE_CORRUPT || code == SQLITE_ERROR ||
	                                 code == SQLITE_NOTADB || code == SQLITE_CONSTRAINT);
}

#define ask(file, ...) reviewed(file, query(&(file)->queries, __VA_ARGS__))

static sqlite3_stmt *reviewed(struct index_file *file, sqlite3_stmt *row)
{
	review(file);
	return row;
}

static sqlite3_stmt *ask_plain(struct index_file *file, const char *sql)
{
	return reviewed(file, queries_run(&file->queries, sql, NULL, 0));
}

/* The checksums make up for not waiting for the disk. */
static bool prepare_for_writing(struct database *database, struct fault *fault)
{
	int64_t application;

	if (!database_integer(database, "PRAGMA application_id", &application, fault))
		return false;
	if (application != APPLICATION_ID && !database_is_blank(database))
		return fail(fault, "%s: not a file of Cairn's indexes; move it away",
		            database->path);
	return database_run(database, "PRAGMA synchronous = OFF; PRAGMA secure_delete = OFF",
	                    fault) &&
	       (application == APPLICATION_ID ||
	        database_runf(database, fault, "PRAGMA application_id = %d", APPLICATION_ID)) &&
	       database_run(database, "PRAGMA journal_mode = WAL; PRAGMA journal_size_limit = 0",
	                    fault) &&
	       database_run(database, schema, fault);
}

bool index_file_open(struct index_file *file, const char *path, bool for_writing)
{
	struct queries *queries = &file->queries;

	*file = (struct index_file){ { .path = strdup(path) }, { &file->database } };
	queries_need(queries, file->database.path);
	if (queries->failed || !database_open_file(&file->database, false, &queries->fault)) {
		queries->failed = true;
		return false;
	}
	sqlite3_busy_timeout(file->database.sql, for_writing ? WRITER_PATIENCE_MS : 0);
	/* A blank file is not damaged: the builder is about to give it its tables. */
	queries->failed = for_writing ? !prepare_for_writing(&file->database, &queries->fault)
	                              : database_is_blank(&file->database);
	review(file);
	return !queries->failed;
}

void index_file_close(struct index_file *file)
{
	struct fault ignored;

	queries_end(&file->queries, &ignored);
	database_close(&file->database);
	*file = (struct index_file){ 0 };
}

bool index_file_has_moved(struct index_file *file)
{
	int has_moved = 0;

	sqlite3_file_control(file->database.sql, "main", SQLITE_FCNTL_HAS_MOVED, &has_moved);
	return has_moved;
}

void index_file_remove(const char *path)
{
	static const char *const endings[] = { "", "-wal", "-shm" };
	char name[PATH_MAX];

	for (size_t i = 0; i < ARRAY_SIZE(endings); i++)
		if (snprintf(name, sizeof(name), "%s%s", path, endings[i]) < (int)sizeof(name))
			unlink(name);
}

void index_file_begin(struct index_file *file, bool for_writing)
{
	ask_plain(file, for_writing ? "BEGIN IMMEDIATE" : "BEGIN");
}

void index_file_end(struct index_file *file)
{
	vector_for_each(prepared, &file->queries.prepared)
		sqlite3_reset(prepared->statement);
	if (!file->queries.failed)
		ask_plain(file, "COMMIT");
	if (!sqlite3_get_autocommit(file->database.sql))
		sqlite3_exec(file->database.sql, "ROLLBACK", NULL, NULL, NULL);
}

static uint32_t checksum(uint32_t seed, struct bytes bytes)
{
	return (uint32_t)crc32(seed, bytes.data, (uInt)bytes.size);
}

static void seal(struct buffer *body, uint32_t seed)
{
	put_u32(body, checksum(seed, buffer_bytes(body)));
}

/* Takes the checksum off, and returns whether it is right. */
static bool unseal(struct bytes *body, uint32_t seed)
{
	if (body->size < CHECKSUM_BYTES)
		return false;
	body->size -= CHECKSUM_BYTES;
	return le32_load(body->data + body->size) == checksum(seed, *body);
}

/* An index of another format, or of another version of Unicode, counts as damaged. */
static uint32_t manifest_seed(struct index_name name)
{
	return checksum(checksum(name.layer + INDEX_FORMAT, name.definition),
	                bytes_of(words_unicode_version()));
}

static bool decode_manifest(struct manifest *manifest, struct bytes body)
{
	struct reader in = { body };

	manifest->version = read_varint(&in, INT64_MAX);
	read_into(&in, manifest->signed_head_hash.bytes, HASH_BYTES);
	while (in.rest.size && !in.failed) {
		struct run run = { read_u64(&in) };

		run.first_block = read_varint(&in, INT64_MAX / 2);
		run.entry_blocks = (uint32_t)read_varint(&in, UINT32_MAX);
		run.blocks = (uint32_t)read_varint(&in, UINT32_MAX);
		run.last_id = (uint32_t)read_varint(&in, UINT32_MAX);
		run.features = (uint32_t)read_varint(&in, UINT32_MAX);
		run.is_full = read_u8(&in);
		in.failed |= !vector_push(&manifest->runs, run);
	}
	return !in.failed;
}

static void encode_manifest(struct buffer *out, const struct manifest *manifest)
{
	put_varint(out, manifest->version);
	put_bytes(out, BYTES(manifest->signed_head_hash.bytes, HASH_BYTES));
	vector_for_each(run, &manifest->runs) {
		put_u64(out, run->nonce);
		put_varint(out, run->first_block);
		put_varint(out, run->entry_blocks);
		put_varint(out, run->blocks);
		put_varint(out, run->last_id);
		put_varint(out, run->features);
		put_u8(out, run->is_full);
	}
}

bool index_file_get_manifest(struct index_file *file, struct index_name name,
                             struct manifest *manifest)
{
	sqlite3_stmt *row =
		ask(file, "SELECT manifest FROM indexes WHERE layer = ? AND definition = ?",
	            INTEGER(name.layer), BLOB(name.definition));
	struct bytes body;

	*manifest = (struct manifest){ 0 };
	if (!row)
		return false;
	body = statement_column(row, 0);
	if (!unseal(&body, manifest_seed(name)) || !decode_manifest(manifest, body))
		note_damage(file);
	sqlite3_reset(row);
	return !file->queries.failed;
}

bool manifest_has_run(const struct manifest *manifest, const struct run *wanted)
{
	vector_for_each(run, &manifest->runs)
		if (run->nonce == wanted->nonce)
			return true;
	return false;
}

void index_file_set_manifest(struct index_file *file, struct index_name name,
                             const struct manifest *manifest)
{
	struct buffer body = { 0 };
	struct manifest old;

	index_file_get_manifest(file, name, &old);
	vector_for_each(run, &old.runs)
		if (!manifest || !manifest_has_run(manifest, run))
			ask(file, "DELETE FROM blocks WHERE block >= ? AND block < ?",
			    INTEGER(run->first_block), INTEGER(run->first_block + run->blocks));
	vector_free(&old.runs);
	if (!manifest) {
		ask(file, "DELETE FROM indexes WHERE layer = ? AND definition = ?",
		    INTEGER(name.layer), BLOB(name.definition));
		return;
	}
	encode_manifest(&body, manifest);
	seal(&body, manifest_seed(name));
	queries_need(&file->queries, !body.failed);
	ask(file, "INSERT OR REPLACE INTO indexes VALUES (?, ?, ?)", INTEGER(name.layer),
	    BLOB(name.definition), BLOB(buffer_bytes(&body)));
	buffer_free(&body);
}

void index_file_list(struct index_file *file, struct buffer *names)
{
	for (sqlite3_stmt *row = ask_plain(file, "SELECT layer, definition FROM indexes"); row;
	     row = reviewed(file, query_next(&file->queries, row))) {
		put_u32(names, (uint32_t)sqlite3_column_int64(row, 0));
		put_blob(names, statement_column(row, 1));
	}
	queries_need(&file->queries, !names->failed);
}

void index_file_begin_run(struct index_file *file, struct run *run)
{
	sqlite3_stmt *row = ask_plain(file, "SELECT max(block) FROM blocks");

	randombytes_buf(&run->nonce, sizeof(run->nonce));
	run->first_block = row ? (uint64_t)sqlite3_column_int64(row, 0) + 1 : 0;
	sqlite3_reset(row);
}

static uint32_t block_seed(const struct run *run, uint32_t number)
{
	return (uint32_t)mix64(run->nonce + number);
}

void index_file_add_block(struct index_file *file, struct run *run, struct buffer *block)
{
	seal(block, block_seed(run, run->blocks));
	queries_need(&file->queries, !block->failed);
	ask(file, "INSERT INTO blocks VALUES (?, ?)", INTEGER(run->first_block + run->blocks),
	    BLOB(buffer_bytes(block)));
	run->blocks++;
	buffer_clear(block);
}

bool index_file_get_block(struct index_file *file, const struct run *run, uint32_t number,
                          struct buffer *block)
{
	sqlite3_stmt *row = ask(file, "SELECT body FROM blocks WHERE block = ?",
	                        INTEGER(run->first_block + number));
	struct bytes body = row ? statement_column(row, 0) : LITERAL("");

	buffer_clear(block);
	if (!unseal(&body, block_seed(run, number)))
		return false;
	put_bytes(block, body);
	queries_need(&file->queries, !block->failed);
	return !block->failed;
}
