#include "link/links.h"

/* Anyone can connect and fail a handshake, so that is logged only now and then. */
#define COMPLAINT_GAP_US (10 * SECOND_US)

void links_init(struct links *links, struct context *context,
                void (*settle)(struct links *links, uint64_t now_us))
{
	*links = (struct links){ .context = context,
		                 .settle = settle,
		                 .keys = link_keys_of(&context->settings.keys) };
	list_init(&links->all);
}

void links_free(struct links *links)
{
	struct link *link;

	list_for_each(link, &links->all, member)
		link_free(link);
	buffer_free(&links->expanded);
}

size_t links_attach(struct links *links, const struct link_hooks *hooks, void *owner)
{
	size_t offset = links->state_bytes, word = sizeof(uint64_t);

	links->users[links->user_count++] = (struct link_user){ hooks, owner };
	links->state_bytes += (hooks->state_bytes + word - 1) / word * word;
	return offset;
}

void links_rekey(struct links *links, const struct keyring *keys, uint64_t now_us)
{
	struct link *link;

	links->keys = link_keys_of(keys);
	list_for_each(link, &links->all, member)
		link_rekey(link, now_us);
}

bool links_need(const struct links *links, const struct link *link)
{
	bool is_needed = false;

	links_for_each_user(user, links, needs)
		is_needed |= user->hooks->needs(user->owner, link);
	return is_needed;
}

static void report_failure(struct links *links, const struct link *link, uint64_t now_us)
{
	char name[160];

	if (!link->failure[0] || (!link->was_ready && now_us < links->complain_after_us))
		return;
	if (!link->was_ready)
		links->complain_after_us = now_us + COMPLAINT_GAP_US;
	link_name(link, name, sizeof(name));
	context_log(links->context, "%s: %s", name, link->failure);
}

void links_reap(struct links *links, uint64_t now_us)
{
	struct link *link;

	links->some_failed = false;
	list_for_each(link, &links->all, member) {
		if (link->state != LINK_FAILED)
			continue;
		/* An uplink is dialled again and again, so whoever dials it logs its failures. */
		if (link->kind != LINK_UPLINK)
			report_failure(links, link, now_us);
		for (unsigned i = links->user_count; i--;)
			if (links->users[i].hooks->on_gone)
				links->users[i].hooks->on_gone(links->users[i].owner, link, now_us);
		link_free(link);
	}
}
