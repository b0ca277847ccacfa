#include "search/forms.h"

#include "tree/sieve.h"

#define SENSITIVITY 0.2

enum {
	PERIOD_QUERIES = 100
};

/* A new gateway starts with whole nodes, which prove the most when the origin is out of reach. */
void forms_init(struct forms *forms, enum form_policy policy)
{
	*forms = (struct forms){ .depth = policy == FORMS_COMPACT ? 0 : FORM_DEPTH_FULL,
		                 .adapts = policy == FORMS_ADAPTIVE,
		                 .rate = -1 };
}

/*
 * A window's cached results need no proof of order, so they are false misses only if the wait
 * brought no other results.
 */
size_t forms_false_misses(const struct walk *walk, const struct query *query, size_t proven)
{
	size_t count = 0;

	for (size_t i = query->has_near ? proven : 0; i < walk->results.count; i++)
		count += walk->results.at[i].provenance == FROM_LOCAL;
	return query->has_near || count == walk->results.count ? count : 0;
}

void forms_note(struct forms *forms, size_t cached, size_t false_misses)
{
	double rate;

	forms->cached += cached;
	forms->false_misses += false_misses;
	forms->period_cached += cached;
	forms->period_false_misses += false_misses;
	if (!cached || ++forms->queries < PERIOD_QUERIES)
		return;
	rate = (double)forms->period_false_misses / (double)forms->period_cached;
	if (forms->adapts && forms->rate >= 0 && rate > forms->rate * (1 + SENSITIVITY))
		forms->depth += forms->depth < FORM_DEPTH_FULL;
	else if (forms->adapts && rate < forms->rate * (1 - SENSITIVITY))
		forms->depth -= forms->depth > 0;
	forms->rate = rate;
	forms->queries = 0;
	forms->period_cached = forms->period_false_misses = 0;
}
