#include "mesh/rivals.h"

#include "mesh/core.h"

static bool is_rival(const struct mesh *mesh, uint32_t tag, uint64_t number, uint64_t made_us)
{
	const struct layer *layer = catalog_tagged(&mesh->catalog, tag);
	const struct version *own = layer ? layer_version(layer, number) : NULL;

	if (!layer || !mesh_serves(mesh, layer->versions[0]->origin) ||
	    !mesh->driver->store->rival || number < layer->versions[0]->head.oldest)
		return false;
	return own ? own->head.made_us != made_us : number > layer->versions[0]->head.version;
}

void rivals_note(struct link *link, uint32_t layer, uint64_t version, uint64_t made_us,
                 uint64_t now_us)
{
	if (!is_rival(link->mesh, layer, version, made_us))
		return;
	put_u32(mesh_compose(link->mesh), layer);
	link_send_composed(link, FRAME_RIVAL_ASK, now_us);
}

bool rivals_take_ask(struct link *link, struct reader *in, uint64_t now_us)
{
	const struct layer *layer = catalog_tagged(&link->mesh->catalog, read_u32(in));

	if (layer)
		link_send(link, FRAME_RIVAL, buffer_bytes(&layer->versions[0]->signed_head),
		          now_us);
	return reader_done(in);
}

bool rivals_take(struct link *link, struct reader *in, uint64_t now_us)
{
	struct mesh *mesh = link->mesh;
	struct head head;

	if (!head_open(&head, in->rest))
		return false;
	if (!memcmp(&head.key, &mesh->settings.trusted[0], sizeof(head.key)) &&
	    is_rival(mesh, layer_tag(&head.key, head.name), head.version, head.made_us))
		mesh->driver->store->rival(mesh->driver->store, &head);
	return true;
}
