#include "changes/area_index.h"

#include "tree/build.h"

struct area_index *area_index_new(void)
{
	struct area_index *index = calloc(1, sizeof(*index));

	if (index)
		index->references = 1;
	return index;
}

bool area_index_add(struct area_index *index, struct box box, void *owner)
{
	index->has_everywhere |= box.west == INT32_MIN;
	return vector_push(&index->entries, (struct entry){ box, (uint32_t)index->owners.count }) &&
	       vector_push(&index->owners, owner);
}

/* Splits a run of entries into at most `groups` groups of boxes that lie close together. */
static void split(struct area_index *index, size_t first, size_t count, unsigned groups)
{
	struct box around = BOX_EMPTY;

	if (groups > 1 && count > 1) {
		tree_halve(&index->entries.at[first], count, count / 2);
		split(index, first, count / 2, groups / 2);
		split(index, first + count / 2, count - count / 2, groups / 2);
		return;
	}
	for (size_t i = first; i < first + count; i++)
		around = box_union(around, index->entries.at[i].box);
	index->groups[index->group_count] = around;
	index->ends[index->group_count++] = first + count;
}

void area_index_finish(struct area_index *index)
{
	if (index->entries.count)
		split(index, 0, index->entries.count, AREA_GROUPS);
}

void area_index_release(struct area_index *index)
{
	if (!index || --index->references)
		return;
	vector_free(&index->entries);
	vector_free(&index->owners);
	free(index);
}

void *area_index_next(const struct area_index *index, struct box box, size_t *at)
{
	for (unsigned group = 0; group < index->group_count; group++) {
		if (!box_meets(index->groups[group], box))
			*at = MAX(*at, index->ends[group]);
		while (*at < index->ends[group]) {
			const struct entry *entry = &index->entries.at[(*at)++];

			if (box_meets(entry->box, box))
				return index->owners.at[entry->id];
		}
	}
	return NULL;
}
