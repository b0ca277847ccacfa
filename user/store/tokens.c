#include "store/tokens.h"

#include "store/queries.h"
#include "store/revision.h"

bool draft_roster(struct draft *draft, struct roster *roster, struct buffer *record,
                  struct fault *fault)
{
	*roster = (struct roster){ 0 };
	return database_roster(&draft->database, record, fault) &&
	       (!record->size || roster_open(roster, buffer_bytes(record)) ||
	        fail(fault, "%s: its list of tokens is damaged; restore a backup",
	             draft->database.path));
}

bool draft_layer_tag(struct draft *draft, const char *name, uint32_t *tag, struct fault *fault)
{
	struct queries queries = { &draft->database };
	struct public_key key = public_key_of(&draft->key);
	bool is_there = query(&queries, "SELECT 1 FROM layers WHERE name = CAST(? AS TEXT)",
	                      BLOB(bytes_of(name)));

	*tag = layer_tag(&key, name);
	return queries_end(&queries, fault) &&
	       (is_there || fail(fault, "%s has no layer '%s'", draft->database.path, name));
}

/* The serial follows the clock, so that a restored backup's next roster still outranks the last. */
static bool save(struct draft *draft, struct roster *roster, struct fault *fault)
{
	struct queries queries = { &draft->database };
	struct buffer record = { 0 };
	bool fits;

	roster->serial = MAX(database_clock_us(&draft->database), roster->serial + 1);
	roster_sign(&record, roster, &draft->key);
	fits = record.size <= ROSTER_MAX_BYTES && roster->tokens.count <= MAX_TOKENS;
	queries_need(&queries, !record.failed);
	if (fits)
		query(&queries, "INSERT OR REPLACE INTO settings VALUES ('roster', ?)",
		      BLOB(buffer_bytes(&record)));
	buffer_free(&record);
	return queries_end(&queries, fault) &&
	       (fits ||
	        fail(fault, "%s: a store lists at most %d tokens in %d KiB, revoked ones too",
	             draft->database.path, MAX_TOKENS, ROSTER_MAX_BYTES / KIB));
}

static struct token *find_valid(const struct roster *roster, const char *name)
{
	vector_for_each(token, &roster->tokens)
		if (!token->is_revoked && !strcmp(token->name, name))
			return token;
	return NULL;
}

bool draft_add_token(struct draft *draft, const struct token *token, struct fault *fault)
{
	struct buffer record = { 0 };
	struct roster roster;
	bool is_added =
		draft_roster(draft, &roster, &record, fault) &&
		(!find_valid(&roster, token->name) ||
	         fail(fault, "a token is named '%s' already; revoke it, or choose another name",
	              token->name)) &&
		(vector_push(&roster.tokens, *token) || fail(fault, "out of memory")) &&
		save(draft, &roster, fault);

	roster_free(&roster);
	buffer_free(&record);
	return is_added;
}

bool draft_revoke_token(struct draft *draft, const char *name, struct fault *fault)
{
	struct buffer record = { 0 };
	struct roster roster;
	bool is_read = draft_roster(draft, &roster, &record, fault), is_revoked = false;
	struct token *token = find_valid(&roster, name);

	if (token) {
		token->is_revoked = true;
		is_revoked = save(draft, &roster, fault);
	} else if (is_read) {
		fault_set(fault, "no valid token is named '%s'; 'cairn token list' lists them",
		          name);
	}
	roster_free(&roster);
	buffer_free(&record);
	return is_revoked;
}
