/* A member's reports, and the master's ranking and placing of segments. */
#include "policy/group.h"

/* A segment's use counts are multiplied by this each period. */
#define DECAY 0.99F
/* A segment needs this many uses to be placed: a single use may never recur. */
#define LEAST_USES 1.5F
#define LASTING_S 86400.0

enum {
	OWN = MAX_NEIGHBORS,
	NOBODY,
	MAX_REPORTED = GROUP_MAX_SEGMENTS / 2,
};

/* Half of each cache is the group's. */
static size_t own_room(const struct policies *policies)
{
	return (size_t)policies->cache->occupancy.limit / 2;
}

static bool is_same(const struct segment *one, const struct segment *other)
{
	return one->layer == other->layer && one->node == other->node;
}

static void fold(struct segment *into, const struct segment *other)
{
	into->version = MAX(into->version, other->version);
	into->box = box_union(into->box, other->box);
	into->bytes = MAX(into->bytes, other->bytes);
	into->uses += other->uses;
}

static void add_use(struct segments *used, const struct segment *segment)
{
	if (box_is_empty(segment->box))
		return;
	vector_for_each(known, used) {
		if (is_same(known, segment)) {
			fold(known, segment);
			return;
		}
	}
	if (used->count < MAX_REPORTED)
		(void)vector_push(used, *segment);
}

void group_note(struct policies *policies, const struct search_report *report,
                const struct walk *walk, uint64_t now_us)
{
	struct segment segment = { .box = BOX_EMPTY };
	const struct layer *layer;

	if (!policies->context->settings.groups || report->asker ||
	    context_serves(policies->context, report->task->origin))
		return;
	layer = catalog_tagged(policies->catalog, report->task->layer);
	vector_for_each(sighting, &walk->touched) {
		if (sighting->item->level)
			continue;
		if (sighting->parent != segment.node) {
			add_use(&group_of(policies)->used, &segment);
			segment = (struct segment){ report->task->layer, sighting->parent,
				                    layer->versions[0]->head.version, BOX_EMPTY,
				                    .uses = 1 };
		}
		segment.box = box_union(segment.box, search_box(report->search, sighting));
		segment.bytes += (uint32_t)cache_cost(sighting->item);
	}
	add_use(&group_of(policies)->used, &segment);
}

static void put_segments(struct buffer *out, const struct segments *segments)
{
	struct box previous = { 0 };

	vector_for_each(segment, segments) {
		put_u32(out, segment->layer);
		put_varint(out, segment->version);
		put_varint(out, segment->node);
		put_varint(out, segment->bytes);
		put_varint(out, segment->uses);
		put_box(out, segment->box, &previous);
	}
}

static bool read_segments(struct reader *in, struct segments *segments)
{
	struct box previous = { 0 };

	while (in->rest.size && !in->failed) {
		struct segment segment = { read_u32(in) };

		segment.version = read_varint(in, UINT64_MAX);
		segment.node = (uint32_t)read_varint(in, UINT32_MAX);
		segment.bytes = (uint32_t)read_varint(in, UINT32_MAX);
		segment.uses = (uint32_t)read_varint(in, UINT32_MAX);
		segment.box = read_box(in, &previous);
		in->failed |= box_is_empty(segment.box) || segments->count == GROUP_MAX_SEGMENTS ||
		              !vector_push(segments, segment);
	}
	return !in->failed;
}

/*
 * Adds a member's uses to the ranking. If the ranking is full, a new segment replaces the one with
 * the lowest priority as of the last period.
 */
static void rank_use(struct group *group, unsigned member, const struct segment *segment)
{
	struct ranked_segment *place = NULL;

	vector_for_each(ranked, &group->ranking) {
		if (is_same(&ranked->segment, segment)) {
			fold(&ranked->segment, segment);
			ranked->uses[member] += (float)segment->uses;
			return;
		}
		if (!place || ranked->priority < place->priority)
			place = ranked;
	}
	if (group->ranking.count < GROUP_MAX_SEGMENTS &&
	    vector_push(&group->ranking, (struct ranked_segment){ 0 }))
		place = &group->ranking.at[group->ranking.count - 1];
	if (!place)
		return;
	*place = (struct ranked_segment){ *segment, .priority = INFINITY, .owner = NOBODY };
	place->uses[member] = (float)segment->uses;
}

bool group_take_usage(void *owner, struct link *link, struct reader *in, uint64_t now_us)
{
	struct policies *policies = owner;
	struct segments used = { 0 };

	role_of(policies, link)->room_bytes = (size_t)read_varint(in, UINT32_MAX);
	if (read_segments(in, &used) && group_of(policies)->status.is_master &&
	    link->slot != NO_SLOT) {
		role_of(policies, link)->member_until_us = now_us + 3 * group_period_us(policies);
		vector_for_each(segment, &used)
			rank_use(group_of(policies), link->slot, segment);
	}
	vector_free(&used);
	return !in->failed;
}

static void mark_placed(struct policies *policies, bool is_placed)
{
	vector_for_each(segment, &group_of(policies)->placed) {
		struct item *node = cache_get(policies->cache, segment->layer, segment->node);

		if (node)
			node->residence.placed = is_placed;
	}
}

static void on_pulled(struct policies *policies, const struct parcel *parcel, uint64_t now_us)
{
	mark_placed(policies, true);
}

static bool was_placed(const struct segments *placed, const struct segment *segment)
{
	vector_for_each(known, placed)
		if (is_same(known, segment) &&
		    !memcmp(&known->box, &segment->box, sizeof(known->box)))
			return true;
	return false;
}

/*
 * Takes ownership of `placed`, and pulls its new segments. Cuts the list to half the cache,
 * whatever the master asked for.
 */
static void hold(struct policies *policies, struct segments placed, uint64_t now_us)
{
	struct group *group = group_of(policies);
	struct parcel parcel = { MOTIVE_PLACEMENT, .until = NEVER };
	size_t bytes = 0, count = 0;

	while (count < placed.count && (bytes += placed.at[count].bytes) <= own_room(policies))
		count++;
	placed.count = count;
	vector_for_each(segment, &placed) {
		if (was_placed(&group->placed, segment))
			continue;
		if (parcel.probes.count &&
		    (parcel.layer != segment->layer || parcel.version != segment->version)) {
			pull_start(policies, parcel, on_pulled, now_us);
			parcel.probes = (struct boxes){ 0 };
		}
		parcel.layer = segment->layer;
		parcel.version = segment->version;
		(void)vector_push(&parcel.probes, segment->box);
	}
	if (parcel.probes.count)
		pull_start(policies, parcel, on_pulled, now_us);
	mark_placed(policies, false);
	vector_free(&group->placed);
	group->placed = placed;
	group->status.placed_here = (unsigned)placed.count;
	mark_placed(policies, true);
}

bool group_take_placement(void *owner, struct link *link, struct reader *in, uint64_t now_us)
{
	struct policies *policies = owner;
	struct segments placed = { 0 };

	if (read_segments(in, &placed) && link->slot != NO_SLOT &&
	    group_of(policies)->master == BIT(link->slot))
		hold(policies, placed, now_us);
	else
		vector_free(&placed);
	return !in->failed;
}

/* Sets a segment's priority (the paper's PT): its uses times the seconds that it stays valid. */
static void rate(const struct policies *policies, struct ranked_segment *ranked, uint64_t now_us)
{
	const struct version *version =
		catalog_version(policies->catalog, ranked->segment.layer, ranked->segment.version);
	double uses = 0, valid_s = LASTING_S;

	for (unsigned member = 0; member <= OWN; member++) {
		uses += ranked->uses[member];
		ranked->uses[member] *= DECAY;
	}
	if (version && version->head.ttl_s)
		valid_s = (double)(version->head.issued_s + version->head.ttl_s) -
		          (double)context_wall_s(policies->context, now_us);
	ranked->priority = version && uses >= LEAST_USES ? uses * CLAMP(valid_s, 1, LASTING_S)
	                                                 : uses / LASTING_S;
}

static int by_priority(const void *a, const void *b)
{
	const struct ranked_segment *one = a, *other = b;

	return one->priority == other->priority ? COMPARE(one->segment.node, other->segment.node)
	                                        : COMPARE(other->priority, one->priority);
}

/* Of the members with room, picks the segment's heaviest user. Ties go to the current owner. */
static unsigned choose_owner(const struct ranked_segment *ranked, const size_t *rooms)
{
	unsigned owner = NOBODY;

	for (unsigned member = 0; member <= OWN && ranked->priority >= 1; member++)
		if (rooms[member] >= MAX(ranked->segment.bytes, 1) &&
		    (owner == NOBODY || ranked->uses[member] > ranked->uses[owner] ||
		     (ranked->uses[member] == ranked->uses[owner] && member == ranked->owner)))
			owner = member;
	return owner;
}

static void tell_member(struct policies *policies, unsigned member, uint64_t now_us)
{
	struct group *group = group_of(policies);
	struct segments placed = { 0 };
	uint64_t digest = 0;

	vector_for_each(ranked, &group->ranking) {
		ranked->segment.uses = 0;
		if (ranked->owner == member && vector_push(&placed, ranked->segment))
			digest += mix64(le64_load(
				hash_object(DOMAIN_NODE, ranked->segment.node,
			                    BYTES(&ranked->segment.box, sizeof(struct box)))
					.bytes));
	}
	if (member == OWN) {
		hold(policies, placed, now_us);
		return;
	}
	if (digest != group->placement_digests[member]) {
		put_segments(context_compose(policies->context), &placed);
		background_charge(policies, policies->context->composed.size, now_us);
		link_send_composed(policies->peers->neighbors[member], FRAME_PLACEMENT, now_us);
	}
	group->placement_digests[member] = digest;
	vector_free(&placed);
}

static void place(struct policies *policies, uint64_t now_us)
{
	struct group *group = group_of(policies);
	size_t rooms[OWN + 1] = { [OWN] = own_room(policies) };
	signature_t members = 0;

	for (unsigned slot = 0; slot < MAX_NEIGHBORS; slot++) {
		if (policies->peers->neighbors[slot] &&
		    now_us < role_of(policies, policies->peers->neighbors[slot])->member_until_us) {
			rooms[slot] =
				role_of(policies, policies->peers->neighbors[slot])->room_bytes;
			members |= BIT(slot);
		} else {
			group->placement_digests[slot] = 0;
		}
	}
	vector_for_each(ranked, &group->ranking)
		rate(policies, ranked, now_us);
	if (group->ranking.count)
		qsort(group->ranking.at, group->ranking.count, sizeof(*group->ranking.at),
		      by_priority);
	vector_for_each(ranked, &group->ranking) {
		ranked->owner = choose_owner(ranked, rooms);
		if (ranked->owner != NOBODY)
			rooms[ranked->owner] -= ranked->segment.bytes;
	}
	for_each_bit(slot, members)
		tell_member(policies, slot, now_us);
	tell_member(policies, OWN, now_us);
	group->status.members = (unsigned)__builtin_popcount(members);
}

void group_report(struct policies *policies, uint64_t now_us)
{
	struct group *group = group_of(policies);

	if (group->master) {
		struct buffer *out = context_compose(policies->context);

		put_varint(out, MIN(own_room(policies), UINT32_MAX));
		put_segments(out, &group->used);
		background_charge(policies, out->size, now_us);
		link_send_composed(policies->peers->neighbors[__builtin_ctz(group->master)],
		                   FRAME_USAGE, now_us);
		group->status.members = 0;
	} else {
		vector_for_each(segment, &group->used)
			rank_use(group, OWN, segment);
		place(policies, now_us);
	}
	group->used.count = 0;
	group->status.ranked = (unsigned)group->ranking.count;
}
