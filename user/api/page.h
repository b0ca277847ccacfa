/* Answers a request for features, in as many batches as it takes, streaming a long page. */
#pragma once

#include "api/cursor.h"
#include "api/parameters.h"
#include "search/choice.h"
#include "select/sifting.h"

/*
 * How long a version is kept so that paging can go on. Most next links are never followed, so it is
 * kept briefly for a link, and for longer once a client has followed one or is waiting.
 */
#define HOLD_FOR_LINK_US (600 * SECOND_US)
#define HOLD_FOR_CLIENT_US (DEFAULT_GRACE_S * SECOND_US)

enum {
	/*
	 * A page with no higher limit does not queue to ask the mesh. If it is cached, it does not
	 * wait to learn whether the origin is alive for the pages after it.
	 */
	SMALL_PAGE_FEATURES = 100
};

struct session;

struct page {
	struct search *search; /* while it waits for the mesh */
	struct join *join;     /* NULL unless it is a page of pairs */
	uint32_t layer;
	struct query query; /* its limit is the size of the page */
	bool partial, shows_source, shows_pending;
	struct cursor cursor;
	bool has_cursor;
	uint64_t scope;            /* a hash of the query, which its cursors must match */
	uint64_t tag;              /* its ETag, if it is complete */
	struct sifting *sifting;   /* NULL unless it has a filter, an order or an id */
	struct buffer kept_fields; /* empty unless it has `properties`; see criteria.h */
	bool is_single;            /* it is for /items/{id} */

	/* Until some of a first page has been sent, it may still try an older version. */
	bool may_choose;
	struct choice *choice; /* while it does */
	bool has_looked_ahead; /* while the origin had a route */
	/* While it tries each version's selections: the version to settle for if none has one; or 0
	 */
	uint64_t last_resort;
	bool may_try_newest; /* it has settled for that */

	bool waited;
	bool more, done;
	uint32_t count, pending;
	uint32_t from[PROVENANCES];
	uint64_t bytes_saved;
	bool incomplete;
	bool gap_is_ahead; /* what is missing lies after the cursor, so the next link retries it */
	enum answer_state trouble;
	VECTOR(struct box) missing;
};

void page_start(struct session *session, const struct layer *layer,
                const struct parameters *parameters, uint64_t now_us);

/* Answers /items/{id}. `name` is the id as a JSON string. */
void page_start_single(struct session *session, const struct layer *layer, struct bytes name,
                       bool shows_pending, uint64_t now_us);

/* Appends the cursor of the next page. */
void page_put_cursor(struct buffer *out, const struct page *page);

static inline bool page_has_next(const struct page *page)
{
	return page->more || page->gap_is_ahead || page->cursor.gap;
}

/* The rest is shared with joins. */
struct page_ending {
	bool stale, is_gone;
	uint64_t matched;  /* NEVER if it is not known */
	bool is_uncounted; /* nor does the last page's cursor tell it */
};

void page_add_missing(struct page *page, struct box box);
/* Ends the page early. What it lacks lies ahead of the cursor, so the next link still works. */
void page_stop_short(struct page *page, enum answer_state trouble, struct box unseen);
void page_refuse_gone(struct session *session);
/* Takes one step of a choice. False if the session must wait before the choice is made. */
bool page_step_choice(struct session *session, struct choice *choice, uint64_t now_us);
/* Counts the page, ends its reply, and frees it. */
void page_finish(struct session *session, const struct page_ending *ending);
/* Frees what the page holds, except `join`. */
void page_free(struct page *page);
