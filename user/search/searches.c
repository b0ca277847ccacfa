/* All the searches of one gateway or origin, and their hooks into the links. */
#include "search/search_internal.h"

static void on_open(void *owner, struct link *link)
{
	list_init(&traffic_of(owner, link)->asks);
	list_init(&traffic_of(owner, link)->relays);
}

static void on_drained(void *owner, struct link *link)
{
	relay_unblock(owner, link);
}

static void on_gone(void *owner, struct link *link, uint64_t now_us)
{
	struct search *search;

	asks_link_gone(owner, link);
	list_for_each(search, &traffic_of(owner, link)->relays, in_asker)
		search_cancel(search, now_us);
}

static bool needs(void *owner, const struct link *link)
{
	return !list_empty(&traffic_of(owner, link)->asks);
}

static const struct link_hooks link_hooks = {
	.state_bytes = sizeof(struct traffic),
	.frames = {
		[FRAME_ASK] = relay_take_ask,
		[FRAME_ITEMS] = ask_take_items,
		[FRAME_END] = ask_take_end,
		[FRAME_CANCEL] = relay_take_cancel,
	},
	.on_open = on_open,
	.on_drained = on_drained,
	.on_gone = on_gone,
	.needs = needs,
};

struct searches *searches_new(struct peers *peers, struct disk *disk)
{
	struct searches *searches = calloc(1, sizeof(*searches));

	if (!searches)
		return NULL;
	searches->context = peers->context;
	searches->peers = peers;
	searches->catalog = peers->catalog;
	searches->cache = disk->cache;
	searches->disk = disk;
	searches->link_offset = links_attach(peers->links, &link_hooks, searches);
	forms_init(&searches->forms, peers->context->settings.forms);
	list_init(&searches->all);
	list_init(&searches->runnable);
	return searches;
}

void searches_free(struct searches *searches)
{
	struct search *search;

	if (!searches)
		return;
	list_for_each(search, &searches->all, member)
		list_remove(&search->in_line);
	list_for_each(search, &searches->all, member)
		search_discard(search);
	search_free(searches->recycled);
	walk_free(&searches->walk);
	walk_free(&searches->side_walk);
	remainder_free(&searches->outgoing);
	vector_free(&searches->missing);
	table_free(&searches->fetching);
	overlay_free(&searches->overlay);
	free(searches);
}

void searches_set_hooks(struct searches *searches, const struct search_hooks *hooks, void *owner)
{
	searches->hooks = hooks;
	searches->hooks_owner = owner;
}

void searches_on_time(struct searches *searches, uint64_t now_us)
{
	struct search *search;

	list_for_each(search, &searches->all, member) {
		asks_on_time(search, now_us);
		stored_on_time(search, now_us);
		sharing_on_time(search, now_us);
		relay_on_time(search, now_us);
	}
}

bool searches_are_runnable(const struct searches *searches)
{
	return !list_empty(&searches->runnable);
}

bool searches_run_one(struct searches *searches, uint64_t now_us)
{
	struct search *search;

	if (list_empty(&searches->runnable))
		return false;
	search = list_first(&searches->runnable, struct search, in_line);
	list_remove(&search->in_line);
	if (!search_step(search, now_us))
		relay_on_time(search, now_us);
	else if (search->on_answer)
		search->on_answer(search->caller, &searches->answer, now_us);
	return true;
}

const struct catalog *searches_catalog(const struct searches *searches)
{
	return searches->catalog;
}

struct overlay *searches_overlay(struct searches *searches)
{
	return &searches->overlay;
}

unsigned searches_count(const struct searches *searches)
{
	return searches->count;
}

unsigned searches_in_foreground(const struct searches *searches)
{
	return searches->foreground;
}

const struct forms *searches_forms(const struct searches *searches)
{
	return &searches->forms;
}
