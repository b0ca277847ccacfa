#include "routes/access.h"

#include <sodium.h>

#include "api/reply.h"
#include "peers/routes.h"

static bool has_admin_token(const struct session *session)
{
	const struct write_key *wanted = session->api->host->admin_key;
	struct write_key given = write_key_of(request_token(&session->request));

	return wanted && !sodium_memcmp(&given, wanted, sizeof(given));
}

bool admin_token_is_met(struct session *session)
{
	if (!session->api->host->admin_key || has_admin_token(session))
		return true;
	reply_problem(session, 401, NULL,
	              "This needs the header 'Authorization: Bearer' with the gateway's "
	              "--admin-token.");
	return false;
}

/* A proxy's client, or a web page in a browser here, only seems to be on loopback. */
static bool is_local(const struct session *session)
{
	static const enum header signs[] = {
		HEADER_FORWARDED,
		HEADER_FORWARDED_FOR,
		HEADER_FORWARDED_HOST,
		HEADER_FORWARDED_PROTO,
		HEADER_FORWARDED_PREFIX,
		HEADER_REAL_IP,
		HEADER_VIA,
		HEADER_ORIGIN,
	};

	for (size_t i = 0; i < ARRAY_SIZE(signs); i++)
		if (session->request.headers[signs[i]].size ||
		    session->request.headers[signs[i]].failed)
			return false;
	return session->stream->is_from_loopback;
}

bool access_may_administer(struct session *session)
{
	if (session->api->host->admin_key || is_local(session))
		return admin_token_is_met(session);
	reply_problem(session, 403, NULL,
	              "The gateway has no --admin-token, so only a program on its own host can "
	              "change kept areas, and not through a proxy or from a web page.");
	return false;
}

static bool is_below(struct bytes path, const char *top)
{
	return bytes_skip(&path, bytes_of(top)) && (!path.size || path.data[0] == '/');
}

/* These tell nothing of the data. A client needs them to find out how to sign in. */
bool access_is_public(struct bytes path)
{
	return !path.size || is_below(path, "/api") || is_below(path, "/conformance") ||
	       is_below(path, "/map");
}

static bool is_for_operators(struct bytes path)
{
	return is_below(path, "/status") || is_below(path, "/metrics") || is_below(path, "/keep") ||
	       is_below(path, "/seed");
}

static bool is_refreshed(const struct session *session, uint64_t now_us)
{
	return now_us >= session->poll_due_us ||
	       ledger_is_refreshed(mesh_ledger(session->api->mesh), session->roster_ticket);
}

static void route_again(struct session *session, uint64_t now_us)
{
	session->task = NULL;
	session->api->route(session, now_us);
}

static void cancel(struct session *session, uint64_t now_us)
{
}

static const struct task refresh_task = { route_again, cancel, is_refreshed };

static bool check_reader(struct session *session, uint64_t now_us)
{
	struct mesh *mesh = session->api->mesh;
	bool may_wait = !session->roster_ticket && !session->request.body.size;
	struct credential credential = { 0 };
	struct signing_key key;
	bool is_named = token_parse(&key, request_token(&session->request));

	session->roster_ticket = 0;
	if (is_named)
		credential = ledger_check_token(mesh_ledger(mesh), &key);
	sodium_memzero(&key, sizeof(key));
	if (credential.token && !credential.token->is_revoked) {
		session->reader = credential;
		return true;
	}
	if (is_named && !credential.token && may_wait && mesh_hops(mesh, 0) != NO_ROUTE) {
		session->roster_ticket = ledger_refresh_rosters(mesh_ledger(mesh), now_us);
		session->task = &refresh_task;
		session_wait_polled(session, now_us + mesh_settings(mesh)->origin_timeout_us);
		return false;
	}
	reply_problem(session, 401, NULL, "%s",
	              credential.token ? "This token has been revoked."
	              : is_named       ? "This token is not known here."
	                         : "This gateway needs a token, as 'Authorization: Bearer' or "
	                           "as a password; 'cairn token add' makes one.");
	return false;
}

bool access_may_read(struct session *session, struct bytes path, uint64_t now_us)
{
	uint8_t method = session->request.method;
	bool writes = method != HTTP_GET && method != HTTP_HEAD && is_below(path, "/collections");

	session->reader = (struct credential){ 0 };
	/* A write has its token checked when it is made. */
	return !session->api->host->requires_token || method == HTTP_OPTIONS || writes ||
	       access_is_public(path) ||
	       (is_for_operators(path) && (is_local(session) || has_admin_token(session))) ||
	       check_reader(session, now_us);
}
