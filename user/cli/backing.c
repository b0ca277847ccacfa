#include "cli/backing.h"

#include <sodium.h>
#include <stdio.h>

#include "cache/catalog.h"
#include "cli/log.h"
#include "store/amend.h"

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
	return backing->can_sign && (backing->settings.restored ||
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

static bool supersede(struct backing *backing, struct head *rival, bool *busy, struct fault *fault)
{
	struct draft *draft = draft_open_at_once(backing->settings.path, busy, fault);
	uint64_t version;
	bool done = draft && draft_supersede(draft, rival, &version, fault) &&
	            draft_commit(draft, fault);

	draft_close(draft);
	if (done) {
		log_line("layer '%s': published as version %llu, past the version %llu that this "
		         "store lacks",
		         rival->name, (unsigned long long)version,
		         (unsigned long long)rival->version);
		*rival = backing->rivals.at[--backing->rivals.count];
	}
	return done;
}

static void forget_last_write(struct backing *backing)
{
	draft_close(backing->last_write);
	backing->last_write = NULL;
}

static bool write_edit(struct backing *backing, const char *layer, const struct edit *edit,
                       struct verdict *verdict, bool *busy, struct fault *fault)
{
	struct head *rival = rival_of(backing, layer);

	if (rival && !supersede(backing, rival, busy, fault))
		return false;
	backing->last_write = draft_open_at_once(backing->settings.path, busy, fault);
	return backing->last_write &&
	       draft_apply_edit(backing->last_write, layer, edit, backing->settings.grace_s,
	                        verdict, fault) &&
	       draft_commit(backing->last_write, fault);
}

static void take_edit(struct mesh_store *operations, const struct edit *edit,
                      struct verdict *verdict)
{
	struct backing *backing = backing_of(operations);
	const struct layer *layer = catalog_tagged(mesh_catalog(backing->mesh), edit->layer);
	struct fault fault;
	bool busy;

	forget_last_write(backing);
	*verdict = (struct verdict){ VERDICT_ABSENT, "The origin has no such layer." };
	if (!layer ||
	    write_edit(backing, layer->versions[0]->head.name, edit, verdict, &busy, &fault))
		return;
	forget_last_write(backing);
	*verdict = (struct verdict){ busy ? VERDICT_BUSY : VERDICT_FAILED };
	snprintf(verdict->text, sizeof(verdict->text), "The origin could not store it: %.400s.",
	         fault.text);
	if (!busy)
		log_line("warning: a write failed: %s", fault.text);
}

bool backing_open(struct backing *backing, const struct backing_settings *settings,
                  struct fault *fault)
{
	*backing = (struct backing){ { load, find, settings->takes_writes ? take_edit : NULL,
		                       note_rival },
		                     *settings,
		                     store_open(settings->path, fault) };
	if (!backing->store)
		return false;
	backing->can_sign =
		store_signing_key(backing->store, &backing->signing_key, &backing->key_fault);
	backing->operations.key = backing->can_sign ? &backing->signing_key : NULL;
	return backing->can_sign || !(settings->takes_writes || settings->restored) ||
	       fail(fault, "%s", backing->key_fault.text);
}

void backing_close(struct backing *backing)
{
	forget_last_write(backing);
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
	for (size_t i = backing->rivals.count; i-- && now_us >= backing->supersede_after_us;) {
		struct head *rival = &backing->rivals.at[i];
		const struct head *own = own_head(backing, rival->name);
		const struct version *same =
			layer_version(own_layer(backing, rival->name), rival->version);
		struct fault fault;
		bool busy;

		if (rival->version < own->oldest ||
		    (same && same->head.made_us == rival->made_us)) {
			*rival = backing->rivals.at[--backing->rivals.count];
		} else if (outranks(backing, rival) && !supersede(backing, rival, &busy, &fault) &&
		           !busy) {
			log_line("warning: %s", fault.text);
			backing->supersede_after_us = now_us + SUPERSEDE_RETRY_US;
		}
	}
}

void backing_poll(struct backing *backing, uint64_t unix_s, uint64_t now_us)
{
	struct publisher publisher = { backing->mesh, now_us };
	struct fault fault;

	forget_last_write(backing);
	if (store_changed(backing->store) &&
	    !store_each_head(backing->store, publish, &publisher, &fault))
		log_line("warning: %s", fault.text);
	judge_rivals(backing, now_us);
	vector_for_each(layer, &mesh_catalog(backing->mesh)->layers)
		if (mesh_serves(backing->mesh, layer->versions[0]->origin))
			renew(backing, &publisher, layer->versions[0]->head, unix_s);
}
