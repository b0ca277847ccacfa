/*
 * Signed replies on the disk. They are evicted in one order with the nodes, unless a keeper has
 * pinned them. A reply's use is in a table of its own, so that noting it rewrites little.
 */
#include "shelf/shelf_internal.h"

enum {
	ROW_BYTES = 96, /* an estimate, for its rows beside the body */
	BATCH_REPLIES = 16,
};

struct use {
	uint64_t bytes;
	int64_t used; /* -1 while it is pinned */
};

static bool get_use(struct shelf *shelf, int64_t row, struct use *use)
{
	sqlite3_stmt *get = sql_with(shelf, GET_REPLY_USE, NUMBERS(row));

	if (!sql_next(shelf, get))
		return false;
	*use = (struct use){ (uint32_t)sqlite3_column_int64(get, 0), sqlite3_column_int64(get, 1) };
	sqlite3_reset(get);
	return true;
}

/* Either may be NULL, for a reply that is new or gone. */
static void set_use(struct shelf *shelf, int64_t row, const struct use *before,
                    const struct use *after)
{
	struct disk_status *status = &shelf->status;
	uint64_t kept = (after && after->used < 0 ? after->bytes : 0) -
	                (before && before->used < 0 ? before->bytes : 0);

	sql_change(shelf, after ? sql_with(shelf, PUT_REPLY_USE,
	                                   NUMBERS(row, (int64_t)after->bytes, after->used))
	                        : sql_with(shelf, DROP_REPLY_USE, NUMBERS(row)));
	status->replies += (uint64_t)(!before - !after);
	status->reply_bytes += (after ? after->bytes : 0) - (before ? before->bytes : 0);
	status->kept_reply_bytes += kept;
	status->kept_bytes += kept;
}

static int64_t tick(struct shelf *shelf, uint64_t bytes)
{
	shelf->clock += bytes;
	return (int64_t)(shelf->clock & INT64_MAX);
}

static void drop(struct shelf *shelf, int64_t row)
{
	struct use use;

	if (get_use(shelf, row, &use))
		set_use(shelf, row, &use, NULL);
	sql_change(shelf, sql_with(shelf, DROP_REPLY, NUMBERS(row)));
	sql_change(shelf, sql_with(shelf, DROP_PINS_OF_REPLY, NUMBERS(row)));
}

static void count_kept(struct shelf *shelf)
{
	struct disk_status *status = &shelf->status;

	status->kept_bytes -= status->kept_reply_bytes;
	status->kept_reply_bytes =
		(uint64_t)sql_integer(shelf, "SELECT total(bytes) FROM reply_uses WHERE used < 0");
	status->kept_bytes += status->kept_reply_bytes;
}

void shelf_load_replies(struct shelf *shelf)
{
	uint64_t last_used =
		(uint64_t)sql_integer(shelf, "SELECT max(used) FROM reply_uses WHERE used >= 0");

	shelf->clock = MAX(shelf->clock, last_used);
	shelf->status.replies = (uint64_t)sql_integer(shelf, "SELECT count(*) FROM reply_uses");
	shelf->status.reply_bytes =
		(uint64_t)sql_integer(shelf, "SELECT total(bytes) FROM reply_uses");
	shelf->status.kept_reply_bytes = 0;
	count_kept(shelf);
}

static bool is_genuine(const struct disk_job *job)
{
	struct reader in = { buffer_bytes(&job->reply) };
	struct bytes signature = read_bytes(&in, SIGNATURE_BYTES);

	return !in.failed && in.rest.size && in.rest.size <= CALL_MAX_BYTES && !in.rest.data[0] &&
	       reply_is_signed(signature.data, buffer_bytes(&job->data), in.rest, &job->signer);
}

void shelf_get_reply(struct shelf *shelf, struct disk_job *job)
{
	int64_t row = (int64_t)job->key;
	bool may_write = !shelf->status.error[0];
	struct use use;

	if (!get_use(shelf, row, &use))
		return;
	if (sql_fetch(shelf, sql_with(shelf, GET_REPLY, NUMBERS(row)), &shelf->scratch) &&
	    shelf_unpack(shelf, buffer_bytes(&shelf->scratch), &job->reply) && is_genuine(job)) {
		job->finding = DISK_FOUND;
		/* A use is noted only once the reply has aged, so that most reads write nothing. */
		if (may_write && use.used >= 0 &&
		    shelf->clock - (uint64_t)use.used > shelf->status.room_bytes / 8)
			set_use(shelf, row, &use, &(struct use){ use.bytes, tick(shelf, 1) });
	} else if (may_write && !shelf->error && !job->reply.failed) {
		drop(shelf, row);
		shelf->status.damaged++;
	}
}

static void put_packed(struct shelf *shelf, int64_t row, struct bytes packed, bool is_pinned)
{
	struct use before, after = { packed.size + ROW_BYTES };
	bool is_known = get_use(shelf, row, &before);
	sqlite3_stmt *put = sql_with(shelf, PUT_REPLY, NUMBERS(row));

	statement_bind(put, 2, packed);
	sql_change(shelf, put);
	after.used = is_pinned || (is_known && before.used < 0) ? -1 : tick(shelf, after.bytes);
	set_use(shelf, row, is_known ? &before : NULL, &after);
}

static void pin(struct shelf *shelf, int64_t row, struct bytes keeper)
{
	sqlite3_stmt *put = sql_with(shelf, PUT_PIN, NUMBERS(row));

	statement_bind(put, 2, keeper);
	sql_change(shelf, put);
}

void shelf_put_reply(struct shelf *shelf, struct disk_job *job)
{
	int64_t row = (int64_t)job->key;
	struct buffer *packed = &shelf->scratch;
	struct use use;
	bool pins;

	buffer_clear(packed);
	shelf_pack(shelf, packed, buffer_bytes(&job->data));
	if (packed->failed)
		return;
	pins = job->keeper[0] &&
	       ((get_use(shelf, row, &use) && use.used < 0) ||
	        shelf->status.kept_bytes + packed->size + ROW_BYTES <= job->most_kept_bytes);
	put_packed(shelf, row, buffer_bytes(packed), pins);
	if (pins) {
		pin(shelf, row, bytes_of(job->keeper));
		job->finding = DISK_FOUND;
	}
}

void shelf_release_replies(struct shelf *shelf, const struct disk_job *job)
{
	sqlite3_stmt *unpin = sql_with(shelf, UNPIN_REPLIES, NUMBERS(tick(shelf, 1)));

	statement_bind(unpin, 2, bytes_of(job->keeper));
	sql_change(shelf, unpin);
	statement_bind(shelf->statements[DROP_PINS_OF_KEEPER], 1, bytes_of(job->keeper));
	sql_change(shelf, shelf->statements[DROP_PINS_OF_KEEPER]);
	count_kept(shelf);
}

void shelf_list_keepers(struct shelf *shelf, struct disk_job *job)
{
	sqlite3_stmt *each = sql_with(shelf, EACH_KEEPER, NUMBERS(MAX_KEEPERS));

	while (sql_next(shelf, each)) {
		struct keeper_tally tally = { .replies = (uint64_t)sqlite3_column_int64(each, 1),
			                      .bytes = (uint64_t)sqlite3_column_int64(each, 2) };
		struct bytes name = statement_column(each, 0);

		if (name.size && name.size <= KEEPER_MAX_BYTES) {
			memcpy(tally.name, name.data, name.size);
			shelf_note(shelf, vector_push(&job->keepers, tally));
		}
	}
	job->finding = shelf->error ? DISK_UNSURE : DISK_FOUND;
}

bool shelf_evict_replies(struct shelf *shelf)
{
	sqlite3_stmt *oldest = sql_with(shelf, LEAST_USED_REPLIES, NUMBERS(BATCH_REPLIES));
	int64_t rows[BATCH_REPLIES];
	size_t count = 0;
	uint64_t bytes = 0;

	/* Replies may be large, so a batch ends once it frees as much as one of nodes would. */
	while (sql_next(shelf, oldest)) {
		if (bytes < (uint64_t)32 * KIB)
			rows[count++] = sqlite3_column_int64(oldest, 0);
		bytes += (uint32_t)sqlite3_column_int64(oldest, 1);
	}
	for (size_t i = 0; i < count; i++)
		drop(shelf, rows[i]);
	shelf->status.evictions += count;
	return count;
}

/* The requests are not stored, so nothing is verified here. Each read does that. */
void shelf_copy_replies(struct shelf *from, struct shelf *to)
{
	sqlite3_stmt *each = NULL;

	sqlite3_prepare_v2(from->database.sql,
	                   "SELECT reply, body, keeper FROM replies LEFT JOIN pins USING (reply)",
	                   -1, &each, NULL);
	while (sql_next(from, each)) {
		int64_t row = sqlite3_column_int64(each, 0);
		struct bytes keeper = statement_column(each, 2);

		put_packed(to, row, statement_column(each, 1), keeper.size);
		if (keeper.size)
			pin(to, row, keeper);
	}
	sqlite3_finalize(each);
}
