/* Lays the patches that match a query over its answer from the signed version. */
#include "search/overlay.h"

#include "geo/sphere.h"
#include "geo/window.h"
#include "tree/feature.h"

/* Collects in `overlay->found` the patches that match a query, with keys in a range. */
struct gathering {
	struct overlay *overlay;
	const struct overlaid_query *overlaid;
	uint64_t lowest, highest;
	struct window window;
	struct vantage vantage;
	bool failed;
};

static bool may_match(const struct gathering *gathering, struct box box)
{
	const struct query *query = &gathering->overlaid->asked;
	bool meets_probe = !query->probe_count;

	if (box_is_empty(box))
		return !query->has_window && !query->has_near && !query->probe_count;
	if (query->has_window && !window_meets_box(&gathering->window, box))
		return false;
	if (query->has_near && gathering->highest != NEVER &&
	    distance_floor_m(&gathering->vantage, box_to_rect(box)) * 1000 >
	            (double)gathering->highest + 2)
		return false;
	for (uint32_t i = 0; i < query->probe_count && !meets_probe; i++)
		meets_probe = box_meets(query->probes[i], box);
	return meets_probe;
}

static void consider(struct gathering *gathering, const struct patch *patch)
{
	const struct query *query = &gathering->overlaid->asked;
	struct result result;
	struct bytes geometry;

	if (!patch || !patch->feature || patch->until_version <= gathering->overlaid->version ||
	    !may_match(gathering, patch->box))
		return;
	result = (struct result){ patch->feature, patch->key, FROM_LOCAL, RESULT_PENDING };
	geometry = feature_geometry(item_text(patch->feature));
	if (query->has_near)
		result.key =
			(uint64_t)(distance_to_shape_m(&gathering->vantage, geometry) * 1000 + 0.5);
	if (result.key >= gathering->lowest && result.key <= gathering->highest &&
	    (!query->has_window || window_meets_shape(&gathering->window, geometry)))
		gathering->failed |= !vector_push(&gathering->overlay->found, result);
}

static void descend(struct gathering *gathering, unsigned level, size_t first, size_t count)
{
	const struct layer_overlay *patches = gathering->overlaid->patches;
	size_t end = MIN(first + count, level ? patches->groups[level - 1].count : patches->sorted);

	for (size_t i = first; i < end; i++) {
		if (!level)
			consider(gathering, patches->patches.at[i]);
		else if (may_match(gathering, patches->groups[level - 1].at[i]))
			descend(gathering, level - 1, i * NODE_MAX_ENTRIES, NODE_MAX_ENTRIES);
	}
}

static int compare_results(const void *first, const void *second)
{
	const struct result *one = first, *other = second;

	return one->key != other->key ? COMPARE(one->key, other->key)
	                              : feature_id_compare(feature_id(item_text(one->item)),
	                                                   feature_id(item_text(other->item)));
}

static bool gather(struct overlay *overlay, const struct overlaid_query *overlaid, uint64_t highest)
{
	struct layer_overlay *patches = overlaid->patches;
	const struct query *query = &overlaid->asked;
	struct gathering gathering = { overlay, overlaid, query->from.key, highest };

	if (query->has_window)
		window_init(&gathering.window, query->window);
	if (query->has_near)
		gathering.vantage = vantage_at(query->near);
	overlay_sort(patches);
	descend(&gathering, 2, 0, patches->sorted);
	for (size_t i = patches->sorted; i < patches->patches.count; i++)
		consider(&gathering, patches->patches.at[i]);
	if (overlay->found.count)
		qsort(overlay->found.at, overlay->found.count, sizeof(struct result),
		      compare_results);
	return !gathering.failed;
}

/*
 * A cursor counts the ties that it has passed, patches among them. Which of those were patches is
 * known only after merging, so the signed version is asked for as many more as could have been.
 */
struct query overlay_begin(struct overlay *overlay, struct overlaid_query *overlaid)
{
	struct query query = overlaid->asked;

	overlay->found.count = 0;
	if (query.from.skip)
		gather(overlay, overlaid, query.from.key);
	overlaid->to_drop = (uint32_t)MIN(overlay->found.count, query.from.skip);
	query.from.skip -= overlaid->to_drop;
	query.limit = MIN(query.limit + overlaid->to_drop, BATCH_MAX_FEATURES);
	return query;
}

static struct result marked(const struct overlay *overlay, const struct overlaid_query *overlaid,
                            struct result result)
{
	const struct layer_overlay *patches = overlaid->patches;
	const struct patch *patch =
		table_get(&patches->by_key,
	                  overlay_key(overlay, patches->layer, feature_id(item_text(result.item))));

	result.mark =
		patch && patch->until_version > overlaid->version ? RESULT_HIDDEN : RESULT_SIGNED;
	return result;
}

/* Returns whether it has taken all that it may. A patch may follow the last signed result only if
 * `is_open_ended`. */
static bool interleave(struct overlay *overlay, const struct overlaid_query *overlaid,
                       struct answer *answer, bool is_open_ended, bool *failed)
{
	size_t signed_at = 0, patch_at = 0, patch_bytes = 0, proven = 0;
	uint32_t to_drop = overlaid->to_drop;

	while (signed_at < answer->count || (is_open_ended && patch_at < overlay->found.count)) {
		bool takes_patch = patch_at < overlay->found.count &&
		                   (signed_at == answer->count ||
		                    compare_results(&overlay->found.at[patch_at],
		                                    &answer->results[signed_at]) < 0);
		struct result result;

		if (overlay->merged.count == overlaid->asked.limit ||
		    patch_bytes >= BATCH_MAX_BYTES)
			break;
		result = takes_patch ? overlay->found.at[patch_at++]
		                     : marked(overlay, overlaid, answer->results[signed_at++]);
		if (to_drop && result.key == overlaid->asked.from.key) {
			to_drop--;
			continue;
		}
		patch_bytes += takes_patch ? result.item->size : 0;
		*failed |= !vector_push(&overlay->merged, result);
		if (answer->state == ANSWER_COMPLETE ||
		    (!takes_patch && signed_at <= answer->proven))
			proven = overlay->merged.count;
	}
	answer->bytes += patch_bytes;
	answer->proven = proven;
	return signed_at == answer->count && (!is_open_ended || patch_at == overlay->found.count);
}

void overlay_merge(struct overlay *overlay, const struct overlaid_query *overlaid,
                   struct answer *answer)
{
	const struct query *query = &overlaid->asked;
	/* A nearest query that stops at a gap cannot tell whether a farther patch is next. */
	bool is_open_ended = !answer->more && (answer->state == ANSWER_COMPLETE ||
	                                       !query->has_near || overlaid->is_partial);
	bool failed = false;

	overlay->found.count = overlay->merged.count = 0;
	if (is_open_ended)
		failed = !gather(overlay, overlaid, query->until);
	else if (query->has_near && answer->count)
		failed = !gather(overlay, overlaid, answer->results[answer->count - 1].key);
	answer->more |= !interleave(overlay, overlaid, answer, is_open_ended, &failed);
	answer->results = overlay->merged.at;
	answer->count = overlay->merged.count;
	answer->next = walk_position(answer->results, query, answer->count);
	if (failed || (answer->more && !answer->count))
		*answer = (struct answer){ failed ? ANSWER_BUSY : ANSWER_TOO_LARGE };
}
