/* The people of a campaign. They create reports, change one field of one, or delete one. */
#include "base/text.h"
#include "scenarios/campaign.h"

#define THINK_S 0.5

enum {
	/* Edits go to the latest reports, so that several often meet on one. */
	RECENT_REPORTS = 200,
	MAX_TRIES = 4,
};

static struct deed *deed_of(const struct author *author)
{
	return &author->campaign->deeds.at[author->serial];
}

static void invent(struct author *author)
{
	struct campaign *campaign = author->campaign;
	struct random *random = &campaign->random;
	size_t reports = campaign->reports.count;
	unsigned choice = reports ? random_below(random, 20) : 0;
	struct deed deed = { choice < 7    ? AUTHORING_CREATE
		             : choice < 17 ? AUTHORING_PATCH
		                           : AUTHORING_DELETE };

	author->serial = (uint32_t)campaign->deeds.count;
	author->tries = 0;
	deed.report =
		deed.kind == AUTHORING_CREATE
			? author->serial
			: campaign->reports.at[reports - 1 -
	                                       random_below(random, MIN(reports, RECENT_REPORTS))];
	deed.field = random_below(random, REPORT_FIELDS);
	deed.has_key = random_below(random, 2);
	/* Somebody whose token has been revoked keeps trying it. */
	deed.token = random_below(random, 10)
	                     ? campaign->tokens_in_use[random_below(random, CAMPAIGN_TOKENS)]
	                     : random_below(random, campaign->tokens.count);
	deed.is_too_late = campaign->tokens.at[deed.token].is_revoked;
	must(vector_push(&campaign->deeds, deed));
}

/* A report's field `n` says which creation it came from. */
static void put_body(struct buffer *body, const struct deed *deed, uint32_t serial)
{
	if (deed->kind == AUTHORING_CREATE)
		put_format(body,
		           "{\"type\":\"Feature\",\"geometry\":{\"type\":\"Point\",\"coordinates\":"
		           "[%u,%u]},\"properties\":{\"n\":%u,\"a\":%u,\"b\":%u,\"c\":%u}}",
		           serial % 179, serial % 89, serial, serial, serial, serial);
	else if (deed->kind == AUTHORING_PATCH)
		put_format(body, "{\"properties\":{\"%c\":%u}}", 'a' + deed->field, serial);
}

static void think(struct author *author, bool retries)
{
	struct campaign *campaign = author->campaign;

	author->station = NULL;
	if (!retries || !deed_of(author)->has_key || author->tries == MAX_TRIES)
		author->serial = 0;
	agenda_set(&campaign->world.air.agenda, &author->timer,
	           world_now_us(&campaign->world) +
	                   microseconds(random_exponential(&campaign->random, THINK_S)));
}

static void note_acknowledgement(struct author *author, const struct authored *authored)
{
	struct campaign *campaign = author->campaign;
	struct deed *deed = deed_of(author);

	if (deed->is_acknowledged)
		return;
	deed->is_acknowledged = true;
	deed->is_doubtful = false;
	deed->station = (unsigned)(author->station - campaign->world.stations);
	campaign->counts.of[COUNT_ACKNOWLEDGED]++;
	campaign->counts.of[COUNT_ACKNOWLEDGED_OFFLINE] += authored->outcome == AUTHORED_PENDING;
	if (deed->kind == AUTHORING_CREATE)
		must(parse_unsigned(authored->feature, &deed->feature_id) &&
		     vector_push(&campaign->reports, author->serial));
}

/* Now and then a reply is lost on its way to the client, which then tries again anywhere. */
static void on_done(void *context, const struct authored *authored, uint64_t now_us)
{
	struct author *author = context;
	struct deed *deed = deed_of(author);
	bool is_unsure = authored->outcome == AUTHORED_UNAVAILABLE;

	if (authored->outcome <= AUTHORED_PENDING)
		note_acknowledgement(author, authored);
	else
		author->campaign->counts.of[COUNT_REFUSED]++;
	deed->is_doubtful |=
		!deed->is_acknowledged && is_unsure && strstr(authored->detail, "may not");
	think(author, is_unsure || !random_below(&author->campaign->random, 8));
}

static void ask(struct author *author, struct station *station)
{
	struct campaign *campaign = author->campaign;
	const struct deed *deed = deed_of(author);
	struct buffer name = { 0 }, body = { 0 }, key = { 0 };
	struct authoring_request request = { campaign->layer, deed->kind,
		                             campaign->tokens.at[deed->token].key,
		                             .on_done = on_done, .context = author };

	if (deed->kind != AUTHORING_CREATE)
		put_format(&name, "\"%llu\"",
		           (unsigned long long)campaign->deeds.at[deed->report].feature_id);
	if (deed->has_key)
		put_format(&key, "%u-%u", author->serial,
		           campaign->control == CONTROL_KEYS ? author->tries : 0);
	put_body(&body, deed, author->serial);
	request.name = buffer_bytes(&name);
	request.body = buffer_bytes(&body);
	request.idempotency_key = buffer_bytes(&key);
	campaign->counts.of[COUNT_RETRIES] += author->tries++ > 0;
	author->station = station;
	must(authoring_start(mesh_ledger(station->mesh), &request, station_now_us(station)));
	station_poll(station);
	buffer_free(&name);
	buffer_free(&body);
	buffer_free(&key);
}

/* Two deletions look alike, so each report is deleted by one person at a time. */
static bool is_ambiguous(const struct author *author)
{
	const struct campaign *campaign = author->campaign;

	for (const struct author *other = campaign->authors;
	     other < campaign->authors + CAMPAIGN_AUTHORS; other++)
		if (other->station && deed_of(other)->kind == AUTHORING_DELETE &&
		    deed_of(author)->kind == AUTHORING_DELETE &&
		    deed_of(other)->report == deed_of(author)->report)
			return true;
	return false;
}

static void on_timer(struct timer *timer)
{
	struct author *author = container_of(timer, struct author, timer);
	struct campaign *campaign = author->campaign;
	struct station *station =
		&campaign->world
			 .stations[1 + random_below(&campaign->random, CAMPAIGN_STATIONS - 1)];

	if (!campaign->is_stormy)
		return;
	if (!author->serial)
		invent(author);
	if (catalog_tagged(mesh_catalog(station->mesh), campaign->layer) && !is_ambiguous(author))
		ask(author, station);
	else
		think(author, true);
}

void authors_start(struct campaign *campaign)
{
	for (size_t i = 0; i < CAMPAIGN_AUTHORS; i++) {
		campaign->authors[i] = (struct author){ campaign, { on_timer } };
		think(&campaign->authors[i], false);
	}
}

void authors_interrupt(struct station *station)
{
	struct campaign *campaign = campaign_of(station);

	for (struct author *author = campaign->authors;
	     author < campaign->authors + CAMPAIGN_AUTHORS; author++) {
		if (author->station != station)
			continue;
		deed_of(author)->is_doubtful |= !deed_of(author)->is_acknowledged;
		think(author, true);
	}
}
