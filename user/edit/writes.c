#include <sodium.h>
#include <stdio.h>

#include "edit/writes_internal.h"
#include "tree/feature.h"

/*
 * Only the origin can check a write token. A larger edit is preceded by a small EDIT_CHECK, so that
 * a client with the wrong token cannot use up the uplink.
 */
enum {
	UNCHECKED_MAX_BYTES = 8 * KIB
};

/* How often a conditional write is sent again while others keep changing its feature. */
enum {
	MAX_CHASES = 4
};

/* How often and how long to retry while the store is busy, as during an import. */
#define RETRY_GAP_US (50 * MILLISECOND_US)
#define RETRY_MOST_US (5 * SECOND_US)
/* How long to wait for a verdict on a live link, plus a millisecond per byte of the edit. */
#define STALL_US (60 * SECOND_US)

struct write *write_enlist(struct writes *writes, struct buffer *edit, uint64_t now_us)
{
	bool fits =
		!edit->failed && writes->count < MAX_WRITES && writes->bytes <= WRITES_MAX_BYTES;
	struct write *write = fits ? malloc(sizeof(*write)) : NULL;

	if (!write) {
		writes->bytes -= edit->size;
		buffer_free(edit);
		return NULL;
	}
	*write = (struct write){ .edit = *edit, .reach = MAX_HOPS, .started_us = now_us };
	*edit = (struct buffer){ 0 };
	list_append(&writes->all, &write->member);
	writes->count++;
	writes->due = true;
	return write;
}

static void leave_store(struct writes *writes, struct write *write)
{
	struct mesh_store *store = writes->context->driver->store;

	if (write->in_store)
		store->release_write(store, write->in_store);
	write->in_store = NULL;
}

static void write_free(struct writes *writes, struct write *write)
{
	leave_store(writes, write);
	writes->count--;
	writes->bytes -= write->edit.size;
	list_remove(&write->member);
	buffer_free(&write->edit);
	buffer_free(&write->check);
	buffer_free(&write->verdict);
	buffer_free(&write->etags);
	sodium_memzero(&write->key, sizeof(write->key));
	free(write);
}

/* The next tag of If-Match that meets the whole condition; or else 0, which no feature has. */
static uint64_t next_candidate(const struct condition *condition, struct bytes *untried)
{
	for (uint64_t tag; etags_next(untried, &tag);)
		if (!etags_include(condition->none_match, tag))
			return tag;
	return 0;
}

struct write *write_start(struct writes *writes, const struct write_request *request,
                          uint64_t now_us)
{
	struct edit edit = request->edit;
	struct condition condition = request->condition;
	struct buffer encoded = { 0 }, etags = { 0 };
	struct bytes untried;
	struct write *write;

	condition_retain(&condition, &etags);
	untried = condition.match;
	if (condition_can_fail(&condition)) {
		edit.is_conditional = true;
		edit.expected = next_candidate(&condition, &untried);
	}
	edit.origin = request->version->origin;
	edit.layer = request->version->layer;
	edit.base_version = request->version->head.version;
	writes->context->driver->random(writes->context->driver, &edit.nonce, sizeof(edit.nonce));
	edit_encode(&encoded, &edit, &request->key);
	encoded.failed |= etags.failed;
	writes->bytes += encoded.size;
	write = write_enlist(writes, &encoded, now_us);
	if (!write) {
		buffer_free(&etags);
		return NULL;
	}
	write->condition = condition;
	write->etags = etags;
	write->untried = untried;
	write->key = request->key;
	write->on_verdict = request->on_verdict;
	write->caller = request->context;
	if (write->edit.size > UNCHECKED_MAX_BYTES &&
	    !context_serves(writes->context, edit.origin)) {
		edit.kind = EDIT_CHECK;
		edit.body = LITERAL("");
		edit_encode(&write->check, &edit, &request->key);
	}
	return write;
}

void write_cancel(struct write *write)
{
	write->on_verdict = NULL;
}

enum verdict_kind writes_outlook(struct writes *writes, uint32_t origin, uint64_t now_us)
{
	if (context_serves(writes->context, origin)
	            ? writes->context->driver->store->write != NULL
	            : routes_pick(writes->peers, origin, &(struct avoided){ .read_only = true },
	                          now_us) != NULL)
		return VERDICT_DONE;
	return routes_hops(writes->peers, origin) == NO_ROUTE ? VERDICT_UNREACHABLE : VERDICT_OFF;
}

static uint64_t removal_key(uint32_t layer, struct bytes name)
{
	return mix64(feature_fingerprint(name) + layer);
}

uint64_t writes_removed_in(const struct writes *writes, uint32_t layer, struct bytes name)
{
	uint64_t key = removal_key(layer, name), version = 0;

	for (size_t i = 0; i < MIN(writes->removal_count, MAX_REMOVALS); i++)
		if (writes->removals[i].key == key)
			version = MAX(version, writes->removals[i].version);
	return version;
}

static void judge(struct write *write, enum verdict_kind kind)
{
	put_u8(&write->verdict, (uint8_t)kind);
	write->next_hop = NULL;
}

/* Applies an edit at the origin. Sets no verdict while the store is at work, or busy. */
static void apply(struct writes *writes, struct write *write, const struct edit *edit,
                  uint64_t now_us)
{
	const struct write_key *key = &writes->context->settings.write_key;
	struct mesh_store *store = writes->context->driver->store;
	struct verdict verdict = { VERDICT_BUSY };

	if (write->in_store) {
		if (!store->write(store, edit, &write->in_store, &verdict))
			return;
	} else if (!store->write) {
		verdict.kind = VERDICT_OFF;
	} else if (!edit_is_authentic(buffer_bytes(&write->edit), key)) {
		verdict.kind = VERDICT_UNAUTHORIZED;
	} else if (edit->kind == EDIT_CHECK) {
		verdict.kind = VERDICT_DONE;
	} else if (now_us >= writes->retry_us &&
	           !store->write(store, edit, &write->in_store, &verdict)) {
		return;
	}
	if (verdict.kind == VERDICT_BUSY && now_us >= writes->retry_us)
		writes->retry_us = now_us + RETRY_GAP_US;
	if (verdict.kind == VERDICT_BUSY && now_us < write->started_us + RETRY_MOST_US) {
		context_wake_at(writes->context, writes->retry_us);
		leave_store(writes, write);
		return;
	}
	writes->context->counters.writes_applied +=
		verdict.kind == VERDICT_DONE && edit->kind != EDIT_CHECK;
	writes->context->counters.writes_refused += verdict.kind != VERDICT_DONE;
	verdict_encode(&write->verdict, &verdict, buffer_bytes(&write->edit), key);
	leave_store(writes, write);
}

static void forward(struct writes *writes, struct write *write, const struct edit *edit,
                    uint64_t now_us)
{
	struct avoided avoided = { write->asker ? write->asker->serial : 0, .read_only = true };
	struct link *link =
		write->reach ? routes_pick(writes->peers, edit->origin, &avoided, now_us) : NULL;

	if (!link)
		judge(write, writes_outlook(writes, edit->origin, now_us) == VERDICT_OFF
		                     ? VERDICT_OFF
		                     : VERDICT_UNREACHABLE);
	else if (link->stream->driver->backlog(link->stream) + write->edit.size >
	         LINK_MAX_BACKLOG_BYTES / 2)
		judge(write, VERDICT_BUSY);
	else
		write_send(writes, write, link, now_us);
}

static void await_verdict(struct writes *writes, struct write *write, uint64_t now_us)
{
	uint64_t heard_us = MAX(write->sent_us, write->next_hop->heard_us);
	uint64_t due_us = MIN(heard_us + context_patience_us(writes->context),
	                      write->sent_us + STALL_US + write->edit.size * MILLISECOND_US);

	if (now_us < due_us) {
		context_wake_at(writes->context, due_us);
		return;
	}
	writes->context->counters.timeouts++;
	link_doubt(write->next_hop, heard_us, now_us);
	judge(write, VERDICT_UNKNOWN);
}

static bool has_version(const struct writes *writes, uint32_t tag, uint64_t number)
{
	const struct layer *layer = catalog_tagged(writes->catalog, tag);

	return layer && layer->versions[0]->head.version >= number;
}

/*
 * An edit carries one expected fingerprint, but a condition may allow many. So when the origin
 * finds another, this chooses the one to expect next, and the origin still checks and writes in one
 * step. If there is none it returns 0, and has made the verdict final.
 */
static uint64_t expect_next(struct write *write, struct verdict *verdict)
{
	const char *quote = strchr(verdict->text, '"'), *complaint;
	struct bytes named = bytes_of(quote ? quote : "");
	uint64_t tag = 0;

	/* An origin of the first release does not name the tag, so those listed go in turn. */
	if (!etags_next(&named, &tag) && (tag = next_candidate(&write->condition, &write->untried)))
		return tag;
	complaint = condition_complaint(&write->condition, tag);
	if (!complaint && tag && write->chases++ < MAX_CHASES)
		return tag;
	if (!complaint && tag)
		verdict->kind = VERDICT_BUSY;
	else
		snprintf(verdict->text, sizeof(verdict->text), "%s",
		         complaint
		                 ?: "This origin is too old to check ETags in If-None-Match; use "
		                    "If-Match.");
	return 0;
}

/* Whether a write that found its feature changed is on its way again. */
static bool try_again(struct writes *writes, struct write *write, struct edit edit,
                      struct verdict *verdict)
{
	struct buffer encoded = { 0 };

	edit.expected = expect_next(write, verdict);
	if (!edit.expected)
		return false;
	writes->context->driver->random(writes->context->driver, &edit.nonce, sizeof(edit.nonce));
	edit_encode(&encoded, &edit, &write->key);
	if (encoded.failed) {
		buffer_free(&encoded);
		verdict->kind = VERDICT_BUSY;
		return false;
	}
	buffer_free(&write->edit); /* of the same size, so `writes->bytes` stands */
	buffer_free(&write->verdict);
	write->edit = encoded;
	writes->due = true;
	return true;
}

/*
 * Delivers the verdict; each gateway on the way adopts the new head from it. Returns false if the
 * write goes on, as when only the EDIT_CHECK has passed, and the edit itself must now be sent.
 */
static bool conclude(struct writes *writes, struct write *write, const struct edit *edit,
                     uint64_t now_us)
{
	struct verdict verdict;
	bool genuine =
		verdict_decode(&verdict, buffer_bytes(&write->verdict), write_outgoing(write),
	                       write->on_verdict ? &write->key : NULL);

	if (genuine && verdict.head.size)
		gossip_adopt(writes->peers, verdict.head, verdict.description, now_us);
	if (write->asker)
		write_send_verdict(write->asker, write->asker_id, buffer_bytes(&write->verdict),
		                   now_us);
	if (!write->on_verdict)
		return true;
	if (!genuine || !has_version(writes, edit->layer, verdict.version))
		verdict = (struct verdict){ VERDICT_UNKNOWN };
	if (write->check.size && verdict.kind == VERDICT_DONE) {
		buffer_free(&write->check);
		buffer_free(&write->verdict);
		writes->due = true;
		return false;
	}
	if (verdict.kind == VERDICT_CHANGED && write->etags.size &&
	    try_again(writes, write, *edit, &verdict))
		return false;
	if (verdict.kind == VERDICT_DONE && !context_serves(writes->context, edit->origin)) {
		if (!write->catch_up.catalog)
			write->catch_up = (struct catch_up){ writes->catalog, writes->context,
				                             edit->layer, verdict.version };
		if (!catch_up_step(&write->catch_up, writes->searches, now_us))
			return false;
	}
	if (verdict.kind == VERDICT_DONE && edit->kind == EDIT_DELETE)
		writes->removals[writes->removal_count++ % MAX_REMOVALS] =
			(struct removal){ removal_key(edit->layer, edit->name), verdict.version };
	write->on_verdict(write->caller, &verdict, now_us);
	return true;
}

static bool is_judged(const struct write *write)
{
	return write->verdict.size || write->verdict.failed;
}

/* Advances a write. Returns whether the write has ended. */
static bool step(struct writes *writes, struct write *write, uint64_t now_us)
{
	struct edit edit;

	if (!edit_decode(&edit, buffer_bytes(&write->edit)) ||
	    (!write->asker && !write->on_verdict)) {
		catch_up_cancel(&write->catch_up, now_us);
		return true;
	}
	if (write->catch_up.search)
		return false;
	if (!is_judged(write) && context_serves(writes->context, edit.origin))
		apply(writes, write, &edit, now_us);
	else if (!is_judged(write) && !write->next_hop)
		forward(writes, write, &edit, now_us);
	if (write->next_hop)
		await_verdict(writes, write, now_us);
	if (is_judged(write))
		return conclude(writes, write, &edit, now_us);
	if (write->asker)
		link_keep_alive(write->asker, write->started_us,
		                MIN(context_patience_us(writes->context) / 3, SECOND_US / 4),
		                now_us);
	return false;
}

void writes_poll(struct writes *writes)
{
	writes->due = writes->count;
}

bool writes_are_due(const struct writes *writes)
{
	return writes->due;
}

void writes_run(struct writes *writes, uint64_t now_us)
{
	struct write *write;

	writes->due = false;
	list_for_each(write, &writes->all, member)
		if (step(writes, write, now_us))
			write_free(writes, write);
}

static void on_link_gone(void *owner, struct link *link, uint64_t now_us)
{
	struct writes *writes = owner;
	struct write *write;

	writes->bytes -= write_so_far(writes, link)->size;
	list_for_each(write, &writes->all, member) {
		if (write->asker == link)
			write->asker = NULL;
		if (write->next_hop == link)
			judge(write, VERDICT_UNKNOWN);
		writes->due = true;
	}
}

static void on_link_free(void *owner, struct link *link)
{
	buffer_free(write_so_far(owner, link));
}

static bool needs_link(void *owner, const struct link *link)
{
	const struct writes *writes = owner;

	return writes->count;
}

static const struct link_hooks link_hooks = {
	.state_bytes = sizeof(struct buffer),
	.frames = { [FRAME_WRITE] = writes_take, [FRAME_WRITTEN] = writes_take_verdict },
	.on_gone = on_link_gone,
	.on_free = on_link_free,
	.needs = needs_link,
};

struct writes *writes_new(struct peers *peers, struct searches *searches)
{
	struct writes *writes = malloc(sizeof(*writes));

	if (!writes)
		return NULL;
	*writes = (struct writes){ peers->context, peers, peers->catalog, searches };
	writes->link_offset = links_attach(peers->links, &link_hooks, writes);
	list_init(&writes->all);
	return writes;
}

void writes_free(struct writes *writes)
{
	struct write *write;

	if (!writes)
		return;
	list_for_each(write, &writes->all, member)
		write_free(writes, write);
	free(writes);
}
