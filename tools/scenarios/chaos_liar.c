/* A holder of the mesh key that lies. It runs the real core, and rewrites the frames that the core
 * sends. */
#include "peers/peers.h"
#include "scenarios/chaos.h"

enum {
	LIES_ONE_IN = 8
};

void liar_advertise(struct station *station)
{
	struct chaos *chaos = chaos_of(station);
	const struct dataset *dataset = &chaos->history.dataset;
	uint32_t layer = layer_tag(&dataset->key, DATASET_LAYER);

	/* The last few serial ids are nodes of the newest versions. */
	for (uint32_t back = 0; back < 40; back++)
		holdings_set(mesh_peers(station->mesh)->holdings,
		             (struct node_key){ layer, (uint32_t)dataset->bodies.count - back },
		             &(struct holding){ .held = UINT32_MAX });
	chaos->tallies.of[TALLY_FALSE_ADVERTS] += 40;
}

/* Opens the frame that has just been sealed, into a type and a payload. */
static uint8_t unseal(const struct link *link, struct bytes sealed, struct buffer *payload)
{
	struct seal mirror = { .received = link->seal.sent - 1 };
	struct buffer frame = { 0 };
	struct bytes text;
	uint8_t type;

	memcpy(mirror.receiving_key, link->seal.sending_key, SEAL_KEY_BYTES);
	put_bytes(&frame, sealed);
	must(seal_open(&mirror, frame.data, frame.size - SEAL_LENGTH_BYTES));
	type = frame.data[SEAL_LENGTH_BYTES];
	text = BYTES(frame.data + SEAL_LENGTH_BYTES + 1,
	             frame.size - SEAL_LENGTH_BYTES - 1 - SEAL_TAG_BYTES);
	if (type & FRAME_COMPRESSED)
		must(codec_expand(link->context->driver->codec, text, FRAME_MAX_BYTES, payload));
	else
		put_bytes(payload, text);
	buffer_free(&frame);
	return type & (uint8_t)~FRAME_COMPRESSED;
}

/* Sends an earlier payload in its place, under the id of the ask, write or call that is waiting. */
static void replay(struct buffer *payload, uint8_t type, struct bytes earlier)
{
	struct reader old = { earlier }, now = { buffer_bytes(payload) };

	if (type == FRAME_ITEMS || type == FRAME_END || type == FRAME_WRITTEN ||
	    type == FRAME_RETURN || type == FRAME_FOUND) {
		read_varint(&old, UINT32_MAX);
		read_varint(&now, UINT32_MAX);
	}
	payload->size -= now.rest.size;
	put_bytes(payload, old.rest);
}

static uint8_t lie_at_random(struct station *station, uint8_t type, struct buffer *payload)
{
	struct chaos *chaos = chaos_of(station);
	struct buffer *recording = &chaos->recordings[type];
	size_t at = random_below(&chaos->random, payload->size);

	switch (random_below(&chaos->random, recording->size ? 5 : 4)) {
	case 0:
		payload->data[at] ^= (uint8_t)BIT(random_below(&chaos->random, 8));
		chaos->tallies.of[TALLY_FRAMES_ALTERED]++;
		return type;
	case 1:
		payload->size = at;
		chaos->tallies.of[TALLY_FRAMES_OMITTED]++;
		return type;
	case 2:
		chaos->tallies.of[TALLY_FRAMES_OMITTED]++;
		return FRAME_PONG;
	case 3:
		buffer_clear(recording);
		put_bytes(recording, buffer_bytes(payload));
		return type;
	default:
		replay(payload, type, buffer_bytes(recording));
		chaos->tallies.of[TALLY_FRAMES_REPLAYED]++;
		return type;
	}
}

void liar_rewrite(struct station *station, struct stream *stream, size_t start, lie_fn *lie)
{
	struct link *link = stream->owner;
	struct buffer payload = { 0 };
	uint8_t type;

	type = unseal(link, BYTES(stream->out.data + start, stream->out.size - start), &payload);
	if (payload.size)
		type = lie(station, type, &payload);
	stream->out.size = start;
	link->seal.sent--;
	seal_frame(&link->seal, &stream->out, type, buffer_bytes(&payload));
	buffer_free(&payload);
}

void liar_tamper(struct station *station, struct stream *stream, size_t start)
{
	const struct link *link = stream->owner;

	if (link->state == LINK_READY && !random_below(&chaos_of(station)->random, LIES_ONE_IN))
		liar_rewrite(station, stream, start, lie_at_random);
}
