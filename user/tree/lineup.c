#include "tree/lineup.h"

static uint32_t starts_showing(uint32_t shown, unsigned first, unsigned count)
{
	unsigned half = (unsigned)partition_first_half(count);

	if (count <= 1 || !(shown & places_of(first, count)))
		return BIT(first);
	return starts_showing(shown, first, half) |
	       starts_showing(shown, first + half, count - half);
}

uint32_t form_newer_starts(const struct form *full, uint32_t newer_than)
{
	uint32_t newer = 0;

	for (unsigned place = 0; place < full->count; place++)
		newer |= full->parts[place].id > newer_than ? BIT(place) : 0;
	return starts_showing(newer, 0, full->count);
}

struct lineup lineup_of(const struct form *full, uint32_t node, uint32_t starts,
                        uint32_t newer_than)
{
	struct lineup lineup = { node };

	for_each_bit(first, starts) {
		uint32_t places = part_places(starts, full->count, first);

		for_each_bit(place, places == BIT(first) ? 0 : places) {
			lineup.entries[place] = full->parts[place];
			lineup.in_full |= full->parts[place].id > newer_than ? BIT(place) : 0;
		}
	}
	return lineup;
}

/* No two entries have the same id, so a step of 0 is free to mean that none is given. */
void lineup_encode(struct buffer *out, const struct lineup *lineup)
{
	unsigned count = NODE_MAX_ENTRIES;
	struct box previous_box = { 0 };
	int64_t previous = 0;

	while (count && !lineup->entries[count - 1].id)
		count--;
	if (!count)
		return;
	put_u32(out, lineup->in_full);
	for_each_bit(place, lineup->in_full) {
		put_box(out, lineup->entries[place].box, &previous_box);
		put_bytes(out, BYTES(lineup->entries[place].hash.bytes, HASH_BYTES));
	}
	for (unsigned place = 0; place < count; place++) {
		uint32_t id = lineup->entries[place].id;

		put_signed(out, id ? id - previous : 0);
		previous = id ? id : previous;
	}
}

bool lineup_decode(struct lineup *lineup, uint32_t node, struct bytes body)
{
	struct reader in = { .rest = body };
	struct box previous_box = { 0 };
	uint32_t given = 0;
	uint64_t id = 0;

	*lineup = (struct lineup){ node, read_u32(&in) };
	for_each_bit(place, lineup->in_full) {
		lineup->entries[place].box = read_box(&in, &previous_box);
		read_into(&in, lineup->entries[place].hash.bytes, HASH_BYTES);
	}
	for (unsigned place = 0; place < NODE_MAX_ENTRIES && in.rest.size && !in.failed; place++) {
		int64_t step = read_signed(&in);

		if (!step)
			continue;
		id += (uint64_t)step;
		if (!id || id > UINT32_MAX)
			return false;
		lineup->entries[place].id = (uint32_t)id;
		given |= BIT(place);
	}
	return reader_done(&in) && given && !(lineup->in_full & ~given);
}

const struct lineup *lineups_find(const struct lineups *lineups, uint32_t node)
{
	for (size_t i = lineups->count; i--;)
		if (lineups->at[i].node == node)
			return &lineups->at[i];
	return NULL;
}

void form_fill(struct form *form, const struct entry *entries, uint32_t found)
{
	struct form filled = { form->level, form->count, form->starts };
	struct entry *out = filled.parts;
	struct hash before, after;

	for_each_bit(first, form->starts) {
		const struct entry *part = &form->parts[part_index(form->starts, first)];
		uint32_t places = part_places(form->starts, form->count, first);

		if (part->id || places & ~found) {
			*out++ = *part;
			continue;
		}
		filled.starts |= places;
		for_each_bit(place, places)
			*out++ = entries[place];
	}
	before = form_hash(form, 0);
	after = form_hash(&filled, 0);
	if (hash_equal(&before, &after))
		*form = filled;
}
