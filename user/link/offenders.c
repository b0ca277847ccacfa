#include "link/offenders.h"

#include "link/links.h"

enum {
	STRIKES_ALLOWED = 3
};

#define ASIDE_US (60 * SECOND_US)

static struct peer_key identity_of(const struct link *link)
{
	return link->kind == LINK_UPLINK ? (struct peer_key){ 0, { 1, (uint8_t)link->uplink } }
	                                 : link->peer;
}

static struct offender *find(const struct link *link)
{
	struct peer_key who = identity_of(link);

	for (struct offender *at = link->links->offenders;
	     at < link->links->offenders + MAX_OFFENDERS; at++)
		if (at->rejected && !memcmp(&at->who, &who, sizeof(who)))
			return at;
	return NULL;
}

/* In the place of the one struck longest ago. */
static struct offender *add(const struct link *link)
{
	struct offender *oldest = link->links->offenders;

	for (struct offender *at = oldest; at < link->links->offenders + MAX_OFFENDERS; at++)
		if (at->struck_us < oldest->struck_us)
			oldest = at;
	*oldest = (struct offender){ identity_of(link) };
	return oldest;
}

void offenders_strike(struct link *link, uint64_t now_us)
{
	struct offender *offender = find(link);
	char name[160];

	if (!offender)
		offender = add(link);
	link->context->counters.rejected_items++;
	offender->rejected++;
	offender->struck_us = now_us;
	if (++offender->strikes < STRIKES_ALLOWED)
		return;
	offender->strikes = 0;
	offender->aside_until_us = link->aside_until_us = now_us + ASIDE_US;
	link->links->ways_changed = true;
	context_wake_at(link->context, link->aside_until_us);
	link_name(link, name, sizeof(name));
	context_log(link->context,
	            "%s keeps sending data that fails verification; set aside for %u s", name,
	            (unsigned)(ASIDE_US / SECOND_US));
}

void offenders_link_ready(struct link *link, uint64_t now_us)
{
	const struct offender *offender = find(link);

	if (offender && now_us < offender->aside_until_us)
		link->aside_until_us = offender->aside_until_us;
}

uint64_t offenders_rejected(const struct link *link)
{
	const struct offender *offender = find(link);

	return offender ? offender->rejected : 0;
}
