/* A holder of the mesh key that alters, forges, replays and withholds edits, rosters and receipts.
 */
#include "peers/peers.h"
#include "scenarios/campaign.h"
#include "scenarios/chaos.h"

enum {
	LIES_ONE_IN = 3
};

/* No roster lists it, and no gateway trusts it. */
static const struct signing_key forger_key = { { 0xf0 } };

/* Signs with its own key. It may then put the name of the rightful signer on the record. */
static void sign_falsely(struct campaign *campaign, struct buffer *record,
                         const struct public_key *rightful)
{
	signed_end(record, &forger_key);
	if (random_below(&campaign->random, 2))
		memcpy(record->data + strlen(KIND_EDIT), rightful, sizeof(*rightful));
}

/* The first edit keeps its id, but a digit in one of its fields changes. */
static void forge_edit(struct campaign *campaign, struct buffer *payload)
{
	uint8_t *field = memmem(payload->data, payload->size, "\"b\":", strlen("\"b\":"));

	if (field)
		field[strlen("\"b\":")] = (uint8_t)('1' + random_below(&campaign->random, 9));
}

/* A later roster with no tokens would stop all work. */
static void forge_roster(struct campaign *campaign, struct buffer *record)
{
	buffer_clear(record);
	signed_begin(record, KIND_ROSTER);
	put_varint(record, UINT32_MAX);
	put_varint(record, 0);
	sign_falsely(campaign, record, &campaign->settings.trusted[0]);
}

/* A receipt for the latest edits would clear them before they have arrived. */
static void forge_receipt(struct campaign *campaign, struct buffer *record)
{
	size_t count = campaign->deeds.count;

	buffer_clear(record);
	signed_begin(record, KIND_RECEIPT);
	for (size_t serial = count - MIN(count, 200); serial < count; serial++) {
		put_bytes(record, BYTES(&campaign->deeds.at[serial].id, EDIT_ID_BYTES));
		put_bytes(record,
		          BYTES(((const uint8_t[]){ EDIT_APPLIED, VERDICT_DONE, 1, 0 }), 4));
	}
	sign_falsely(campaign, record, &campaign->settings.trusted[0]);
}

static uint8_t forge(struct campaign *campaign, uint8_t type, struct buffer *payload)
{
	campaign->counts.of[COUNT_FORGERIES]++;
	if (type == FRAME_EDITS || type == FRAME_CALL) {
		forge_edit(campaign, payload);
		return type;
	}
	if (type == FRAME_ROSTER || !random_below(&campaign->random, 4)) {
		forge_roster(campaign, payload);
		return FRAME_ROSTER;
	}
	forge_receipt(campaign, payload);
	return FRAME_RECEIPT;
}

/* A recording is kept for long, so that what it replays has been settled and forgotten. */
static uint8_t replay(struct campaign *campaign, uint8_t type, struct buffer *payload)
{
	struct buffer *recording = &campaign->recordings[type];

	if (!recording->size || !random_below(&campaign->random, 16)) {
		buffer_clear(recording);
		put_bytes(recording, buffer_bytes(payload));
	} else {
		buffer_clear(payload);
		put_bytes(payload, buffer_bytes(recording));
		campaign->counts.of[COUNT_REPLAYED]++;
	}
	return type;
}

static uint8_t lie(struct station *station, uint8_t type, struct buffer *payload)
{
	struct campaign *campaign = campaign_of(station);
	struct random *random = &campaign->random;

	if (type != FRAME_CALL && type != FRAME_RETURN &&
	    (type < FRAME_ROSTERS || type > FRAME_RECEIPT))
		return type;
	switch (random_below(random, 4)) {
	case 0:
		payload->data[random_below(random, payload->size)] ^=
			(uint8_t)BIT(random_below(random, 8));
		campaign->counts.of[COUNT_ALTERED]++;
		return type;
	case 1:
		return forge(campaign, type, payload);
	case 2:
		return replay(campaign, type, payload);
	default:
		campaign->counts.of[COUNT_WITHHELD]++;
		buffer_clear(payload);
		return FRAME_PONG;
	}
}

void forger_tamper(struct station *station, struct stream *stream, size_t start)
{
	const struct link *link = stream->owner;

	if (link->state == LINK_READY && !random_below(&campaign_of(station)->random, LIES_ONE_IN))
		liar_rewrite(station, stream, start, lie);
}
