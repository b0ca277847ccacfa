/*
 * Runs random jobs against a shelf, and after each compares its tables with what the origin's own
 * trees and the blocks say that they should be.
 */
#include <sqlite3.h>
#include <stdio.h>

#include "cache/disk.h"
#include "geo/window.h"
#include "shelf/shelf.h"
#include "sim/history.h"
#include "support.h"

enum {
	LAYER = 7,
	MAX_IDS = 8192,
	MAX_VERSIONS = 64,
	MAX_PROMISES = 4,
	STEPS = 250,
	PACKED_MAX_BYTES = 4 * KIB,
};

/* What the shelf has been told. A restart goes back to the last one that was committed. */
struct told {
	bool is_listed[MAX_VERSIONS];
	struct promise promises[MAX_PROMISES];
	size_t promise_count;
};

/* What is known of an item, by serial id. */
struct fact {
	bool is_stored, is_promised, is_apart;
	uint32_t starts, features;
};

struct trial {
	uint64_t seed;
	struct history history;
	struct head heads[MAX_VERSIONS];
	size_t versions;
	struct shelf *shelf;
	struct told told, committed;
	struct fact facts[MAX_IDS], before[MAX_IDS];
	uint64_t kept_bytes, evictions, promised_seen, large_seen;
};

/* The columns of `nodes` that are checked. */
struct summary {
	uint8_t level, count;
	uint32_t held, whole;
	uint64_t features, own_bytes, used;
};

/* The shelf's own connection, since no other can see what it has not committed. */
static sqlite3 *database;

static int note_connection(sqlite3 *opened, char **error, const sqlite3_api_routines *routines)
{
	database = opened;
	return SQLITE_OK;
}

static sqlite3_stmt *prepare(const char *sql)
{
	sqlite3_stmt *statement;

	assert_int_equal(sqlite3_prepare_v2(database, sql, -1, &statement, NULL), SQLITE_OK);
	return statement;
}

static int64_t row_of(uint32_t id)
{
	return (int64_t)LAYER << 32 | id;
}

static struct summary saved_summary(uint32_t id)
{
	sqlite3_stmt *get =
		prepare("SELECT held, whole, features, own_bytes, used FROM nodes WHERE node = ?");
	uint64_t at[5];

	sqlite3_bind_int64(get, 1, row_of(id));
	assert_int_equal(sqlite3_step(get), SQLITE_ROW);
	for (size_t i = 0; i < ARRAY_SIZE(at); i++)
		at[i] = (uint64_t)sqlite3_column_int64(get, (int)i);
	sqlite3_finalize(get);
	return (struct summary){ .held = (uint32_t)at[0], (uint32_t)at[1], at[2], at[3], at[4] };
}

static struct node true_node(const struct trial *trial, uint32_t id)
{
	struct node node;

	assert_true(node_decode(&node, dataset_body(&trial->history.dataset, id)));
	return node;
}

static int64_t count_rows(const char *table)
{
	sqlite3_stmt *get;
	int64_t count;
	char sql[64];

	snprintf(sql, sizeof(sql), "SELECT count(*) FROM %s", table);
	get = prepare(sql);
	assert_int_equal(sqlite3_step(get), SQLITE_ROW);
	count = sqlite3_column_int64(get, 0);
	sqlite3_finalize(get);
	return count;
}

/* As docs/store-format.md lays a block out. */
static struct fact read_block(struct reader in)
{
	struct fact fact = { true };
	struct form form;

	read_u64(&in);
	assert_true(form_decode(&form, read_blob(&in, SIZE_MAX)));
	for_each_bit(place, form.starts)
		fact.starts |= form.parts[part_index(form.starts, place)].id ? BIT(place) : 0;
	if (form.level == 1) {
		fact.features = read_u32(&in);
		fact.features |= read_u32(&in);
	}
	return fact;
}

static void read_blocks(struct trial *trial)
{
	sqlite3_stmt *each = prepare("SELECT node, body FROM blocks");

	memset(trial->facts, 0, sizeof(trial->facts));
	while (sqlite3_step(each) == SQLITE_ROW) {
		uint32_t id = (uint32_t)sqlite3_column_int64(each, 0);
		const void *body = sqlite3_column_blob(each, 1);

		assert_true(id < MAX_IDS);
		trial->facts[id] = read_block(
			(struct reader){ BYTES(body, (size_t)sqlite3_column_bytes(each, 1)) });
	}
	sqlite3_finalize(each);
}

static void mark_promised(struct trial *trial, const struct window *window,
                          const struct entry *entry)
{
	struct fact *fact = &trial->facts[entry->id];
	struct node node;

	if (!fact->is_stored || !window_meets_box(window, entry->box))
		return;
	fact->is_promised = true;
	node = true_node(trial, entry->id);
	for_each_bit(place, node.level > 1 ? fact->starts : 0)
		mark_promised(trial, window, &node.entries[place]);
}

static struct summary expected_summary(const struct trial *trial, uint32_t id)
{
	const struct fact *fact = &trial->facts[id];
	struct node node = true_node(trial, id);
	struct summary sum = { node.level, node.count };

	if (node.level == 1) {
		sum.held = sum.whole = fact->features;
		sum.features = (uint64_t)__builtin_popcount(fact->features);
	}
	for_each_bit(place, node.level > 1 ? fact->starts : 0) {
		struct summary child;

		if (!trial->facts[node.entries[place].id].is_stored)
			continue;
		child = expected_summary(trial, node.entries[place].id);
		sum.held |= BIT(place);
		sum.whole |= __builtin_popcount(child.whole) == child.count ? BIT(place) : 0;
		sum.features += child.features;
	}
	return sum;
}

struct totals {
	int64_t nodes, names, parents, large;
	uint64_t kept_bytes;
};

static void check_node(struct trial *trial, uint32_t id, struct totals *totals)
{
	const struct fact *fact = &trial->facts[id];
	struct summary found = saved_summary(id), expected = expected_summary(trial, id);
	struct node node = true_node(trial, id);

	assert_int_equal(found.held, expected.held);
	assert_int_equal(found.whole, expected.whole);
	assert_int_equal(found.features, expected.features);
	assert_int_equal(found.used == NEVER, fact->is_promised);
	trial->promised_seen += fact->is_promised;
	totals->nodes++;
	totals->kept_bytes += fact->is_promised ? found.own_bytes : 0;
	totals->parents += node.level > 1 ? __builtin_popcount(fact->starts) : 0;
	for_each_bit(place, fact->features) {
		uint32_t feature = node.entries[place].id;

		totals->names++;
		if (dataset_body(&trial->history.dataset, feature).size <= PACKED_MAX_BYTES)
			continue;
		totals->parents++;
		totals->large += !trial->facts[feature].is_apart;
		trial->facts[feature].is_apart = true;
	}
}

/* Whatever of a promise was there before the job, and could be reached, must still be. */
static void check_still_there(struct trial *trial, const struct window *window,
                              const struct entry *entry)
{
	const struct fact *was = &trial->before[entry->id], *is = &trial->facts[entry->id];
	struct node node;

	if (!was->is_stored || !window_meets_box(window, entry->box))
		return;
	assert_true(is->is_stored && !(was->features & ~is->features));
	node = true_node(trial, entry->id);
	for_each_bit(place, node.level > 1 ? was->starts : 0)
		check_still_there(trial, window, &node.entries[place]);
}

static void check(struct trial *trial, bool may_have_lost)
{
	struct totals totals = { 0 };
	struct window window;

	memcpy(trial->before, trial->facts, sizeof(trial->facts));
	read_blocks(trial);
	for (size_t i = 0; i < trial->told.promise_count; i++) {
		window_init(&window, trial->told.promises[i].area);
		mark_promised(trial, &window, &trial->told.promises[i].root);
		if (!may_have_lost)
			check_still_there(trial, &window, &trial->told.promises[i].root);
	}
	for (uint32_t id = 1; id < MAX_IDS; id++)
		if (trial->facts[id].is_stored)
			check_node(trial, id, &totals);
	assert_int_equal(trial->kept_bytes, totals.kept_bytes);
	assert_int_equal(count_rows("nodes"), totals.nodes);
	assert_int_equal(count_rows("names"), totals.names);
	assert_int_equal(count_rows("parents"), totals.parents);
	assert_int_equal(count_rows("large"), totals.large);
	trial->large_seen += (uint64_t)totals.large;
}

static struct disk_job *job_of(enum disk_job_kind kind)
{
	struct disk_job *job = calloc(1, sizeof(*job));

	assert_non_null(job);
	*job = (struct disk_job){ .kind = kind, .layer = LAYER };
	return job;
}

static void run(struct trial *trial, struct disk_job *job)
{
	shelf_run(trial->shelf, job);
	assert_string_equal(job->status.error, "");
	assert_int_equal(job->status.damaged, 0);
	if (!job->status.is_dirty)
		trial->committed = trial->told;
	trial->kept_bytes = job->status.kept_bytes;
	trial->evictions = job->status.evictions;
	disk_job_free(job);
	check(trial, false);
}

static struct point any_point(struct trial *trial)
{
	double x = draw_between(&trial->seed, 0, 1000);

	return point_at((struct spot){ x, draw_between(&trial->seed, 0, 1000) });
}

static struct rect any_area(struct trial *trial)
{
	struct point one = any_point(trial), other = any_point(trial);

	return draw(&trial->seed, 4)
	               ? (struct rect){ MIN(one.lon, other.lon), MIN(one.lat, other.lat),
		                        MAX(one.lon, other.lon), MAX(one.lat, other.lat) }
	               : (struct rect){ -1, -1, 1, 1 };
}

/* Mostly a recent one. */
static size_t any_listed(struct trial *trial)
{
	size_t chosen = MAX_VERSIONS;

	for (size_t i = 0; i < trial->versions; i++)
		if (trial->told.is_listed[i] && (chosen == MAX_VERSIONS || draw(&trial->seed, 2)))
			chosen = i;
	return chosen;
}

/* Some features are too large to be packed, and do not compress. */
static void edit(struct trial *trial)
{
	uint32_t number = 1 + (uint32_t)draw(&trial->seed, HISTORY_NAMES);
	struct buffer body = { 0 };
	struct verdict verdict;
	char name[16];

	snprintf(name, sizeof(name), "%u", number);
	if (draw(&trial->seed, 5)) {
		dataset_open_feature(&body, number, any_point(trial));
		for (size_t left = draw(&trial->seed, 4) ? 20 : PACKED_MAX_BYTES; left; left--)
			put_u8(&body, (uint8_t)('a' + draw(&trial->seed, 26)));
		put_text(&body, "\"}}");
	}
	trial->history.store.write(
		&trial->history.store,
		&(struct edit){ .name = bytes_of(name), .body = buffer_bytes(&body) }, NULL,
		&verdict);
	buffer_free(&body);
}

/* Makes a version, and drops some old ones that no promise is on. */
static void publish(struct trial *trial)
{
	struct disk_job *job = job_of(DISK_HEADS);

	for (uint64_t left = 1 + draw(&trial->seed, 4); left; left--)
		edit(trial);
	trial->heads[trial->versions] = trial->history.head;
	for (size_t i = 0; i < trial->versions; i++)
		trial->told.is_listed[i] &= draw(&trial->seed, 3) != 0;
	for (size_t i = 0; i < trial->told.promise_count; i++)
		trial->told.is_listed[trial->told.promises[i].version] = true;
	trial->told.is_listed[trial->versions++] = true;
	for (size_t i = 0; i < trial->versions; i++) {
		if (!trial->told.is_listed[i])
			continue;
		put_u32(&job->data, LAYER);
		put_varint(&job->data, trial->heads[i].version);
		put_u8(&job->data, trial->heads[i].root_level);
		put_u32(&job->data, trial->heads[i].root.id);
		put_blob(&job->data, LITERAL(""));
		put_blob(&job->data, LITERAL(""));
	}
	run(trial, job);
}

/* Writes most of what meets the window, and now and then only a compact form of a node. */
static void put_subtree(struct trial *trial, struct disk_job *job, const struct window *window,
                        const struct entry *entry, unsigned level, struct sighting where)
{
	struct item *item;
	struct form form;

	if (!window_meets_box(window, entry->box) || !draw(&trial->seed, 30))
		return;
	where.item = item =
		item_new(entry->id, level, dataset_body(&trial->history.dataset, entry->id));
	if (level && item->count > 2 && !draw(&trial->seed, 8)) {
		item_form(item, &form);
		form_coarsen(&form, places_of(0, (unsigned)partition_first_half(item->count) + 1));
		item_release(item);
		where.item = item = item_of_form(entry->id, entry->hash, &form);
	}
	disk_put_item(job, &where);
	for (unsigned place = 0; level && place < item->count; place++)
		if (item_entry(item, place))
			put_subtree(
				trial, job, window, item_entry(item, place), level - 1,
				(struct sighting){ .parent = entry->id, .place = (uint8_t)place });
	item_release(item);
}

static void write_window(struct trial *trial)
{
	const struct head *head = &trial->heads[any_listed(trial)];
	struct disk_job *job = job_of(DISK_WRITE);
	struct window window;

	window_init(&window, any_area(trial));
	put_subtree(trial, job, &window, &head->root, head->root_level, (struct sighting){ 0 });
	run(trial, job);
}

/* Some promises stay, some move to another version, some end, and some begin. */
static void review(struct trial *trial)
{
	struct disk_job *job = job_of(DISK_REVIEW);
	struct told *told = &trial->told;
	size_t had = told->promise_count;

	told->promise_count = draw(&trial->seed, MAX_PROMISES + 1);
	for (size_t i = 0; i < told->promise_count; i++) {
		size_t version = any_listed(trial);
		const struct head *head = &trial->heads[version];
		struct rect area =
			i < had && draw(&trial->seed, 2) ? told->promises[i].area : any_area(trial);

		if (i >= had || draw(&trial->seed, 2))
			told->promises[i] = (struct promise){ LAYER, head->root_level, head->root,
				                              area, .version = version };
		assert_true(vector_push(&job->promises, told->promises[i]));
	}
	run(trial, job);
}

static void restart(struct trial *trial)
{
	struct disk_job *job = job_of(DISK_COMMIT);

	shelf_restart(trial->shelf);
	shelf_run(trial->shelf, job);
	trial->kept_bytes = job->status.kept_bytes;
	disk_job_free(job);
	trial->told = trial->committed;
	check(trial, true);
}

static void scrub(struct trial *trial)
{
	struct disk_job *job = job_of(DISK_SCRUB);

	job->budget_bytes = SIZE_MAX;
	run(trial, job);
}

static void commit(struct trial *trial)
{
	run(trial, job_of(DISK_COMMIT));
}

static struct trial *trial_new(uint64_t seed, struct shelf_settings settings)
{
	struct model model = { (unsigned)seed, .side_m = 1000, .objects = 200, .object_kb = 0.4,
		               .page_bytes = seed % 2 ? 256 : 128 };
	struct trial *trial = calloc(1, sizeof(*trial));
	struct fault fault;
	bool was_damaged;

	assert_non_null(trial);
	trial->seed = seed;
	history_init(&trial->history, &model);
	trial->shelf = shelf_open(&settings, &was_damaged, &fault);
	assert_true(trial->shelf && !was_damaged);
	publish(trial);
	commit(trial);
	return trial;
}

static void trial_free(struct trial *trial)
{
	shelf_close(trial->shelf);
	history_free(&trial->history);
	free(trial);
}

static void run_trials(struct shelf_settings settings)
{
	static void (*const steps[])(
		struct trial *) = { write_window, write_window, write_window, write_window, review,
		                    review,       publish,      commit,       restart,      scrub };
	uint64_t evictions = 0, promised = 0, large = 0;

	for (uint64_t seed = 1; seed <= 8; seed++) {
		struct trial *trial = trial_new(seed, settings);

		for (unsigned step = 0; step < STEPS && trial->versions < MAX_VERSIONS; step++)
			steps[draw(&trial->seed, ARRAY_SIZE(steps))](trial);
		evictions += trial->evictions;
		promised += trial->promised_seen;
		large += trial->large_seen;
		trial_free(trial);
	}
	assert_true(promised && large && (evictions || settings.limit_bytes > MIB));
}

static void a_roomy_shelf_matches_the_model(void **state)
{
	run_trials((struct shelf_settings){ NULL, 64 * MIB });
}

static void a_full_shelf_matches_the_model(void **state)
{
	run_trials((struct shelf_settings){ NULL, 112 * KIB });
}

static void a_shelf_of_promises_alone_matches_the_model(void **state)
{
	run_trials((struct shelf_settings){ NULL, MIB, true });
}

/* Stores a node whose 32 entries are all `below`, and returns its own entry. */
static struct entry forge_node(struct entry below, unsigned level)
{
	struct form form = { (uint8_t)level, NODE_MAX_ENTRIES, UINT32_MAX };
	struct entry entry = { below.box, below.id + 1 };
	sqlite3_stmt *put = prepare("INSERT INTO blocks VALUES (?, ?)");
	struct buffer encoded = { 0 }, body = { 0 };
	char sql[160];

	for (size_t i = 0; i < NODE_MAX_ENTRIES; i++)
		form.parts[i] = below;
	entry.hash = form_hash(&form, entry.id);
	form_encode(&encoded, &form);
	put_u64(&body, le64_load(entry.hash.bytes));
	put_blob(&body, buffer_bytes(&encoded));
	sqlite3_bind_int64(put, 1, row_of(entry.id));
	sqlite3_bind_blob64(put, 2, body.data, body.size, SQLITE_STATIC);
	assert_int_equal(sqlite3_step(put), SQLITE_DONE);
	sqlite3_finalize(put);
	snprintf(sql, sizeof(sql),
	         "INSERT INTO nodes VALUES (%lld, %u, 32, %lld, 0, 0, 0, 0, 0, 0)",
	         (long long)row_of(entry.id), level, (long long)le64_load(entry.hash.bytes));
	assert_int_equal(sqlite3_exec(database, sql, NULL, NULL, NULL), SQLITE_OK);
	buffer_free(&encoded);
	buffer_free(&body);
	return entry;
}

static void forge_promise(const struct promise *promise)
{
	sqlite3_stmt *put = prepare("REPLACE INTO settings VALUES ('promises', ?)");
	struct buffer out = { 0 };

	put_u32(&out, promise->layer);
	put_u8(&out, promise->root_level);
	put_u32(&out, promise->root.id);
	put_box(&out, promise->root.box, &(struct box){ 0 });
	put_bytes(&out, BYTES(promise->root.hash.bytes, HASH_BYTES));
	put_window(&out, promise->area);
	sqlite3_bind_blob64(put, 1, out.data, out.size, SQLITE_STATIC);
	assert_int_equal(sqlite3_step(put), SQLITE_DONE);
	sqlite3_finalize(put);
	buffer_free(&out);
}

/* There are 32^11 ways down it. */
static void a_forged_tree_of_shared_nodes_is_not_walked_for_ever(void **state)
{
	struct trial *trial = trial_new(1, (struct shelf_settings){ NULL, MIB });
	struct promise promise = {
		LAYER, TREE_MAX_LEVEL, { trial->heads[0].root.box, 100 }, { -1, -1, 1, 1 }
	};
	struct disk_job *job = job_of(DISK_REVIEW);

	for (unsigned level = 1; level <= TREE_MAX_LEVEL; level++)
		promise.root = forge_node(promise.root, level);
	forge_promise(&promise);
	shelf_restart(trial->shelf);
	promise.root = trial->heads[0].root;
	promise.root_level = trial->heads[0].root_level;
	assert_true(vector_push(&job->promises, promise));
	shelf_run(trial->shelf, job);
	assert_true(job->was_reset && strstr(job->status.error, "malformed"));
	disk_job_free(job);
	trial_free(trial);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_roomy_shelf_matches_the_model),
		cmocka_unit_test(a_full_shelf_matches_the_model),
		cmocka_unit_test(a_shelf_of_promises_alone_matches_the_model),
		cmocka_unit_test(a_forged_tree_of_shared_nodes_is_not_walked_for_ever),
	};

	sqlite3_auto_extension((void (*)(void))note_connection);
	return cmocka_run_group_tests(tests, start_sodium, NULL);
}
