/* The set of edits: what enters it, how a receipt settles it, and what is forgotten. */
#include <sodium.h>

#include "edit/ledger_internal.h"
#include "tree/feature.h"

enum {
	/* What an edit takes beside its texts: its own bookkeeping, its feature's and its patch's.
	 */
	OVERHEAD_BYTES = 640
};

static uint64_t cost_of(const struct noted *noted)
{
	return noted->record.size + 2 * noted->edit.after.size + OVERHEAD_BYTES;
}

static uint64_t key_of(const struct ledger *ledger, const void *bytes, size_t size)
{
	uint8_t hash[crypto_shorthash_BYTES];

	crypto_shorthash(hash, bytes, size, ledger->overlay->hash_key);
	return le64_load(hash);
}

struct noted *ledger_find(const struct ledger *ledger, const struct edit_id *id)
{
	return table_get(&ledger->by_id, key_of(ledger, id, sizeof(*id)));
}

size_t ledger_position(const struct ledger *ledger, const struct edit_id *id)
{
	size_t low = 0, high = ledger->sorted.count;

	while (low < high) {
		size_t middle = low + (high - low) / 2;

		if (memcmp(&ledger->sorted.at[middle], id, sizeof(*id)) < 0)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

struct office *ledger_office(const struct ledger *ledger, uint32_t origin)
{
	for (unsigned i = 0; i < ledger->context->settings.trusted_count; i++)
		if (ledger->offices[i].origin == origin)
			return (struct office *)&ledger->offices[i];
	return NULL;
}

const struct token *ledger_find_token(const struct ledger *ledger, uint32_t origin,
                                      const struct public_key *key)
{
	const struct office *office = ledger_office(ledger, origin);

	return office ? roster_find(&office->roster, key) : NULL;
}

const struct token *ledger_author(const struct ledger *ledger, const struct field_edit *edit)
{
	return ledger_find_token(ledger, edit->origin, &edit->author);
}

/* The pending bytes of the edit's token. NULL when out of memory. */
static uint64_t *account_of(struct ledger *ledger, const struct noted *noted)
{
	uint64_t key = key_of(ledger, &noted->edit.author, sizeof(noted->edit.author));
	uint64_t *bytes = table_get(&ledger->bytes_by_token, key);

	if (bytes)
		return bytes;
	bytes = calloc(1, sizeof(*bytes));
	if (bytes && table_put(&ledger->bytes_by_token, key, bytes))
		return bytes;
	free(bytes);
	return NULL;
}

static void noted_free(struct noted *noted)
{
	field_edit_free(&noted->edit);
	buffer_free(&noted->record);
	free(noted);
}

static struct noted *noted_new(struct bytes record)
{
	struct noted *noted = calloc(1, sizeof(*noted));
	uint8_t *copy = noted ? malloc(record.size + 1) : NULL;

	if (!copy) {
		free(noted);
		return NULL;
	}
	noted->record = (struct buffer){ copy, 0, record.size + 1 };
	put_bytes(&noted->record, record);
	noted->is_private = true;
	return noted;
}

/* A revoked token's edits are still carried, since only the origin can settle them. */
static enum intake judge(struct ledger *ledger, struct noted *noted, enum edit_source source)
{
	struct bytes record = buffer_bytes(&noted->record);
	uint64_t limit = ledger->context->settings.pending_bytes;
	const struct token *token;
	const uint64_t *account;

	if (!field_edit_decode(&noted->edit, record))
		return INTAKE_FORGED;
	if (ledger_find(ledger, &noted->edit.id))
		return INTAKE_KNOWN;
	token = ledger_author(ledger, &noted->edit);
	if (source != SOURCE_DISK &&
	    (!token || token->is_read_only || !token_covers(token, noted->edit.layer)))
		return INTAKE_UNAUTHORIZED;
	account = account_of(ledger, noted);
	if (!account || (source != SOURCE_DISK && ledger->pending_bytes + cost_of(noted) > limit))
		return INTAKE_FULL;
	if (source != SOURCE_DISK && *account + cost_of(noted) > limit / 2)
		return INTAKE_TOKEN_FULL;
	return (source == SOURCE_CLIENT || signed_is_genuine(record)) &&
	                       field_edit_is_sound(&noted->edit)
	               ? INTAKE_ADDED
	               : INTAKE_FORGED;
}

static struct edited *feature_of(struct ledger *ledger, const struct field_edit *edit)
{
	uint64_t key = overlay_key(ledger->overlay, edit->layer, field_edit_feature(edit));
	struct edited *feature = table_get(&ledger->by_feature, key);

	if (feature)
		return feature;
	feature = calloc(1, sizeof(*feature));
	if (!feature || !table_put(&ledger->by_feature, key, feature)) {
		free(feature);
		return NULL;
	}
	feature->key = key;
	feature->layer = edit->layer;
	list_init(&feature->edits);
	list_init(&feature->in_queue);
	return feature;
}

static bool precedes(const struct field_edit *one, const struct field_edit *other)
{
	return one->depth != other->depth ? one->depth < other->depth
	                                  : memcmp(&one->id, &other->id, sizeof(one->id)) < 0;
}

static bool insert(struct ledger *ledger, struct noted *noted)
{
	uint64_t key = key_of(ledger, &noted->edit.id, sizeof(noted->edit.id));
	struct list *after;

	if (!table_put(&ledger->by_id, key, noted))
		return false;
	noted->feature = feature_of(ledger, &noted->edit);
	if (!noted->feature) {
		table_remove(&ledger->by_id, key);
		return false;
	}
	after = &noted->feature->edits;
	while (after->previous != &noted->feature->edits &&
	       precedes(&noted->edit,
	                &container_of(after->previous, struct noted, in_feature)->edit))
		after = after->previous;
	list_append(after, &noted->in_feature);
	list_append(&ledger->pending, &noted->member);
	ledger->pending_bytes += cost_of(noted);
	*account_of(ledger, noted) += cost_of(noted);
	return true;
}

enum intake ledger_add(struct ledger *ledger, struct bytes record, enum edit_source source,
                       struct noted **added, uint64_t now_us)
{
	struct noted *noted = noted_new(record);
	enum intake intake = noted ? judge(ledger, noted, source) : INTAKE_FULL;

	if (intake == INTAKE_ADDED && !insert(ledger, noted))
		intake = INTAKE_FULL;
	if (intake != INTAKE_ADDED) {
		*added = intake == INTAKE_KNOWN ? ledger_find(ledger, &noted->edit.id) : NULL;
		if (noted)
			noted_free(noted);
		return intake;
	}
	noted->arrived_us = now_us;
	*added = noted;
	return INTAKE_ADDED;
}

void ledger_publish(struct ledger *ledger, struct noted *noted, uint64_t now_us)
{
	size_t at = ledger_position(ledger, &noted->edit.id);

	if (!noted->is_private)
		return;
	noted->is_private = false;
	if (vector_push(&ledger->sorted, noted->edit.id)) {
		memmove(&ledger->sorted.at[at + 1], &ledger->sorted.at[at],
		        (ledger->sorted.count - 1 - at) * sizeof(struct edit_id));
		ledger->sorted.at[at] = noted->edit.id;
	}
	shown_update(ledger, noted->feature, noted, now_us);
	rebase_consider(ledger, noted->feature);
	reconcile_offer(ledger, noted);
	delivery_note(ledger, noted, now_us);
	ledger->is_due = true;
}

static void leave_pending(struct ledger *ledger, struct noted *noted)
{
	size_t at = ledger_position(ledger, &noted->edit.id);

	if (at < ledger->sorted.count && edit_id_equal(&ledger->sorted.at[at], &noted->edit.id))
		memmove(&ledger->sorted.at[at], &ledger->sorted.at[at + 1],
		        (--ledger->sorted.count - at) * sizeof(struct edit_id));
	ledger->pending_bytes -= cost_of(noted);
	*account_of(ledger, noted) -= cost_of(noted);
}

static void release_receipt(struct ledger *ledger, struct kept_receipt *receipt, bool forgets)
{
	if (!receipt || --receipt->references)
		return;
	if (forgets)
		journal_put_receipt(ledger, receipt, false);
	ledger->settled_bytes -= receipt->record.size;
	buffer_free(&receipt->record);
	free(receipt);
}

static void unlink_noted(struct ledger *ledger, struct noted *noted, bool forgets)
{
	struct edited *feature = noted->feature;

	if (list_empty(&feature->edits)) {
		table_remove(&ledger->by_feature, feature->key);
		list_remove(&feature->in_queue);
		buffer_free(&feature->base);
		free(feature);
	}
	release_receipt(ledger, noted->receipt, forgets);
	table_remove(&ledger->by_id, key_of(ledger, &noted->edit.id, sizeof(noted->edit.id)));
	list_remove(&noted->member);
	noted_free(noted);
}

void ledger_drop(struct ledger *ledger, struct noted *noted, uint64_t now_us)
{
	if (noted_is_pending(noted)) {
		leave_pending(ledger, noted);
	} else {
		ledger->settled_count--;
		ledger->settled_bytes -= cost_of(noted);
	}
	list_remove(&noted->in_feature);
	if (!noted->is_private) {
		journal_put_edit(ledger, noted, false);
		shown_update(ledger, noted->feature, noted, now_us);
	}
	unlink_noted(ledger, noted, true);
}

/* An edit that was applied may later lose a field to another, and so become a conflict. */
static bool is_news(const struct noted *noted, const struct settlement *settlement)
{
	return noted_is_pending(noted) ||
	       (noted->settlement.state == EDIT_APPLIED && settlement->state == EDIT_CONFLICT);
}

static void settle(struct ledger *ledger, struct noted *noted, const struct settlement *settlement,
                   struct kept_receipt *receipt, uint64_t now_us)
{
	if (noted_is_pending(noted)) {
		leave_pending(ledger, noted);
		ledger->settled_count++;
		ledger->settled_bytes += cost_of(noted);
	}
	noted->is_private = false;
	noted->settlement = *settlement;
	release_receipt(ledger, noted->receipt, true);
	noted->receipt = receipt;
	receipt->references++;
	list_move_to_end(settlement->state == EDIT_APPLIED ? &ledger->applied : &ledger->failed,
	                 &noted->member);
	shown_update(ledger, noted->feature, noted, now_us);
}

bool ledger_take_receipt(struct ledger *ledger, struct bytes record, const struct link *from,
                         uint64_t now_us)
{
	struct kept_receipt *receipt = calloc(1, sizeof(*receipt));
	struct settlement settlement;
	struct office *office = NULL;
	struct public_key signer;
	struct reader in;
	bool is_genuine = true;

	if (!receipt)
		return true;
	put_bytes(&receipt->record, record);
	receipt->references = 1;
	ledger->settled_bytes += receipt->record.size;
	in = signed_open(buffer_bytes(&receipt->record), KIND_RECEIPT, &signer);
	for (unsigned i = 0; i < ledger->context->settings.trusted_count; i++)
		if (public_key_equal(&signer, &ledger->context->settings.trusted[i]))
			office = &ledger->offices[i];
	/* Most receipts come from several neighbors. Only one with news is worth verifying. */
	while (office && is_genuine && settlement_read(&in, &settlement)) {
		struct noted *noted = ledger_find(ledger, &settlement.id);

		if (!noted || noted->edit.origin != office->origin || !is_news(noted, &settlement))
			continue;
		is_genuine = receipt->references > 1 || signed_is_genuine(record);
		if (is_genuine)
			settle(ledger, noted, &settlement, receipt, now_us);
	}
	if (receipt->references > 1) {
		journal_put_receipt(ledger, receipt, true);
		reconcile_pass_on(ledger, record, from, now_us);
		office->moved_us = now_us;
		ledger->is_due = true;
	}
	release_receipt(ledger, receipt, ledger->journal.is_restoring && receipt->references == 1);
	return is_genuine && !in.failed;
}

bool ledger_is_durable(const struct ledger *ledger)
{
	return ledger->context->driver->journal;
}

void ledger_each_edit(const struct ledger *ledger,
                      bool (*visit)(void *context, const struct edit_report *report), void *context)
{
	const struct list *lists[] = { &ledger->pending, &ledger->failed, &ledger->applied };
	const struct noted *noted;

	for (size_t i = 0; i < ARRAY_SIZE(lists); i++) {
		list_for_each_reverse(noted, lists[i], member) {
			const struct token *token = ledger_author(ledger, &noted->edit);
			struct edit_report report = { &noted->edit, token ? token->name : NULL,
				                      noted->settlement.state,
				                      noted->settlement.version,
				                      noted->settlement.reason };

			if (noted_is_pending(noted) && token && token->is_revoked) {
				report.state = EDIT_REJECTED;
				report.reason = LITERAL("Its token has been revoked.");
			}
			if (!noted->is_private && !visit(context, &report))
				return;
		}
	}
}

void ledger_status(const struct ledger *ledger, struct ledger_status *status)
{
	*status = ledger->counts;
	status->pending = ledger->sorted.count;
	status->settled = ledger->settled_count;
	status->pending_bytes = ledger->pending_bytes;
	status->limit_bytes = ledger->context->settings.pending_bytes;
	status->disk_error = ledger->journal.error;
	status->delivery_error = ledger->sorted.count ? ledger->delivery_error : "";
}

void ledger_listen(struct ledger *ledger, struct ledger_listener *listener)
{
	list_append(&ledger->listeners, &listener->member);
}

struct ledger *ledger_new(struct peers *peers, struct searches *searches, struct calls *calls)
{
	struct ledger *ledger = calloc(1, sizeof(*ledger));
	struct context *context = peers->context;

	if (!ledger)
		return NULL;
	*ledger = (struct ledger){ context,
		                   peers,
		                   peers->catalog,
		                   searches,
		                   calls,
		                   searches_overlay(searches),
		                   .journal.due_us = NEVER };
	context->driver->random(context->driver, ledger->overlay->hash_key,
	                        sizeof(ledger->overlay->hash_key));
	for (size_t i = 0; i < MAX_ORIGINS; i++)
		ledger->offices[i] = (struct office){ ledger, context->origins[i] };
	list_init(&ledger->pending);
	list_init(&ledger->applied);
	list_init(&ledger->failed);
	list_init(&ledger->listeners);
	list_init(&ledger->authorings);
	list_init(&ledger->to_rebase);
	ledger->link_offset = links_attach(peers->links, &reconcile_hooks, ledger);
	return ledger;
}

void ledger_free(struct ledger *ledger)
{
	struct noted *noted;

	if (!ledger)
		return;
	authorings_free(ledger);
	for (struct list **list =
	             (struct list *[]){ &ledger->pending, &ledger->applied, &ledger->failed, NULL };
	     *list; list++) {
		list_for_each(noted, *list, member) {
			list_remove(&noted->in_feature);
			unlink_noted(ledger, noted, false);
		}
	}
	for (size_t i = 0; i < MAX_ORIGINS; i++) {
		roster_free(&ledger->offices[i].roster);
		buffer_free(&ledger->offices[i].signed_roster);
	}
	table_free(&ledger->by_id);
	table_free(&ledger->by_feature);
	table_free_values(&ledger->bytes_by_token);
	vector_free(&ledger->sorted);
	buffer_free(&ledger->journal.changes);
	sodium_memzero(ledger, sizeof(*ledger));
	free(ledger);
}
