/* Which boxes a query cares about, and so which form of a node its asker needs. */
#pragma once

#include "geo/sphere.h"
#include "geo/window.h"
#include "tree/item.h"
#include "tree/query.h"

enum {
	/* This many levels below any super entry there are only entries. */
	FORM_DEPTH_FULL = 5
};

struct sieve {
	const struct query *query;
	struct window window;
	struct vantage vantage;
	uint32_t paired_count;
	uint16_t paired[JOIN_MAX_PROBES]; /* the probes that meet the node in hand */
};

void sieve_init(struct sieve *sieve, const struct query *query);

/* Pairs a node with its probes, before its parts are tested. With no box, all are paired. */
void sieve_pair(struct sieve *sieve, const struct box *box);

bool sieve_meets_probe(const struct sieve *sieve, struct box box);

static inline bool sieve_excludes(const struct sieve *sieve, struct box box)
{
	const struct query *query = sieve->query;

	if (query->has_window ? !window_meets_box(&sieve->window, box)
	                      : query->has_near && box_is_empty(box))
		return true;
	return query->probe_count && !sieve_meets_probe(sieve, box);
}

/* Bit n: the sieve does not exclude part n. */
uint32_t sieve_parts(const struct sieve *sieve, const struct item *node);

/*
 * The starts of the node's d+-level compact form: all that the query would open of the partition
 * tree, up to the key `bound` if it is a nearest query, and `depth` levels more.
 */
uint32_t sieve_form(const struct sieve *sieve, const struct item *node, uint64_t bound,
                    unsigned depth);
