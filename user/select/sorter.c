#include "select/sorter.h"

#include "select/question.h"

enum {
	/* Of features and keys in one round. A page that needs more takes more rounds. */
	KEPT_MAX_BYTES = MIB
};

static int compare_ranked(const void *one, const void *other)
{
	return bytes_compare(buffer_bytes(&((const struct ranked *)one)->key),
	                     buffer_bytes(&((const struct ranked *)other)->key));
}

static size_t size_of(const struct ranked *ranked)
{
	return ranked->key.capacity + ranked->result.item->size;
}

static void ranked_free(struct ranked *ranked)
{
	buffer_free(&ranked->key);
	item_release((struct item *)ranked->result.item);
}

static void drop_last(struct sorter *sorter)
{
	struct ranked *heap = sorter->kept.at, moving = heap[--sorter->kept.count];
	size_t at = 0;

	buffer_clear(&sorter->ceiling);
	put_bytes(&sorter->ceiling, buffer_bytes(&heap->key));
	sorter->has_dropped = true;
	sorter->kept_bytes -= size_of(heap);
	ranked_free(heap);
	for (size_t child; (child = 2 * at + 1) < sorter->kept.count; at = child) {
		child += child + 1 < sorter->kept.count &&
		         compare_ranked(&heap[child + 1], &heap[child]) > 0;
		if (compare_ranked(&heap[child], &moving) <= 0)
			break;
		heap[at] = heap[child];
	}
	heap[at] = moving;
}

static bool keep(struct sorter *sorter, const struct result *result)
{
	struct ranked ranked = { .result = *result };
	size_t at = sorter->kept.count;

	ranked.result.item = item_hold(result->item);
	put_bytes(&ranked.key, buffer_bytes(&sorter->key));
	if (!ranked.result.item || ranked.key.failed || !vector_push(&sorter->kept, ranked)) {
		ranked_free(&ranked);
		return false;
	}
	for (; at && compare_ranked(&sorter->kept.at[(at - 1) / 2], &ranked) < 0; at = (at - 1) / 2)
		sorter->kept.at[at] = sorter->kept.at[(at - 1) / 2];
	sorter->kept.at[at] = ranked;
	sorter->kept_bytes += size_of(&ranked);
	while (sorter->kept.count > sorter->wanted ||
	       (sorter->kept.count > 1 && sorter->kept_bytes > KEPT_MAX_BYTES))
		drop_last(sorter);
	return true;
}

/*
 * A feature that an edit hides is kept too. It has taken one of a selection's places, so nothing
 * is known of what follows the last place.
 */
static bool consider(struct sorter *sorter, const struct result *result)
{
	struct buffer *key = &sorter->key;

	buffer_clear(key);
	sorting_put_key(sorter->sorting, item_text(result->item), key);
	/* So that a patch differs from the feature that it hides. */
	if (result->mark == RESULT_PENDING)
		put_u8(key, 0);
	if (key->failed || sorter->ceiling.failed)
		return false;
	if (bytes_compare(buffer_bytes(key), buffer_bytes(&sorter->after)) <= 0 ||
	    (sorter->has_dropped &&
	     bytes_compare(buffer_bytes(key), buffer_bytes(&sorter->ceiling)) >= 0))
		return true;
	return keep(sorter, result);
}

const struct answer *sorter_take(struct sorter *sorter, const struct answer *found)
{
	struct answer *answer = &sorter->answer;

	*answer = (struct answer){ found->state, .more = true, .missing = found->missing,
		                   .missing_count = found->missing_count };
	for (size_t i = 0; i < found->count; i++)
		if (!consider(sorter, &found->results[i]))
			answer->state = ANSWER_BUSY;
	sorter->from = found->next;
	sorter->has_read_all = !found->more;
	return answer;
}

static const struct answer *give(struct sorter *sorter, uint32_t limit)
{
	struct answer *answer = &sorter->answer;

	*answer = (struct answer){ ANSWER_COMPLETE };
	if (sorter->kept.count)
		qsort(sorter->kept.at, sorter->kept.count, sizeof(struct ranked), compare_ranked);
	sorter->results.count = 0;
	for (sorter->used = 0; sorter->used < sorter->kept.count && sorter->results.count < limit;
	     sorter->used++) {
		const struct result *result = &sorter->kept.at[sorter->used].result;

		if (result->mark != RESULT_HIDDEN && !vector_push(&sorter->results, *result))
			answer->state = ANSWER_BUSY;
		answer->bytes += item_text(result->item).size;
	}
	answer->results = sorter->results.at;
	answer->proven = answer->count = sorter->results.count;
	answer->more = sorter->has_dropped || sorter->kept.count == sorter->wanted ||
	               sorter->used < sorter->kept.count;
	sorter->is_giving = true;
	return answer;
}

const struct answer *sorter_prepare(struct sorter *sorter, struct selector *selector,
                                    struct search_request *request)
{
	if (sorter->has_read_all)
		return give(sorter, request->query.limit);
	if (!sorter->has_begun) {
		sorter->has_begun = true;
		/* One more shows whether there is a next page. */
		selector->wanted = sorter->wanted =
			MIN(request->query.limit + 1, SELECTION_MAX_FEATURES);
		selector->after = buffer_bytes(&sorter->after);
		selector_restart(selector);
	}
	request->query.from = sorter->from;
	request->query.limit = selector->batch_limit;
	return NULL;
}

static void end_round(struct sorter *sorter)
{
	vector_for_each(ranked, &sorter->kept)
		ranked_free(ranked);
	sorter->kept.count = sorter->kept_bytes = 0;
	sorter->has_begun = sorter->has_read_all = sorter->has_dropped = sorter->is_giving = false;
	sorter->from = (struct position){ 0 };
}

void sorter_advance(struct sorter *sorter)
{
	if (!sorter->is_giving)
		return;
	if (sorter->used) {
		struct buffer *last = &sorter->kept.at[sorter->used - 1].key;

		buffer_free(&sorter->after);
		sorter->after = *last;
		*last = (struct buffer){ 0 };
	}
	end_round(sorter);
}

void sorter_restart(struct sorter *sorter)
{
	end_round(sorter);
	buffer_clear(&sorter->after);
}

void sorter_free(struct sorter *sorter)
{
	end_round(sorter);
	vector_free(&sorter->kept);
	vector_free(&sorter->results);
	buffer_free(&sorter->after);
	buffer_free(&sorter->key);
	buffer_free(&sorter->ceiling);
}
