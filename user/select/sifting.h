/* A query with a filter, an order or an id: a selector, perhaps under a sorter, and their texts. */
#pragma once

#include "select/sorter.h"

struct sifting {
	struct selector selector; /* the caller fills in what sifting_new() does not know */
	struct sorter sorter;     /* unused unless it has a `sorting` */
	struct buffer filter_text, sortby, name;
	void (*on_answer)(void *context, const struct answer *answer, uint64_t now_us);
	void *context;
};

/* NULL when memory has run out. */
struct sifting *sifting_new(struct searches *searches, struct calls *calls);
bool sifting_set_filter(struct sifting *sifting, struct bytes text,
                        const struct description *description, struct filter_error *error);
bool sifting_set_order(struct sifting *sifting, struct bytes sortby,
                       const struct description *description, struct filter_error *error);
bool sifting_set_name(struct sifting *sifting, struct bytes name);

static inline bool sifting_is_sorted(const struct sifting *sifting)
{
	return sifting && sifting->sorter.sorting;
}

/* As selector_ask(). The request's callback may be given NULL, and must then ask again. */
const struct answer *sifting_ask(struct sifting *sifting, const struct search_request *request,
                                 uint64_t now_us);
/* The caller has used the last answer. Otherwise it would be given again. */
void sifting_advance(struct sifting *sifting);
/* Starts again, as for another version. */
void sifting_restart(struct sifting *sifting);
/* If it is waiting, selector_cancel() must come first. Takes NULL. */
void sifting_free(struct sifting *sifting);
