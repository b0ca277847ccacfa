#include "indexes/builder.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "indexes/definition.h"
#include "indexes/run.h"
#include "store/versions.h"
#include "tree/feature.h"

enum {
	/* Of a layer. Anybody who can ask a question can have one made, so they are bounded. */
	MAX_VALUE_INDEXES = 32,
	MAX_ORDER_INDEXES = 8,
	RUN_MAX_BYTES = 40 * MIB, /* in memory; sorting takes as much again */
	STEP_BYTES = 2 * MIB,     /* of the store */
	/* Only a run of this many ids is worth counting the store's objects for. */
	LARGE_RUN = 4096,
};

/* A *round* goes through all the indexes. For each it makes runs until none is due. */
struct index_builder {
	struct store *store;
	const char *store_path, *path;
	struct index_requests *requests;

	struct index_file file; /* open during a round */
	struct buffer names;
	struct reader names_left;

	bool has_index;
	struct index_name name;
	bool was_empty;

	bool has_run;
	struct manifest found;    /* as it was in the file when the run began */
	struct manifest manifest; /* without the runs that the new one replaces */
	struct run run;
	uint32_t goal; /* the serial id to stop at */
	struct entries entries;
	struct keyer keyer;
	struct candidate candidate;
	size_t step_bytes;
};

static struct index_name read_name(struct reader *names)
{
	uint32_t layer = read_u32(names);

	return (struct index_name){ layer, read_blob(names, SIZE_MAX) };
}

static void end_run(struct index_builder *builder)
{
	builder->has_run = false;
	vector_free(&builder->found.runs);
	vector_free(&builder->manifest.runs);
	entries_free(&builder->entries);
	keyer_free(&builder->keyer);
}

static void end_round(struct index_builder *builder)
{
	end_run(builder);
	builder->has_index = false;
	index_file_close(&builder->file);
	buffer_free(&builder->names);
	builder->names = (struct buffer){ 0 };
}

/* The indexes hold the store's values, so nobody may read them who may not read that. */
static int create_file(const struct index_builder *builder)
{
	struct stat store;
	int fd;

	index_file_remove(builder->path); /* a log that was left behind */
	if (stat(builder->store_path, &store))
		return errno;
	fd = open(builder->path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC,
	          (store.st_mode & 0666) | 0600);
	return fd < 0 || close(fd) ? errno : 0;
}

static bool has_room_for(const struct index_builder *builder, struct index_name wanted)
{
	bool is_order = definition_is_order(wanted.definition);
	unsigned count = 0;

	for (struct reader names = { buffer_bytes(&builder->names) };
	     names.rest.size && !names.failed;) {
		struct index_name name = read_name(&names);

		if (name.layer == wanted.layer && bytes_equal(name.definition, wanted.definition))
			return false;
		count += name.layer == wanted.layer &&
		         definition_is_order(name.definition) == is_order;
	}
	return count < (is_order ? MAX_ORDER_INDEXES : MAX_VALUE_INDEXES);
}

/* The round is through the indexes that there are, and then those that are wanted. */
static void list_indexes(struct index_builder *builder, struct reader wanted)
{
	index_file_list(&builder->file, &builder->names);
	while (wanted.rest.size) {
		struct index_name name = read_name(&wanted);

		if (wanted.failed)
			break;
		if (has_room_for(builder, name)) {
			put_u32(&builder->names, name.layer);
			put_blob(&builder->names, name.definition);
		}
	}
	queries_need(&builder->file.queries, !builder->names.failed);
	builder->names_left = (struct reader){ buffer_bytes(&builder->names) };
}

static void discard_file(struct index_builder *builder, struct buffer *news)
{
	put_format(news, "warning: %s is damaged or from another release, and will be made again",
	           builder->path);
	index_file_close(&builder->file);
	index_file_remove(builder->path);
}

static void begin_round(struct index_builder *builder, struct buffer *news)
{
	struct queries *queries = &builder->file.queries;
	struct buffer wanted;
	bool is_damaged = index_requests_take(builder->requests, &wanted);
	int error = 0;

	/* Opening it first makes sure that it is not somebody else's database. */
	if (!access(builder->path, F_OK) &&
	    (index_file_open(&builder->file, builder->path, true) ? is_damaged
	                                                          : builder->file.is_damaged))
		discard_file(builder, news);
	if (!builder->file.database.path && wanted.size && !(error = create_file(builder)))
		index_file_open(&builder->file, builder->path, true);
	if (error) {
		fault_set(&queries->fault, "%s: %s", builder->path, strerror(error));
		queries->failed = true;
	}
	if (builder->file.database.sql && !queries->failed)
		list_indexes(builder, (struct reader){ buffer_bytes(&wanted) });
	buffer_free(&wanted);
}

static bool is_same_manifest(const struct manifest *one, const struct manifest *other)
{
	return one->runs.count == other->runs.count &&
	       (!one->runs.count || manifest_has_run(one, &other->runs.at[other->runs.count - 1]));
}

/* Ends the run. Another origin on the same store may have been quicker, and then it is dropped. */
static void save(struct index_builder *builder, bool adds_run)
{
	struct index_file *file = &builder->file;
	struct manifest now;

	entries_sort(&builder->entries);
	index_file_begin(file, true);
	index_file_get_manifest(file, builder->name, &now);
	if (is_same_manifest(&now, &builder->found)) {
		if (adds_run) {
			run_write(file, &builder->run, &builder->entries);
			queries_need(&file->queries,
			             vector_push(&builder->manifest.runs, builder->run));
		}
		index_file_set_manifest(file, builder->name, &builder->manifest);
	}
	index_file_end(file);
	vector_free(&now.runs);
	end_run(builder);
}

/* It is made again when a question next needs it. */
static void drop_index(struct index_builder *builder)
{
	index_file_begin(&builder->file, true);
	index_file_set_manifest(&builder->file, builder->name, NULL);
	index_file_end(&builder->file);
	end_run(builder);
	builder->has_index = false;
}

/* Whether most of what the runs hold has been collected from the store since. */
static bool is_mostly_dead(const struct manifest *manifest, struct stored_version *latest)
{
	uint64_t features = 0;

	vector_for_each(run, &manifest->runs)
		features += run->features;
	return features > 2 * latest->description.count &&
	       features > 2 * stored_history_count(latest, manifest_covered(manifest));
}

/*
 * A new run replaces the last ones unless they are over twice as long, so there are few. It reads
 * their features from the store again, which also leaves out those that have been collected.
 */
static void choose_runs_to_replace(struct index_builder *builder, struct stored_version *latest)
{
	struct manifest *manifest = &builder->manifest;

	while (manifest->runs.count) {
		const struct run *last = &manifest->runs.at[manifest->runs.count - 1];
		uint32_t start = manifest->runs.count > 1 ? last[-1].last_id : 0;

		if (last->is_full || (last->last_id - start) / 2 > builder->goal - last->last_id)
			break;
		manifest->runs.count--;
	}
	if (builder->goal - manifest_covered(manifest) >= LARGE_RUN &&
	    is_mostly_dead(manifest, latest))
		manifest->runs.count = 0;
}

static void take_key(struct keyer *keyer, struct bytes key)
{
	struct index_builder *builder = container_of(keyer, struct index_builder, keyer);

	queries_need(&builder->file.queries,
	             entries_add(&builder->entries, key, builder->candidate));
}

/* False if the index makes no sense any more. */
static bool begin_run(struct index_builder *builder, struct stored_version *latest)
{
	index_file_get_manifest(&builder->file, builder->name, &builder->found);
	index_file_get_manifest(&builder->file, builder->name, &builder->manifest);
	builder->was_empty |= !builder->manifest.runs.count;
	builder->has_run = true;
	builder->goal = stored_history_last_id(latest);
	if (builder->goal > manifest_covered(&builder->manifest))
		choose_runs_to_replace(builder, latest);
	builder->run = (struct run){ .last_id = manifest_covered(&builder->manifest) };
	builder->keyer.take = take_key;
	return keyer_begin(&builder->keyer, builder->name.definition, &latest->description);
}

static bool take_object(void *context, uint32_t id, struct bytes body)
{
	struct index_builder *builder = context;

	if (feature_id(body).size) {
		/* A scan might find it all the same, so it stays, with no box to go by. */
		if (!candidate_of(&builder->candidate, id, body))
			builder->candidate = (struct candidate){ BOX_EMPTY, id };
		queries_need(&builder->file.queries, keyer_visit(&builder->keyer, body));
		builder->run.features++;
	}
	builder->step_bytes += body.size;
	builder->run.is_full = entries_bytes(&builder->entries) >= RUN_MAX_BYTES;
	return builder->step_bytes < STEP_BYTES && !builder->run.is_full;
}

enum next_step {
	NEXT_READ,
	NEXT_SAVE_RUN,
	NEXT_SAVE_HEAD,
	NEXT_INDEX,
	NEXT_DROP,
};

/*
 * The manifest names the latest head at each step. So whatever has been collected during the
 * reading belongs to no version that a store with that head can have.
 */
static enum next_step read_on(struct index_builder *builder, struct stored_version *latest)
{
	struct manifest *manifest = &builder->manifest;
	bool is_new_head;

	if ((!builder->has_run && !begin_run(builder, latest)) ||
	    (manifest->version &&
	     !stored_history_has(latest, manifest->version, &manifest->signed_head_hash)))
		return NEXT_DROP;
	is_new_head = manifest->version != latest->head.version;
	manifest->version = latest->head.version;
	manifest->signed_head_hash = latest->signed_head_hash;
	if (builder->run.last_id >= builder->goal)
		return is_new_head && manifest->runs.count ? NEXT_SAVE_HEAD : NEXT_INDEX;
	builder->step_bytes = 0;
	if (!stored_history_visit(latest, &builder->run.last_id, builder->goal, take_object,
	                          builder))
		return NEXT_DROP;
	return builder->run.is_full || builder->run.last_id == builder->goal ? NEXT_SAVE_RUN
	                                                                     : NEXT_READ;
}

static void announce(const struct index_builder *builder, const char *layer, struct buffer *news)
{
	put_format(news, "layer '%s': made an index of ", layer);
	definition_describe(news, builder->name.definition);
}

static void step_index(struct index_builder *builder, struct buffer *news)
{
	enum next_step next = NEXT_DROP;
	struct stored_version latest;

	store_begin_reading(builder->store);
	if (store_read_version(builder->store, builder->name.layer, 0, &latest) &&
	    !latest.description.rules.is_dropped)
		next = read_on(builder, &latest);
	store_end_reading(builder->store);
	if (next == NEXT_DROP) {
		drop_index(builder);
	} else if (next != NEXT_READ) {
		/* What has come meanwhile waits for the next round, so that no index starves. */
		builder->has_index = builder->run.last_id < builder->goal;
		if (next == NEXT_INDEX)
			end_run(builder);
		else
			save(builder, next == NEXT_SAVE_RUN);
		if (next == NEXT_SAVE_RUN && !builder->has_index && builder->was_empty &&
		    !builder->file.queries.failed)
			announce(builder, latest.head.name, news);
	}
	stored_version_free(&latest);
}

enum building index_builder_step(struct index_builder *builder, struct buffer *news)
{
	struct index_file *file = &builder->file;
	enum building building = BUILDING_DONE;

	if (!file->database.sql) {
		begin_round(builder, news);
	} else {
		if (!builder->has_index) {
			builder->name = read_name(&builder->names_left);
			builder->has_index = true;
			builder->was_empty = false;
		}
		step_index(builder, news);
	}
	if (file->is_damaged) {
		discard_file(builder, news);
	} else if (file->queries.failed) {
		buffer_clear(news);
		put_format(news, "warning: filters will be slow, with no index: %s",
		           file->queries.fault.text);
		building = BUILDING_FAILED;
	} else if (file->database.sql && (builder->has_index || builder->names_left.rest.size)) {
		return BUILDING_GOES_ON;
	}
	end_round(builder);
	return building;
}

struct index_builder *index_builder_new(struct store *store, const char *store_path,
                                        const char *path, struct index_requests *requests)
{
	struct index_builder *builder = malloc(sizeof(*builder));

	if (builder)
		*builder = (struct index_builder){ store, store_path, path, requests };
	return builder;
}

void index_builder_free(struct index_builder *builder)
{
	if (builder)
		end_round(builder);
	free(builder);
}
