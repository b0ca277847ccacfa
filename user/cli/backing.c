#include "cli/backing.h"

#include <sodium.h>
#include <stdio.h>

#include "cache/catalog.h"
#include "cli/log.h"
#include "cli/store_jobs.h"

#define SUPERSEDE_RETRY_US (10 * SECOND_US)

static struct backing *backing_of(struct mesh_store *operations)
{
	return container_of(operations, struct backing, operations);
}

static bool load(struct mesh_store *operations, uint32_t layer, uint32_t id, struct buffer *body)
{
	return store_load(backing_of(operations)->store, layer, id, body);
}

static uint32_t find(struct mesh_store *operations, uint32_t layer, uint32_t root,
                     struct bytes feature_id)
{
	return store_find(backing_of(operations)->store, layer, root, feature_id);
}

static const struct layer *own_layer(const struct backing *backing, const char *name)
{
	return catalog_tagged(mesh_catalog(backing->mesh),
	                      layer_tag(store_public_key(backing->store), name));
}

static const struct head *own_head(const struct backing *backing, const char *name)
{
	return &own_layer(backing, name)->versions[0]->head;
}

static struct head *rival_of(struct backing *backing, const char *name)
{
	vector_for_each(rival, &backing->rivals)
		if (!strcmp(rival->name, name))
			return rival;
	return NULL;
}

/* A copy that merely lags must not undo newer data, so it takes a later change or the operator's
 * word. */
static bool outranks(const struct backing *backing, const struct head *rival)
{
	return backing->can_sign && !backing->settings.is_read_only &&
	       (backing->settings.restored ||
	        own_head(backing, rival->name)->made_us > rival->made_us);
}

static void note_rival(struct mesh_store *operations, const struct head *head)
{
	struct backing *backing = backing_of(operations);
	struct head *known = rival_of(backing, head->name);

	if (known && head->version > known->version)
		*known = *head;
	if (known || !vector_push(&backing->rivals, *head) || outranks(backing, head))
		return;
	log_line("warning: layer '%s': gateways hold a version %llu that this store lacks. A copy "
	         "should be brought up to date. A restored backup takes over at its next change, "
	         "or with --restored",
	         head->name, (unsigned long long)head->version);
}

static void forget_rival(struct backing *backing, struct head *rival)
{
	*rival = backing->rivals.at[--backing->rivals.count];
}

static bool take_edit(struct mesh_store *operations, const struct edit *edit, void **state,
                      struct verdict *verdict)
{
	struct backing *backing = backing_of(operations);
	const struct layer *layer = catalog_tagged(mesh_catalog(backing->mesh), edit->layer);
	struct write_job *write = *state;

	if (!write && !layer) {
		*verdict = (struct verdict){ VERDICT_ABSENT, "The origin has no such layer." };
	} else if (!write) {
		*verdict = (struct verdict){ VERDICT_BUSY };
		write = *state = write_job_new(layer->versions[0]->head.name, edit);
		if (write)
			writer_submit(&backing->writer, &write->job);
		return !write;
	} else if (write->job.stage != JOB_DONE) {
		return false;
	} else if (!write->job.has_failed) {
		*verdict = write->verdict;
	} else {
		*verdict = (struct verdict){ write->job.is_busy ? VERDICT_BUSY : VERDICT_FAILED };
		snprintf(verdict->text, sizeof(verdict->text),
		         "The origin could not store it: %.400s.", write->job.fault.text);
	}
	return true;
}

static void release_write(struct mesh_store *operations, void *state)
{
	writer_abandon(&((struct write_job *)state)->job);
}

static bool each_edit(struct mesh_store *operations, uint32_t layer, unsigned state,
                      edit_visit_fn *visit, void *context)
{
	struct fault fault;

	if (store_each_edit(backing_of(operations)->store, layer, state, visit, context, &fault))
		return true;
	log_line("warning: %s", fault.text);
	return false;
}

bool backing_open(struct backing *backing, const struct backing_settings *settings,
                  struct fault *fault)
{
	*backing = (struct backing){ { load, find, settings->takes_writes ? take_edit : NULL,
		                       release_write, each_edit, note_rival },
		                     *settings,
		                     store_open(settings->path, fault) };
	if (!backing->store)
		return false;
	backing->can_sign =
		store_signing_key(backing->store, &backing->signing_key, &backing->key_fault);
	backing->operations.key = backing->can_sign ? &backing->signing_key : NULL;
	backing->operations.is_copy = !backing->can_sign || settings->is_read_only;
	return backing->can_sign || !(settings->takes_writes || settings->restored) ||
	       fail(fault, "%s", backing->key_fault.text);
}

void backing_close(struct backing *backing)
{
	writer_close(&backing->writer);
	computer_close(&backing->computer);
	selection_service_free(backing->selections);
	overview_service_free(backing->overviews);
	store_close(backing->store);
	vector_free(&backing->rivals);
	sodium_memzero(&backing->signing_key, sizeof(backing->signing_key));
}

struct publisher {
	struct mesh *mesh;
	uint64_t now_us;
};

static void publish(void *context, struct bytes head, struct bytes description)
{
	const struct publisher *publisher = context;

	if (!mesh_publish(publisher->mesh, head, description, publisher->now_us))
		log_line("warning: a version in the store is damaged, and is not served; import it "
		         "again");
}

/* Data that is still current must not turn stale, so its head is signed again half way. */
static void renew(struct backing *backing, struct publisher *publisher, struct head head,
                  uint64_t unix_s)
{
	struct buffer renewed = { 0 };

	if (!head.ttl_s || unix_s < head.issued_s + MAX(head.ttl_s / 2, 1))
		return;
	if (!backing->can_sign) {
		if (backing->key_fault.text[0])
			log_line("warning: layer '%s' will turn stale: %s", head.name,
			         backing->key_fault.text);
		backing->key_fault.text[0] = 0;
		return;
	}
	head.issued_s = unix_s;
	head_sign(&renewed, &head, &backing->signing_key);
	publish(publisher, buffer_bytes(&renewed), LITERAL(""));
	buffer_free(&renewed);
}

static void judge_rivals(struct backing *backing, uint64_t now_us)
{
	for (size_t i = backing->rivals.count;
	     i-- && now_us >= backing->supersede_after_us && !backing->writer.running;) {
		struct head *rival = &backing->rivals.at[i];
		const struct head *own = own_head(backing, rival->name);
		const struct version *same =
			layer_version(own_layer(backing, rival->name), rival->version);
		struct store_job *job;

		if (rival->version < own->oldest ||
		    (same && same->head.made_us == rival->made_us)) {
			forget_rival(backing, rival);
		} else if (outranks(backing, rival) && (job = supersede_job_new(rival->name))) {
			job->is_abandoned = true; /* nobody waits for it */
			writer_submit(&backing->writer, job);
		}
	}
}

/* Gives the mesh the store's heads and its roster, if anything has been committed. */
static void follow_store(struct backing *backing, uint64_t now_us)
{
	struct publisher publisher = { backing->mesh, now_us };
	struct buffer roster = { 0 };
	struct fault fault;

	if (!store_changed(backing->store))
		return;
	selection_service_note_change(backing->selections);
	if (!store_each_head(backing->store, publish, &publisher, &fault) ||
	    !store_roster(backing->store, &roster, &fault))
		log_line("warning: %s", fault.text);
	else if (roster.size &&
	         !ledger_take_roster(mesh_ledger(backing->mesh), buffer_bytes(&roster), now_us))
		log_line("warning: the store's list of tokens is damaged; restore a backup");
	buffer_free(&roster);
}

static void on_job_start(struct writer *writer, struct store_job *job)
{
	const struct backing *backing = container_of(writer, struct backing, writer);
	size_t count = backing->rivals.count;

	job->path = backing->settings.path;
	job->grace_s = backing->settings.grace_s;
	if (!count)
		return;
	job->rivals = calloc(count, sizeof(*job->rivals));
	job->is_superseded = calloc(count, sizeof(*job->is_superseded));
	job->has_failed = !job->rivals || !job->is_superseded;
	if (job->has_failed) {
		fault_set(&job->fault, "out of memory");
		return;
	}
	memcpy(job->rivals, backing->rivals.at, count * sizeof(*job->rivals));
	job->rival_count = count;
}

static void note_superseded(struct backing *backing, const struct head *passed, uint64_t now_us)
{
	struct head *rival;

	follow_store(backing, now_us);
	log_line("layer '%s': published as version %llu, past the version %llu that this store "
	         "lacks",
	         passed->name, (unsigned long long)own_head(backing, passed->name)->version,
	         (unsigned long long)passed->version);
	/* A further one may have been reported in the meantime. */
	rival = rival_of(backing, passed->name);
	if (rival && rival->version == passed->version)
		forget_rival(backing, rival);
}

static void on_job_end(struct writer *writer, struct store_job *job, uint64_t now_us)
{
	struct backing *backing = container_of(writer, struct backing, writer);

	for (size_t i = 0; i < job->rival_count; i++)
		if (job->is_superseded[i])
			note_superseded(backing, &job->rivals[i], now_us);
	if (job->has_failed && !job->is_busy) {
		log_line("warning: a write failed: %s", job->fault.text);
		backing->supersede_after_us = now_us + SUPERSEDE_RETRY_US;
	}
	if (job->kind->awaits_heads && !job->has_failed) {
		follow_store(backing, now_us);
		mesh_on_time(backing->mesh, now_us);
	}
	writes_poll(mesh_writes(backing->mesh));
	calls_poll(mesh_calls(backing->mesh));
}

bool backing_start(struct backing *backing, struct loop *loop, struct mesh *mesh,
                   struct fault *fault)
{
	backing->mesh = mesh;
	backing->writer = (struct writer){ on_job_start, on_job_end };
	edit_services_start(backing);
	backing->computer = (struct computer){ loop, mesh_calls(mesh) };
	backing->selections =
		selection_service_new(&backing->computer, backing->settings.path, fault);
	backing->overviews =
		overview_service_new(&backing->computer, backing->settings.path, fault);
	return writer_open(&backing->writer, loop, fault) && backing->selections &&
	       backing->overviews;
}

void backing_poll(struct backing *backing, uint64_t unix_s, uint64_t now_us)
{
	struct publisher publisher = { backing->mesh, now_us };

	follow_store(backing, now_us);
	judge_rivals(backing, now_us);
	vector_for_each(layer, &mesh_catalog(backing->mesh)->layers)
		if (mesh_serves(backing->mesh, layer->versions[0]->origin))
			renew(backing, &publisher, layer->versions[0]->head, unix_s);
	selection_service_poll(backing->selections, now_us);
	/* For deliveries that found the store busy */
	calls_poll(mesh_calls(backing->mesh));
}
