#include "mesh/gossip.h"

#include "mesh/core.h"

/* A pull fails only if the other side lies, or holds layers that are not wanted here. */
#define PULL_AGAIN_US (60 * SECOND_US)

/* What the asker has of one layer. */
struct known {
	uint32_t layer;
	uint64_t version, issued_s, made_us;
	uint64_t description; /* the start of its hash */
};

struct wishes {
	uint32_t origins[MAX_ORIGINS];
	struct known known[MAX_LAYERS];
	size_t origin_count, known_count;
};

static void pull(struct link *link, uint64_t now_us)
{
	struct mesh *mesh = link->mesh;
	struct buffer *out = mesh_compose(mesh);

	bool is_dated = false;

	link->pulling = true;
	link->pulled_us = now_us;
	link->pulled_heads = link->hello.heads;
	link->shown_heads = mesh->catalog.digest;
	put_varint(out, mesh->settings.trusted_count - mesh_is_origin(mesh));
	for (unsigned i = mesh_is_origin(mesh); i < mesh->settings.trusted_count; i++)
		put_u32(out, mesh->routes[i].origin);
	put_varint(out, mesh->catalog.layers.count);
	vector_for_each(layer, &mesh->catalog.layers) {
		const struct version *newest = layer->versions[0];

		is_dated |= newest->head.made_us != 0;
		put_u32(out, newest->layer);
		put_varint(out, newest->head.version);
		put_varint(out, newest->head.issued_s);
		put_u64(out, le64_load(newest->head.description.bytes));
	}
	if (is_dated)
		vector_for_each(layer, &mesh->catalog.layers)
			put_varint(out, layer->versions[0]->head.made_us);
	link_send_composed(link, FRAME_CATALOG_ASK, now_us);
}

void gossip_note_heads(struct link *link, uint32_t heads, uint64_t now_us)
{
	/* An origin also needs to know what is here, in case it has been restored from a backup. */
	bool is_news = heads != link->pulled_heads ||
	               (link->hello.origin && link->shown_heads != link->mesh->catalog.digest);

	link->hello.heads = heads;
	if (link->mesh->settings.trusted_count > mesh_is_origin(link->mesh) &&
	    link->kind != LINK_DOWNLINK && !link->pulling && heads && is_news &&
	    heads != link->mesh->catalog.digest)
		pull(link, now_us);
}

void gossip_on_time(struct link *link, uint64_t now_us)
{
	bool apart = link->hello.heads && link->hello.heads != link->mesh->catalog.digest;

	if (link->pulled_us && (apart || link->pulling) && !link->in.size &&
	    now_us >= link->pulled_us + PULL_AGAIN_US)
		pull(link, now_us);
}

void gossip_announce(struct mesh *mesh, uint64_t now_us)
{
	struct link *link;

	mesh->announced_heads = mesh->catalog.digest;
	put_u32(mesh_compose(mesh), mesh->catalog.digest);
	/* One that is still greeting has been told the old digest. */
	list_for_each(link, &mesh->links, member)
		if (link->kind != LINK_UPLINK && link->state >= LINK_GREETING &&
		    link->hello.heads != mesh->catalog.digest)
			link_send_composed(link, FRAME_CATALOG_NEWS, now_us);
	list_for_each(link, &mesh->links, member)
		if (link->state == LINK_READY && link->hello.origin)
			gossip_note_heads(link, link->hello.heads, now_us);
}

/* An origin takes its own heads from its store alone, so `first_key` may pass over its key. */
static enum catalog_added adopt(struct mesh *mesh, unsigned first_key, struct bytes signed_head,
                                struct bytes description, uint64_t now_us)
{
	size_t layers = mesh->catalog.layers.count;
	enum catalog_added added = CATALOG_REFUSED;
	struct head head;

	if (!head_open(&head, signed_head))
		return CATALOG_REFUSED;
	for (unsigned i = first_key; i < mesh->settings.trusted_count; i++)
		if (!memcmp(&head.key, &mesh->settings.trusted[i], sizeof(head.key)))
			added = catalog_add(&mesh->catalog, &head, signed_head, description,
			                    now_us);
	if (mesh->catalog.layers.count > layers && mesh->catalog.layers.at[layers].clashes)
		mesh_log(mesh,
		         "warning: several origins have a layer '%s'; each is served under "
		         "a longer name, such as '%s'",
		         head.name, mesh->catalog.layers.at[layers].id);
	return added;
}

enum catalog_added gossip_adopt(struct mesh *mesh, struct bytes signed_head,
                                struct bytes description, uint64_t now_us)
{
	return adopt(mesh, 0, signed_head, description, now_us);
}

bool gossip_take_news(struct link *link, struct reader *in, uint64_t now_us)
{
	uint32_t heads = read_u32(in);

	if (reader_done(in))
		gossip_note_heads(link, heads, now_us);
	return reader_done(in);
}

static bool read_wishes(struct reader *in, struct wishes *wishes)
{
	bool is_dated;

	wishes->origin_count = (size_t)read_varint(in, MAX_ORIGINS);
	for (size_t i = 0; i < wishes->origin_count; i++)
		wishes->origins[i] = read_u32(in);
	wishes->known_count = (size_t)read_varint(in, MAX_LAYERS);
	for (struct known *at = wishes->known; at < wishes->known + wishes->known_count; at++) {
		at->layer = read_u32(in);
		at->version = read_varint(in, UINT64_MAX);
		at->issued_s = read_varint(in, UINT64_MAX);
		at->description = read_u64(in);
	}
	is_dated = in->rest.size;
	for (size_t i = 0; i < wishes->known_count; i++)
		wishes->known[i].made_us = is_dated ? read_varint(in, UINT64_MAX) : 0;
	return reader_done(in);
}

static bool is_wanted(const struct wishes *wishes, const struct version *version, bool *described)
{
	bool trusted = false;

	*described = false;
	for (size_t i = 0; i < wishes->origin_count; i++)
		trusted |= wishes->origins[i] == version->origin;
	for (const struct known *at = wishes->known; at < wishes->known + wishes->known_count;
	     at++) {
		if (at->layer == version->layer) {
			*described = at->description == le64_load(version->head.description.bytes);
			return trusted && head_is_after(&version->head, at->version, at->issued_s);
		}
	}
	return trusted;
}

bool gossip_take_ask(struct link *link, struct reader *in, uint64_t now_us)
{
	bool sent = false, more = false, described;
	struct wishes wishes;

	if (!read_wishes(in, &wishes))
		return false;
	for (const struct known *at = wishes.known; at < wishes.known + wishes.known_count; at++)
		rivals_note(link, at->layer, at->version, at->made_us, now_us);
	vector_for_each(layer, &link->mesh->catalog.layers) {
		const struct version *newest = layer->versions[0];
		struct buffer *out;

		if (!is_wanted(&wishes, newest, &described))
			continue;
		more = sent && link_is_congested(link);
		if (more)
			break;
		out = mesh_compose(link->mesh);
		put_blob(out, buffer_bytes(&newest->signed_head));
		if (!described)
			put_bytes(out, buffer_bytes(&newest->encoded_description));
		link_send_composed(link, FRAME_HEAD, now_us);
		sent = true;
	}
	put_u8(mesh_compose(link->mesh), more);
	link_send_composed(link, FRAME_CATALOG_END, now_us);
	return true;
}

bool gossip_take_head(struct link *link, struct reader *in, uint64_t now_us)
{
	struct bytes head = read_blob(in, HEAD_MAX_BYTES);

	if (in->failed || !link->pulling)
		return false;
	link->pulled_us = now_us;
	if (adopt(link->mesh, mesh_is_origin(link->mesh), head, in->rest, now_us) !=
	    CATALOG_REFUSED)
		return true;
	/* A description may be left out for one that another link has replaced since. */
	if (in->rest.size && link->mesh->catalog.layers.count < MAX_LAYERS)
		offenders_strike(link, now_us);
	return true;
}

bool gossip_take_end(struct link *link, struct reader *in, uint64_t now_us)
{
	bool more = read_u8(in);

	if (!reader_done(in) || !link->pulling)
		return false;
	link->pulling = false;
	if (more && link->mesh->catalog.layers.count < MAX_LAYERS)
		pull(link, now_us);
	else
		gossip_note_heads(link, link->hello.heads, now_us);
	return true;
}
