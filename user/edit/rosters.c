/*
 * Keeps each trusted origin's latest roster, and spreads it over links. A gateway of the first
 * release does not pass rosters on, so behind one they are fetched by a call, which it does relay.
 */
#include <sodium.h>

#include "edit/ledger_internal.h"

/* A client with a wrong token cannot cause more calls than this. */
#define REFRESH_GAP_US SECOND_US
/* How soon a revocation gets past a gateway of the first release. */
#define POLL_US (60 * SECOND_US)
#define RETRY_US (2 * SECOND_US)

static bool takes_part(const struct link *link)
{
	return link->state == LINK_READY && link->capabilities & CAPABILITY_EDITS;
}

static struct public_key key_of(struct ledger *ledger, const struct signing_key *secret)
{
	uint8_t hash[crypto_shorthash_BYTES];
	struct token_memo *memo;

	crypto_shorthash(hash, secret->bytes, sizeof(secret->bytes), ledger->overlay->hash_key);
	memo = &ledger->memos[hash[0] % ARRAY_SIZE(ledger->memos)];
	if (!memo->is_used || sodium_memcmp(&memo->secret, secret, sizeof(*secret)))
		*memo = (struct token_memo){ *secret, public_key_of(secret), true };
	return memo->key;
}

struct credential ledger_check_token(struct ledger *ledger, const struct signing_key *secret)
{
	struct public_key key = key_of(ledger, secret);
	struct credential credential = { 0 };

	for (size_t i = 0; i < MAX_ORIGINS && !credential.token; i++)
		credential = (struct credential){ roster_find(&ledger->offices[i].roster, &key),
			                          ledger->offices[i].origin };
	return credential;
}

bool ledger_has_writer(const struct ledger *ledger, const struct version *version)
{
	const struct office *office = ledger_office(ledger, version->origin);

	for (size_t i = 0; office && i < office->roster.tokens.count; i++) {
		const struct token *token = &office->roster.tokens.at[i];

		if (!token->is_revoked && !token->is_read_only &&
		    token_covers(token, version->layer))
			return true;
	}
	return false;
}

/* A revoked token's edits are no longer shown. */
static void hide_revoked(struct ledger *ledger, uint64_t now_us)
{
	struct noted *noted;

	list_for_each(noted, &ledger->pending, member)
		if (!noted->is_private && !noted_may_apply(ledger, noted))
			shown_update(ledger, noted->feature, noted, now_us);
}

static bool adopt(struct ledger *ledger, struct bytes record, const struct link *from,
                  uint64_t now_us)
{
	struct buffer copy = { 0 };
	struct ledger_listener *listener;
	struct office *office = NULL;
	struct roster roster;
	struct link *link;
	bool is_genuine;

	put_bytes(&copy, record);
	is_genuine = roster_open(&roster, buffer_bytes(&copy));
	for (unsigned i = 0; is_genuine && i < ledger->context->settings.trusted_count; i++)
		if (public_key_equal(&roster.origin, &ledger->context->settings.trusted[i]))
			office = &ledger->offices[i];
	if (!office || roster.serial <= office->roster.serial) {
		roster_free(&roster);
		buffer_free(&copy);
		return is_genuine;
	}
	roster_free(&office->roster);
	buffer_free(&office->signed_roster);
	office->roster = roster;
	office->signed_roster = copy;
	journal_put_roster(ledger, office);
	hide_revoked(ledger, now_us);
	list_for_each(listener, &ledger->listeners, member)
		listener->on_roster(listener);
	list_for_each(link, &ledger->peers->links->all, member)
		if (link != from && takes_part(link) && link->kind != LINK_UPLINK)
			link_send(link, FRAME_ROSTER, buffer_bytes(&copy), now_us);
	ledger->is_due = true;
	return true;
}

bool ledger_take_roster(struct ledger *ledger, struct bytes record, uint64_t now_us)
{
	return adopt(ledger, record, NULL, now_us);
}

bool rosters_take_roster(void *owner, struct link *link, struct reader *in, uint64_t now_us)
{
	if (takes_part(link) && !adopt(owner, in->rest, link, now_us))
		offenders_strike(link, now_us);
	return takes_part(link);
}

void rosters_greet(struct ledger *ledger, struct link *link, uint64_t now_us)
{
	struct buffer *out = context_compose(ledger->context);

	if (!takes_part(link) || link->kind == LINK_DOWNLINK)
		return;
	for (unsigned i = 0; i < ledger->context->settings.trusted_count; i++) {
		put_u32(out, ledger->offices[i].origin);
		put_varint(out, ledger->offices[i].roster.serial);
	}
	link_send_composed(link, FRAME_ROSTERS, now_us);
}

bool rosters_take_list(struct ledger *ledger, struct link *link, struct reader *in, uint64_t now_us)
{
	for (size_t left = MAX_ORIGINS; left && in->rest.size && takes_part(link); left--) {
		const struct office *office = ledger_office(ledger, read_u32(in));
		uint64_t serial = read_varint(in, INT64_MAX);

		if (office && !in->failed && office->roster.serial > serial)
			link_send(link, FRAME_ROSTER, buffer_bytes(&office->signed_roster), now_us);
	}
	return reader_done(in) && takes_part(link);
}

static void on_result(void *context, const struct call_result *result, uint64_t now_us)
{
	struct office *office = context;
	struct reader in = { result->reply };

	office->roster_call = NULL;
	if (!result->answered)
		office->roster_due_us = now_us + RETRY_US;
	office->ledger->is_due = true;
	if (result->answered && read_u8(&in) == CALL_DONE && in.rest.size)
		adopt(office->ledger, in.rest, NULL, now_us);
}

static void ask(struct office *office, uint64_t now_us)
{
	struct ledger *ledger = office->ledger;
	struct buffer *out = context_compose(ledger->context);

	if (office->roster_call || routes_hops(ledger->peers, office->origin) == NO_ROUTE)
		return;
	put_u8(out, CALL_ROSTER);
	put_varint(out, office->roster.serial);
	office->roster_call = call_start(ledger->calls, office->origin, buffer_bytes(out),
	                                 on_result, office, now_us);
	office->roster_due_us = now_us + POLL_US;
}

uint64_t ledger_refresh_rosters(struct ledger *ledger, uint64_t now_us)
{
	ledger->is_due = true;
	return ledger->refreshes_wanted = ledger->refreshes_begun + 1;
}

bool ledger_is_refreshed(const struct ledger *ledger, uint64_t ticket)
{
	return ledger->refreshes_ended >= ticket;
}

static bool is_asking(const struct ledger *ledger)
{
	for (size_t i = 0; i < MAX_ORIGINS; i++)
		if (ledger->offices[i].roster_call)
			return true;
	return false;
}

static void poll_past_released(struct office *office, uint64_t now_us)
{
	struct ledger *ledger = office->ledger;
	const struct link *way;

	if (now_us < office->roster_due_us) {
		if (office->roster_due_us - now_us <= RETRY_US)
			context_wake_at(ledger->context, office->roster_due_us);
		return;
	}
	way = routes_pick(ledger->peers, office->origin, NULL, now_us);
	if (way && !(way->capabilities & CAPABILITY_EDITS) && way->hello.origin != office->origin)
		ask(office, now_us);
}

void rosters_run(struct ledger *ledger, uint64_t now_us)
{
	unsigned count = ledger->context->settings.trusted_count;
	uint64_t due_us = ledger->refreshed_us ? ledger->refreshed_us + REFRESH_GAP_US : 0;

	if (ledger->refreshes_wanted > ledger->refreshes_begun && !is_asking(ledger)) {
		if (now_us >= due_us || routes_hops(ledger->peers, 0) == NO_ROUTE) {
			ledger->refreshes_begun++;
			ledger->refreshed_us = now_us;
			for (unsigned i = 0; i < count; i++)
				ask(&ledger->offices[i], now_us);
		} else {
			context_wake_at(ledger->context, due_us);
		}
	}
	if (!is_asking(ledger))
		ledger->refreshes_ended = ledger->refreshes_begun;
	for (unsigned i = 0; i < count; i++)
		poll_past_released(&ledger->offices[i], now_us);
}
