#include "peers/rivals.h"

#include "peers/peers_internal.h"

static bool is_rival(const struct peers *peers, uint32_t tag, uint64_t number, uint64_t made_us)
{
	const struct layer *layer = catalog_tagged(peers->catalog, tag);
	const struct version *own = layer ? layer_version(layer, number) : NULL;

	if (!layer || !context_serves(peers->context, layer->versions[0]->origin) ||
	    !peers->context->driver->store->rival || number < layer->versions[0]->head.oldest)
		return false;
	return own ? own->head.made_us != made_us : number > layer->versions[0]->head.version;
}

void rivals_note(struct peers *peers, struct link *link, uint32_t layer, uint64_t version,
                 uint64_t made_us, uint64_t now_us)
{
	if (!is_rival(peers, layer, version, made_us))
		return;
	put_u32(context_compose(peers->context), layer);
	link_send_composed(link, FRAME_RIVAL_ASK, now_us);
}

bool rivals_take_ask(void *owner, struct link *link, struct reader *in, uint64_t now_us)
{
	struct peers *peers = owner;
	const struct layer *layer = catalog_tagged(peers->catalog, read_u32(in));

	if (layer)
		link_send(link, FRAME_RIVAL, buffer_bytes(&layer->versions[0]->signed_head),
		          now_us);
	return reader_done(in);
}

bool rivals_take(void *owner, struct link *link, struct reader *in, uint64_t now_us)
{
	struct peers *peers = owner;
	struct head head;

	if (!head_open(&head, in->rest))
		return false;
	if (!memcmp(&head.key, &peers->context->settings.trusted[0], sizeof(head.key)) &&
	    is_rival(peers, layer_tag(&head.key, head.name), head.version, head.made_us))
		peers->context->driver->store->rival(peers->context->driver->store, &head);
	return true;
}
