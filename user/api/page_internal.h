/* What page.c and page_version.c share. */
#pragma once

#include "api/session.h"
#include "peers/routes.h"

/* The page's version, or NULL if newer ones pushed it out while the page was waiting. */
static inline const struct version *version_of(const struct session *session)
{
	const struct page *page = &session->page;

	return layer_version(catalog_tagged(mesh_catalog(session->api->mesh), page->layer),
	                     page->cursor.version);
}

static inline bool is_unfiltered(const struct page *page)
{
	return !page->query.has_window && !page->query.has_near && !page->sifting;
}

/* How many features the page has read, whether they matched or not. */
static inline uint64_t examined(const struct page *page)
{
	return page->sifting ? page->sifting->selector.examined : page->count;
}

static inline bool is_offline(const struct session *session, const struct version *version)
{
	return mesh_hops(session->api->mesh, version->origin) == NO_ROUTE;
}

void page_add_samples(struct session *session, const struct version *version);

bool page_begin_choice(struct session *session, bool has_route);
void page_follow_choice(struct session *session);
bool page_stops_to_choose(struct session *session, const struct version *version,
                          const struct answer *answer);
