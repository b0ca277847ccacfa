#include "select/sifting.h"

static const struct answer *pass_on(struct sifting *sifting, const struct answer *answer)
{
	return answer && sifting_is_sorted(sifting) ? sorter_take(&sifting->sorter, answer)
	                                            : answer;
}

static void on_answer(void *context, const struct answer *answer, uint64_t now_us)
{
	struct sifting *sifting = context;

	sifting->on_answer(sifting->context, pass_on(sifting, answer), now_us);
}

struct sifting *sifting_new(struct searches *searches, struct calls *calls)
{
	struct sifting *sifting = calloc(1, sizeof(*sifting));

	if (sifting)
		sifting->selector = (struct selector){ searches,
			                               calls,
			                               .wanted = 1,
			                               .batch_limit = BATCH_MAX_FEATURES,
			                               .on_answer = on_answer,
			                               .context = sifting };
	return sifting;
}

static bool own(struct buffer *copy, struct bytes *view, struct bytes text)
{
	put_bytes(copy, text);
	*view = buffer_bytes(copy);
	return !copy->failed;
}

bool sifting_set_filter(struct sifting *sifting, struct bytes text,
                        const struct description *description, struct filter_error *error)
{
	*error = (struct filter_error){ 1, "memory has run out" };
	if (own(&sifting->filter_text, &sifting->selector.filter_text, text))
		sifting->selector.filter = filter_parse(text, description, error);
	return sifting->selector.filter;
}

bool sifting_set_order(struct sifting *sifting, struct bytes sortby,
                       const struct description *description, struct filter_error *error)
{
	*error = (struct filter_error){ 1, "memory has run out" };
	if (own(&sifting->sortby, &sifting->selector.sortby, sortby))
		sifting->sorter.sorting = sorting_parse(sortby, description, error);
	return sifting->sorter.sorting;
}

bool sifting_set_name(struct sifting *sifting, struct bytes name)
{
	return own(&sifting->name, &sifting->selector.name, name);
}

const struct answer *sifting_ask(struct sifting *sifting, const struct search_request *request,
                                 uint64_t now_us)
{
	struct search_request own_request = *request;
	const struct answer *sorted =
		sifting_is_sorted(sifting)
			? sorter_prepare(&sifting->sorter, &sifting->selector, &own_request)
			: NULL;

	sifting->on_answer = request->on_answer;
	sifting->context = request->context;
	return sorted ?: pass_on(sifting, selector_ask(&sifting->selector, &own_request, now_us));
}

void sifting_advance(struct sifting *sifting)
{
	sorter_advance(&sifting->sorter);
}

void sifting_restart(struct sifting *sifting)
{
	sorter_restart(&sifting->sorter);
	selector_restart(&sifting->selector);
}

void sifting_free(struct sifting *sifting)
{
	if (!sifting)
		return;
	filter_free(sifting->selector.filter);
	sorting_free(sifting->sorter.sorting);
	selector_free(&sifting->selector);
	sorter_free(&sifting->sorter);
	buffer_free(&sifting->filter_text);
	buffer_free(&sifting->sortby);
	buffer_free(&sifting->name);
	free(sifting);
}
