#include "store/deliver.h"

#include <stdio.h>

#include "store/amend.h"
#include "store/settle.h"
#include "store/tokens.h"

struct named_layer {
	uint32_t tag;
	char name[LAYER_NAME_MAX_BYTES + 1];
	bool has_edits;
};

struct intake {
	struct draft *draft;
	struct delivery *delivery;
	struct public_key key;
	struct roster roster;
	VECTOR(struct named_layer) layers;
	VECTOR(struct arrival) arrivals;
};

static void list_layers(struct intake *intake, struct queries *queries)
{
	for (sqlite3_stmt *row =
	             query(queries, "SELECT name FROM layers LIMIT ?", INTEGER(MAX_LAYERS));
	     row; row = query_next(queries, row)) {
		struct bytes name = statement_column(row, 0);
		struct named_layer layer = { 0 };

		snprintf(layer.name, sizeof(layer.name), "%.*s", (int)name.size, name.data);
		layer.tag = layer_tag(&intake->key, layer.name);
		queries_need(queries, vector_push(&intake->layers, layer));
	}
}

static struct named_layer *layer_of(const struct intake *intake, const struct field_edit *edit)
{
	vector_for_each(layer, &intake->layers)
		if (layer->tag == edit->layer && edit->origin == origin_tag(&intake->key))
			return layer;
	return NULL;
}

static struct settlement rejection(const struct arrival *arrival, enum verdict_kind verdict,
                                   const char *reason)
{
	return (struct settlement){ arrival->edit.id, EDIT_REJECTED, verdict,
		                    .reason = bytes_of(reason) };
}

/* Rejects a listed token's new edit, or marks it to be applied. */
static void screen(struct intake *intake, struct queries *queries, struct arrival *arrival)
{
	const struct token *token = arrival->token;
	struct named_layer *layer = layer_of(intake, &arrival->edit);
	bool is_sound = field_edit_is_sound(&arrival->edit);
	struct settlement settlement;

	if (token->is_revoked) {
		settlement =
			rejection(arrival, VERDICT_UNAUTHORIZED, "Its token has been revoked.");
	} else if (token->is_read_only || !token_covers(token, arrival->edit.layer)) {
		settlement = rejection(arrival, VERDICT_UNAUTHORIZED,
		                       "Its token may not write to this layer.");
	} else if (!layer) {
		settlement = rejection(arrival, VERDICT_ABSENT, "The origin has no such layer.");
	} else if (!is_sound) {
		settlement = rejection(arrival, VERDICT_INVALID, "Its feature is malformed.");
	} else {
		arrival->layer = layer->name;
		layer->has_edits = true;
		return;
	}
	log_settle(queries, &settlement, arrival->edit.layer, token->name,
	           is_sound ? arrival->record : LITERAL(""));
}

/* Anyone can write an edit's id on a forgery, so a forgery must settle nothing. */
static void take(struct intake *intake, struct queries *queries, struct bytes record)
{
	struct arrival arrival = { record };
	struct settlement earlier;

	if (!field_edit_decode(&arrival.edit, record) || !signed_is_genuine(record)) {
		field_edit_free(&arrival.edit);
		return;
	}
	arrival.token = roster_find(&intake->roster, &arrival.edit.author);
	if (arrival.token && !log_find(queries, &arrival.edit.id, &earlier))
		screen(intake, queries, &arrival);
	if (!vector_push(&intake->arrivals, arrival)) {
		field_edit_free(&arrival.edit);
		queries_need(queries, false);
	}
}

static bool take_all(struct intake *intake, struct fault *fault)
{
	struct queries queries = { &intake->draft->database };
	struct reader in = { intake->delivery->edits };

	list_layers(intake, &queries);
	for (size_t left = DELIVERY_MAX_EDITS; left && in.rest.size && !in.failed; left--)
		take(intake, &queries, read_blob(&in, CALL_MAX_BYTES));
	return queries_end(&queries, fault);
}

/* A damaged layer's edits get no settlement, and do not hold up those of other layers. */
static bool apply_layer(struct intake *intake, const char *name, struct fault *fault)
{
	struct delivery *delivery = intake->delivery;
	struct draft *draft = intake->draft;
	size_t rival = 0;
	uint64_t version;
	bool is_applied;

	while (rival < delivery->rival_count && strcmp(delivery->rivals[rival].name, name) != 0)
		rival++;
	if (!database_run(&draft->database, "SAVEPOINT layer", fault))
		return false;
	is_applied = (rival == delivery->rival_count ||
	              draft_supersede(draft, &delivery->rivals[rival], &version, fault)) &&
	             settle_layer(draft, name, intake->arrivals.at, intake->arrivals.count,
	                          delivery->grace_s, fault);
	revision_free(&draft->revision);
	if (rival < delivery->rival_count)
		delivery->is_superseded[rival] = is_applied;
	if (is_applied)
		return database_run(&draft->database, "RELEASE layer", fault);
	delivery->warning = *fault;
	/* After a failure of the disk, SQLite has undone the whole transaction, and this fails. */
	return !sqlite3_exec(draft->database.sql, "ROLLBACK TO layer; RELEASE layer", NULL, NULL,
	                     NULL);
}

/* They are read from the list of conflicts, so a delivery that is repeated tells of them again. */
static void put_losers(struct buffer *out, struct queries *queries, const struct edit_id *winner)
{
	const size_t room = CALL_MAX_BYTES - KIB;
	struct settlement settlement;

	for (sqlite3_stmt *row = query(
		     queries, "SELECT DISTINCT loser FROM conflicts WHERE winner = ?", ID(winner));
	     row && out->size < room; row = query_next(queries, row)) {
		struct edit_id loser = column_edit_id(row, 0);

		if (log_find(queries, &loser, &settlement))
			settlement_put(out, &settlement);
	}
}

static bool put_settlements(struct intake *intake, struct buffer *out, struct fault *fault)
{
	struct queries queries = { &intake->draft->database };
	struct settlement settlement;

	signed_begin(out, KIND_RECEIPT);
	vector_for_each(arrival, &intake->arrivals) {
		settlement = rejection(arrival, VERDICT_UNAUTHORIZED, "Its token is not known.");
		if (log_find(&queries, &arrival->edit.id, &settlement) || !arrival->token)
			settlement_put(out, &settlement);
	}
	vector_for_each(arrival, &intake->arrivals)
		put_losers(out, &queries, &arrival->edit.id);
	return queries_end(&queries, fault);
}

bool draft_deliver(struct draft *draft, struct delivery *delivery, struct fault *fault)
{
	struct intake intake = { draft, delivery, public_key_of(&draft->key) };
	struct buffer roster = { 0 };
	bool going =
		draft_roster(draft, &intake.roster, &roster, fault) && take_all(&intake, fault);

	vector_for_each(layer, &intake.layers)
		going = going && (!layer->has_edits || apply_layer(&intake, layer->name, fault));
	going = going && put_settlements(&intake, &delivery->receipt, fault) &&
	        draft_commit(draft, fault);
	if (going)
		signed_end(&delivery->receipt, &draft->key);
	vector_for_each(arrival, &intake.arrivals)
		field_edit_free(&arrival->edit);
	vector_free(&intake.arrivals);
	vector_free(&intake.layers);
	roster_free(&intake.roster);
	buffer_free(&roster);
	return going && (!delivery->receipt.failed || fail(fault, "out of memory"));
}
