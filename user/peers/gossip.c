#include "peers/gossip.h"

#include "peers/peers_internal.h"

/*
 * Retries are slow: catalogs still differ after an exchange only if the peer lies, or has layers
 * that this gateway does not want.
 */
#define ASK_AGAIN_US (60 * SECOND_US)

/* The asker's newest version of one layer. */
struct known {
	uint32_t layer;
	uint64_t version, issued_s, made_us;
	uint64_t description; /* the first 8 bytes of the description's hash */
};

/* A decoded CATALOG_ASK: the origins that the asker trusts, and the versions that it has. */
struct wishes {
	uint32_t origins[MAX_ORIGINS];
	struct known known[MAX_LAYERS];
	size_t origin_count, known_count;
};

static void ask_for_heads(struct peers *peers, struct link *link, uint64_t now_us)
{
	struct contact *contact = contact_of(peers, link);
	struct buffer *out = context_compose(peers->context);
	bool is_dated = false;

	contact->awaits_heads = true;
	contact->heads_asked_us = now_us;
	contact->their_heads = link->hello.heads;
	contact->own_heads = peers->catalog->digest;
	put_varint(out, peers->context->settings.trusted_count - context_is_origin(peers->context));
	for (unsigned i = context_is_origin(peers->context);
	     i < peers->context->settings.trusted_count; i++)
		put_u32(out, peers->context->origins[i]);
	put_varint(out, peers->catalog->layers.count);
	vector_for_each(layer, &peers->catalog->layers) {
		const struct version *newest = layer->versions[0];

		is_dated |= newest->head.made_us != 0;
		put_u32(out, newest->layer);
		put_varint(out, newest->head.version);
		put_varint(out, newest->head.issued_s);
		put_u64(out, le64_load(newest->head.description.bytes));
	}
	if (is_dated)
		vector_for_each(layer, &peers->catalog->layers)
			put_varint(out, layer->versions[0]->head.made_us);
	link_send_composed(link, FRAME_CATALOG_ASK, now_us);
}

void gossip_note_heads(struct peers *peers, struct link *link, uint32_t heads, uint64_t now_us)
{
	struct contact *contact = contact_of(peers, link);

	/* An origin must also see our versions, in case it was restored from a backup. */
	bool is_news = heads != contact->their_heads ||
	               (link->hello.origin && contact->own_heads != peers->catalog->digest);

	link->hello.heads = heads;
	if (peers->context->settings.trusted_count > context_is_origin(peers->context) &&
	    link->kind != LINK_DOWNLINK && !contact->awaits_heads && heads && is_news &&
	    heads != peers->catalog->digest)
		ask_for_heads(peers, link, now_us);
}

void gossip_on_time(struct peers *peers, struct link *link, uint64_t now_us)
{
	struct contact *contact = contact_of(peers, link);
	bool apart = link->hello.heads && link->hello.heads != peers->catalog->digest;

	if (contact->heads_asked_us && (apart || contact->awaits_heads) && !link->in.size &&
	    now_us >= contact->heads_asked_us + ASK_AGAIN_US)
		ask_for_heads(peers, link, now_us);
}

void gossip_announce(struct peers *peers, uint64_t now_us)
{
	struct link *link;

	peers->announced_heads = peers->catalog->digest;
	/* Policies look at the catalog when their timers run. */
	context_wake_at(peers->context, now_us);
	put_u32(context_compose(peers->context), peers->catalog->digest);
	/* Include links still in the handshake: their hello carried the old digest. */
	list_for_each(link, &peers->links->all, member)
		if (link->kind != LINK_UPLINK && link->state >= LINK_GREETING &&
		    link->hello.heads != peers->catalog->digest)
			link_send_composed(link, FRAME_CATALOG_NEWS, now_us);
	list_for_each(link, &peers->links->all, member)
		if (link->state == LINK_READY && link->hello.origin)
			gossip_note_heads(peers, link, link->hello.heads, now_us);
}

/*
 * Adds a head signed by a trusted key, from index `first_key` on. An origin passes 1 for gossiped
 * heads, to skip its own key: its own heads come only from its store.
 */
static enum catalog_added adopt(struct peers *peers, unsigned first_key, struct bytes signed_head,
                                struct bytes description, uint64_t now_us)
{
	size_t layers = peers->catalog->layers.count;
	enum catalog_added added = CATALOG_REFUSED;
	struct head head;

	if (!head_open(&head, signed_head))
		return CATALOG_REFUSED;
	for (unsigned i = first_key; i < peers->context->settings.trusted_count; i++)
		if (!memcmp(&head.key, &peers->context->settings.trusted[i], sizeof(head.key)))
			added = catalog_add(peers->catalog, &head, signed_head, description,
			                    now_us);
	if (peers->catalog->layers.count > layers && peers->catalog->layers.at[layers].clashes)
		context_log(peers->context,
		            "warning: several origins have a layer '%s'; each is served under "
		            "a longer name, such as '%s'",
		            head.name, peers->catalog->layers.at[layers].id);
	return added;
}

enum catalog_added gossip_adopt(struct peers *peers, struct bytes signed_head,
                                struct bytes description, uint64_t now_us)
{
	return adopt(peers, 0, signed_head, description, now_us);
}

bool gossip_take_news(void *owner, struct link *link, struct reader *in, uint64_t now_us)
{
	struct peers *peers = owner;
	uint32_t heads = read_u32(in);

	if (reader_done(in))
		gossip_note_heads(peers, link, heads, now_us);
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

bool gossip_take_ask(void *owner, struct link *link, struct reader *in, uint64_t now_us)
{
	struct peers *peers = owner;
	bool sent = false, more = false, described;
	struct wishes wishes;

	if (!read_wishes(in, &wishes))
		return false;
	for (const struct known *at = wishes.known; at < wishes.known + wishes.known_count; at++)
		rivals_note(peers, link, at->layer, at->version, at->made_us, now_us);
	vector_for_each(layer, &peers->catalog->layers) {
		const struct version *newest = layer->versions[0];
		struct buffer *out;

		if (!is_wanted(&wishes, newest, &described))
			continue;
		more = sent && link_is_congested(link);
		if (more)
			break;
		out = context_compose(peers->context);
		put_blob(out, buffer_bytes(&newest->signed_head));
		if (!described)
			put_bytes(out, buffer_bytes(&newest->encoded_description));
		link_send_composed(link, FRAME_HEAD, now_us);
		sent = true;
	}
	put_u8(context_compose(peers->context), more);
	link_send_composed(link, FRAME_CATALOG_END, now_us);
	return true;
}

bool gossip_take_head(void *owner, struct link *link, struct reader *in, uint64_t now_us)
{
	struct peers *peers = owner;
	struct contact *contact = contact_of(peers, link);
	struct bytes head = read_blob(in, HEAD_MAX_BYTES);

	if (in->failed || !contact->awaits_heads)
		return false;
	contact->heads_asked_us = now_us;
	if (adopt(peers, context_is_origin(peers->context), head, in->rest, now_us) !=
	    CATALOG_REFUSED)
		return true;
	/*
	 * A head with no description may be refused through no fault of the sender: another link
	 * may have replaced our description since we asked.
	 */
	if (in->rest.size && peers->catalog->layers.count < MAX_LAYERS)
		offenders_strike(link, now_us);
	return true;
}

bool gossip_take_end(void *owner, struct link *link, struct reader *in, uint64_t now_us)
{
	struct peers *peers = owner;
	struct contact *contact = contact_of(peers, link);
	bool more = read_u8(in);

	if (!reader_done(in) || !contact->awaits_heads)
		return false;
	contact->awaits_heads = false;
	if (more && peers->catalog->layers.count < MAX_LAYERS)
		ask_for_heads(peers, link, now_us);
	else
		gossip_note_heads(peers, link, link->hello.heads, now_us);
	return true;
}
