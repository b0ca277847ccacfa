/*
 * Accounts for every edit of a campaign. It merges nothing: each deed writes a value of its own, so
 * the values in the origin's versions tell what was applied, how often and in what order.
 */
#include <stdio.h>

#include "base/text.h"
#include "cli/log.h"
#include "scenarios/campaign.h"
#include "tree/feature.h"

__typeof__(field_edit_sign) __real_field_edit_sign, __wrap_field_edit_sign;
__typeof__(settlement_put) __real_settlement_put, __wrap_settlement_put;

enum {
	MAX_LOGGED = 3 /* of each kind, in a round */
};

static struct campaign *audited;

void audit_begin(struct campaign *campaign)
{
	audited = campaign;
	must(vector_push(&campaign->deeds, (struct deed){ 0 }));
}

/* The unused first deed stands in for a serial that is out of range. */
static struct deed *deed_at(uint32_t serial)
{
	if (!audited->deeds.at)
		abort();
	return audited->deeds.at + (serial < audited->deeds.count ? serial : 0);
}

static void blame(enum count count, uint32_t serial, const char *what)
{
	const struct deed *deed = deed_at(serial);

	if (audited->counts.of[count]++ < MAX_LOGGED)
		log_line("--seed %u: %s (edit %u, of kind %u, on report %u, with states %u)",
		         audited->model.seed, what, serial, deed->kind, deed->report, deed->states);
}

/* The value of a one-letter field; 0 if there is none. */
static uint32_t value_in(struct bytes feature, unsigned letter)
{
	const char pattern[] = { '"', (char)letter, '"', ':' };
	const uint8_t *at =
		feature.size ? memmem(feature.data, feature.size, pattern, sizeof(pattern)) : NULL;

	return at ? (uint32_t)strtoul((const char *)at + sizeof(pattern), NULL, 10) : 0;
}

static struct deed *deed_with(const struct edit_id *id)
{
	uintptr_t serial = (uintptr_t)table_get(&audited->by_edit_id, le64_load(id->bytes));

	return serial ? deed_at((uint32_t)serial) : NULL;
}

static uint32_t serial_of(const struct deed *deed)
{
	return (uint32_t)(deed - audited->deeds.at);
}

/* The request under way that an edit stands for; or 0. */
static uint32_t serial_behind(const struct field_edit *edit)
{
	for (size_t i = 0; i < CAMPAIGN_AUTHORS; i++) {
		uint32_t serial = audited->authors[i].station ? audited->authors[i].serial : 0;
		const struct deed *deed = deed_at(serial);

		if (serial &&
		    (deed->kind == AUTHORING_DELETE
		             ? !edit->after.size && value_in(edit->before, 'n') == deed->report
		             : value_in(edit->after, 'a' + deed->field) == serial &&
		                       value_in(edit->before, 'a' + deed->field) != serial))
			return serial;
	}
	return 0;
}

void __wrap_field_edit_sign(struct buffer *out, const struct field_edit *edit,
                            const struct signing_key *key)
{
	struct public_key author = public_key_of(key);
	struct edit_id id = edit_id_of(&author, edit->nonce);
	struct deed *deed = deed_with(&id) ?: deed_at(serial_behind(edit));

	__real_field_edit_sign(out, edit, key);
	deed->id = id;
	deed->signings++;
	deed->saw = value_in(edit->before, 'a' + deed->field);
	if (serial_of(deed))
		must(table_put(&audited->by_edit_id, le64_load(id.bytes),
		               (void *)(uintptr_t)serial_of(
				       deed))); /* NOLINT(performance-no-int-to-ptr) */
}

static bool is_settled_as(const struct deed *deed, enum edit_state state)
{
	return deed->states >> state & 1;
}

static bool has_arrived(const struct deed *deed)
{
	return is_settled_as(deed, EDIT_APPLIED) || is_settled_as(deed, EDIT_CONFLICT);
}

void __wrap_settlement_put(struct buffer *out, const struct settlement *settlement)
{
	struct deed *deed = deed_with(&settlement->id);

	__real_settlement_put(out, settlement);
	if (!deed)
		return;
	deed->states |= 1U << settlement->state;
	if (has_arrived(deed) && !has_arrived(&audited->deeds.at[deed->report]) &&
	    !audited->deeds.at[deed->report].adopter)
		audited->deeds.at[deed->report].adopter = serial_of(deed);
	if (deed->kind == AUTHORING_PATCH && has_arrived(deed) &&
	    (deed->signings > 1 || deed->saw >= audited->deeds.count ||
	     !has_arrived(&audited->deeds.at[deed->saw])))
		audited->deeds.at[deed->report].has_gap = true;
}

static void note_value(uint32_t report, unsigned field, uint32_t value)
{
	struct deed *creation = &audited->deeds.at[report];
	struct deed *deed = deed_at(value);

	if (value == creation->values[field])
		return;
	if (deed->report != report || deed->kind == AUTHORING_DELETE ||
	    (deed->kind == AUTHORING_PATCH && deed->field != field))
		blame(COUNT_FORGED, report, "a report has a value that nobody wrote");
	else if (deed->kind == AUTHORING_PATCH ? deed->has_appeared : creation->values[field])
		blame(COUNT_APPLIED_TWICE, value, "a value has come back");
	deed->has_appeared = true;
	creation->values[field] = value;
}

/* The serial of the creation that a feature came from; 0 if there is none. */
static uint32_t report_in(struct bytes feature)
{
	uint32_t report = value_in(feature, 'n');

	return report < audited->deeds.count && audited->deeds.at[report].report == report ? report
	                                                                                   : 0;
}

/* The store gives each new state of a feature a higher serial id, and still has them all. */
static void read_history(struct campaign *campaign)
{
	const struct layer *layer =
		catalog_tagged(mesh_catalog(campaign->world.stations[0].mesh), campaign->layer);
	struct buffer body = { 0 };

	for (uint32_t id = 1; id < layer->versions[0]->head.root.id; id++) {
		struct bytes text;
		uint32_t report;

		buffer_clear(&body);
		store_load(campaign->backing.store, campaign->layer, id, &body);
		text = buffer_bytes(&body);
		if (!feature_id(text).size || bytes_equal(feature_id(text), LITERAL("0")))
			continue;
		report = report_in(text);
		if (!report)
			blame(COUNT_FORGED, 0, "the origin has a report that nobody made");
		for (unsigned field = 0; report && field < REPORT_FIELDS; field++)
			note_value(report, field, value_in(text, 'a' + field));
		audited->deeds.at[report].has_appeared = true;
	}
	buffer_free(&body);
}

/* Nothing can save an edit whose every copy is destroyed. */
void audit_note_wreck(struct station *station)
{
	const struct station *stations = audited->world.stations;

	vector_for_each(deed, &audited->deeds) {
		bool has_copy = false;

		if (!deed->is_acknowledged || deed->is_doubtful || deed->states ||
		    !journal_disk_has(station, &deed->id))
			continue;
		for (const struct station *other = stations; other < stations + CAMPAIGN_STATIONS;
		     other++)
			has_copy |= other != station && journal_disk_has(other, &deed->id);
		deed->is_doubtful = !has_copy;
		deed->is_orphan |= &stations[deed->station] == station;
		audited->counts.of[COUNT_SOLE_COPIES_WRECKED] += !has_copy;
	}
}

struct digest {
	uint64_t count, sum;
};

static bool add_pending(void *context, const struct edit_report *report)
{
	struct digest *digest = context;

	if (!deed_with(&report->edit->id))
		blame(COUNT_FORGED, 0, "a gateway has an edit that nobody made");
	digest->count += report->state == EDIT_PENDING;
	digest->sum += report->state == EDIT_PENDING ? le64_load(report->edit->id.bytes) : 0;
	return true;
}

static struct digest pending_at(unsigned station)
{
	struct digest digest = { 0 };

	ledger_each_edit(mesh_ledger(audited->world.stations[station].mesh), add_pending, &digest);
	return digest;
}

void audit_pending(struct campaign *campaign)
{
	struct digest first = pending_at(1);

	campaign->counts.of[COUNT_PENDING_COMPARED] += first.count;
	for (unsigned i = 2; i < CAMPAIGN_STATIONS; i++)
		if (pending_at(i).sum != first.sum)
			blame(COUNT_DISAGREEMENTS, 0, "two neighbors have different pending edits");
}

/* The whole layer, as a client of one station reads it. */
struct listing {
	struct digest digest;
	struct position next;
	struct search *search;
	bool is_of_origin, has_more;
};

static void take_page(void *context, const struct answer *answer, uint64_t now_us)
{
	struct listing *listing = context;

	listing->search = NULL;
	listing->next = answer->next;
	listing->has_more = answer->more && answer->state == ANSWER_COMPLETE;
	if (answer->state != ANSWER_COMPLETE)
		blame(COUNT_DISAGREEMENTS, 0, "a gateway cannot list the layer");
	for (const struct result *at = answer->results; at < answer->results + answer->count;
	     at++) {
		if (at->mark == RESULT_HIDDEN)
			continue;
		listing->digest.sum += feature_fingerprint(item_text(at->item)) + at->mark;
		audited->deeds.at[report_in(item_text(at->item))].copies += listing->is_of_origin;
	}
}

static uint64_t list_at(struct station *station)
{
	struct listing listing = { .is_of_origin = station->driver.store, .has_more = true };

	while (listing.has_more) {
		struct search_request request = {
			catalog_tagged(mesh_catalog(station->mesh), audited->layer)->versions[0],
			{ .from = listing.next, .until = NEVER, .limit = BATCH_MAX_FEATURES },
			.on_answer = take_page,
			.context = &listing,
			.shows_pending = true
		};
		const struct answer *answer =
			search_start(mesh_searches(station->mesh), &request, &listing.search,
		                     station_now_us(station));

		if (answer)
			take_page(&listing, answer, 0);
		station_poll(station);
		while (listing.search)
			agenda_step(&audited->world.air.agenda);
	}
	return listing.digest.sum;
}

/* Who else has touched a report decides which outcomes are fair. */
static void relate_deeds(void)
{
	vector_for_each(deed, &audited->deeds) {
		struct deed *creation = &audited->deeds.at[deed->report];

		if (!has_arrived(deed))
			continue;
		creation->deleters += deed->kind == AUTHORING_DELETE;
		creation->writers[deed->field] += deed->kind == AUTHORING_PATCH;
	}
}

static void check_settlement(const struct deed *deed, const struct deed *creation)
{
	bool has_rival = creation->deleters || creation->adopter || creation->has_gap ||
	                 (deed->kind == AUTHORING_PATCH && creation->writers[deed->field] > 1);
	bool was_written = deed->has_appeared && !creation->adopter;

	if (deed->is_too_late && (was_written || has_arrived(deed)))
		blame(COUNT_REVOKED_APPLIED, serial_of(deed), "a revoked token has written");
	if (!deed->is_acknowledged && !deed->is_doubtful &&
	    (deed->has_appeared || is_settled_as(deed, EDIT_APPLIED)))
		blame(COUNT_REFUSED_APPLIED, serial_of(deed), "a refused edit was applied");
	if (is_settled_as(deed, EDIT_REJECTED) &&
	    (was_written || !audited->tokens.at[deed->token].is_revoked))
		blame(COUNT_WRONGLY_SETTLED, serial_of(deed), "a good edit was rejected");
	if (is_settled_as(deed, EDIT_CONFLICT) && !has_rival)
		blame(COUNT_WRONGLY_SETTLED, serial_of(deed), "a conflict has only one side");
}

/* Whether the deed's effect is in the last version, or something has rightly replaced it. */
static bool is_accounted_for(const struct deed *deed, const struct deed *creation)
{
	if (is_settled_as(deed, EDIT_REJECTED))
		return true;
	if (!has_arrived(deed))
		return deed->is_doubtful;
	if (deed->kind == AUTHORING_DELETE)
		return !creation->copies;
	if (!creation->copies)
		return creation->deleters || is_settled_as(deed, EDIT_CONFLICT);
	/* The origin lists a value that came with an adopter as the adopter's. */
	if (deed->has_appeared && creation->adopter &&
	    is_settled_as(&audited->deeds.at[creation->adopter], EDIT_CONFLICT))
		return true;
	return deed->kind == AUTHORING_CREATE || creation->values[deed->field] == serial_of(deed) ||
	       deed->is_superseded || is_settled_as(deed, EDIT_CONFLICT);
}

/* An edit replaces the value that its author saw, and all that those before had replaced. */
static void mark_superseded(void)
{
	vector_for_each(deed, &audited->deeds) {
		const struct deed *creation = &audited->deeds.at[deed->report];
		uint32_t saw = deed->saw;

		/* The value of a wrecked edit may have come with a later one. */
		if (deed->kind != AUTHORING_PATCH || !(has_arrived(deed) || deed->has_appeared) ||
		    saw >= audited->deeds.count)
			continue;
		/* Which of its signings arrived is not known, so it may have seen any value. */
		for (uint32_t other = deed->report;
		     deed->signings > 1 && other < audited->deeds.count; other++)
			audited->deeds.at[other].is_superseded |=
				other != serial_of(deed) &&
				audited->deeds.at[other].report == deed->report &&
				audited->deeds.at[other].field == deed->field;
		if (deed->signings == 1 && has_arrived(deed) && creation->copies &&
		    creation->values[deed->field] == saw && !is_settled_as(deed, EDIT_CONFLICT))
			blame(COUNT_OUT_OF_ORDER, serial_of(deed),
			      "the value that an edit replaced stands");
		for (unsigned left = 100; left && saw && saw != deed->report; left--) {
			audited->deeds.at[saw].is_superseded = true;
			saw = audited->deeds.at[saw].saw < audited->deeds.count
			              ? audited->deeds.at[saw].saw
			              : 0;
		}
	}
}

static void check_deed(const struct deed *deed)
{
	const struct deed *creation = &audited->deeds.at[deed->report];
	uint64_t *counts = audited->counts.of;

	check_settlement(deed, creation);
	if (deed->copies > 1)
		blame(COUNT_APPLIED_TWICE, serial_of(deed), "a report was created twice");
	if (!deed->is_acknowledged)
		return;
	if (!is_accounted_for(deed, creation))
		blame(COUNT_LOST, serial_of(deed), "an acknowledged edit is lost");
	counts[COUNT_CONFLICTS] += is_settled_as(deed, EDIT_CONFLICT);
	counts[COUNT_REJECTED] += is_settled_as(deed, EDIT_REJECTED);
	counts[COUNT_ORPHANS] += deed->is_orphan && has_arrived(deed);
}

void audit_end(struct campaign *campaign)
{
	uint64_t at_origin = list_at(&campaign->world.stations[0]);

	read_history(campaign);
	for (unsigned i = 1; i < CAMPAIGN_STATIONS; i++) {
		if (pending_at(i).count)
			blame(COUNT_STUCK, 0, "a gateway still has pending edits");
		if (list_at(&campaign->world.stations[i]) != at_origin)
			blame(COUNT_DISAGREEMENTS, 0,
			      "a gateway lists other features than the origin");
	}
	for (size_t i = 0; i < CAMPAIGN_AUTHORS; i++)
		if (campaign->authors[i].station)
			blame(COUNT_STUCK, campaign->authors[i].serial,
			      "a request has had no reply");
	relate_deeds();
	mark_superseded();
	for (size_t serial = 1; serial < campaign->deeds.count; serial++)
		check_deed(&campaign->deeds.at[serial]);
}
