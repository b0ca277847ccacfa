#include "tree/walk.h"

#include "tree/feature.h"
#include "tree/sieve.h"

enum {
	PEEK_STEPS = 64
};

/* Among equal keys, entries open first: one of them may hold a tie with a lower id. */
enum step_kind {
	STEP_ENTRY,
	STEP_RESULT,
	STEP_MARK,
	STEP_PHANTOM, /* a result that a missing entry is sure to hold */
};

struct step {
	uint64_t key;
	union {
		const struct entry *entry;
		const struct item *item; /* of a result */
	};
	uint32_t parent; /* for a super entry, where its node is in `touched` */
	uint32_t places; /* as in a lead */
	uint32_t fan;    /* from 1: where its next sibling waits */
	uint8_t kind, level;
	union {
		uint8_t place;
		uint8_t provenance; /* of a result */
	};
	bool brief : 1;
	bool rough : 1; /* the key is a cheap lower bound, and can be raised */
};

/* A node that is being opened. */
struct opening {
	const struct item *node;
	uint32_t touched; /* its index there */
	uint32_t asked;   /* the places that count */
};

/*
 * Most children of a node are too far ever to be opened, so a nearest query queues them one at a
 * time. A rank is a float's bits, with the part's index in the lowest five.
 */
struct fan {
	struct opening opening;
	int32_t ranks[NODE_MAX_ENTRIES];
};

enum {
	RANK_TAKEN = INT32_MAX,
	RANK_PLACE = NODE_MAX_ENTRIES - 1,
};

struct walker {
	struct walk *walk;
	const struct walk_plan *plan;
	const struct query *query;
	struct tree_source *source;
	struct sieve *sieve;
	uint64_t wanted, taken, taken_before_gap, last_key;
	uint32_t to_skip;
	bool overflowed;
};

static bool precedes(const struct step *a, const struct step *b)
{
	if (a->key != b->key)
		return a->key < b->key;
	if (a->kind != STEP_RESULT || b->kind != STEP_RESULT)
		return a->kind < b->kind;
	return feature_id_compare(feature_id(item_text(a->item)), feature_id(item_text(b->item))) <
	       0;
}

static void push(struct walker *walker, struct step step)
{
	size_t at = walker->walk->queue.count;
	struct step *heap;

	if (step.key > walker->query->until)
		return;
	if (at >= WALK_MAX_QUEUE || !vector_push(&walker->walk->queue, step)) {
		walker->overflowed = true;
		return;
	}
	heap = walker->walk->queue.at;
	for (; at && precedes(&step, &heap[(at - 1) / 2]); at = (at - 1) / 2)
		heap[at] = heap[(at - 1) / 2];
	heap[at] = step;
}

static struct step pop_heap(struct walk *walk)
{
	struct step *heap = walk->queue.at;
	size_t count = --walk->queue.count, at = 0;
	struct step first = heap[0], last = heap[count];

	for (size_t child = 1; child < count; at = child, child = 2 * at + 1) {
		child += child + 1 < count && precedes(&heap[child + 1], &heap[child]);
		if (!precedes(&heap[child], &last))
			break;
		heap[at] = heap[child];
	}
	heap[at] = last;
	return first;
}

/* Bounds give way by a millimetre, which is far more than any error of rounding. */
static uint64_t key_below(double metres)
{
	return metres > 0.002 ? (uint64_t)(metres * 1000) - 1 : 0;
}

/* Those of a path key that tell apart what is below an entry at this level. */
static uint64_t low_bits(unsigned level)
{
	return (UINT64_C(1) << 5 * level) - 1;
}

static uint64_t highest_key(const struct walker *walker, const struct step *step)
{
	if (!walker->query->has_near && step->places)
		return path_key(step->key & ~low_bits(step->level), step->level,
		                31U - (unsigned)__builtin_clz(step->places)) |
		       low_bits(step->level - 1U);
	if (!walker->query->has_near)
		return step->key | low_bits(step->level);
	return key_below(distance_across_rect_m(&walker->sieve->vantage,
	                                        box_to_rect(step->entry->box))) +
	       4;
}

static struct step part_step(struct opening opening, unsigned index, unsigned place, uint64_t key)
{
	const struct item *node = opening.node;
	const struct entry *part = &node->content[index];

	if (!part->id)
		return (struct step){ .key = key,
			              .entry = part,
			              .parent = opening.touched,
			              .places = opening.asked &
			                        part_places(node->starts, node->count, place),
			              .level = node->level };
	return (struct step){ .key = key,
		              .entry = part,
		              .parent = node->id,
		              .level = (uint8_t)(node->level - 1),
		              .place = (uint8_t)place };
}

static unsigned place_of_part(const struct item *node, unsigned index)
{
	uint32_t starts = node->starts;

	if (!item_is_compact(node))
		return index;
	while (index--)
		starts &= starts - 1;
	return (unsigned)__builtin_ctz(starts);
}

static bool is_asked(struct opening opening, unsigned place)
{
	return opening.asked == UINT32_MAX ||
	       opening.asked & part_places(opening.node->starts, opening.node->count, place);
}

/* Whether earlier pages have had all that is below it. */
static bool is_passed(const struct walker *walker, const struct step *step)
{
	return step->key < walker->query->from.key &&
	       highest_key(walker, step) < walker->query->from.key;
}

static void push_children(struct walker *walker, const struct step *above, struct opening opening)
{
	const struct item *node = opening.node;
	uint64_t node_key = above->key & ~low_bits(node->level);
	unsigned parts = 0;

	if (walker->query->probe_count)
		sieve_pair(walker->sieve, above->brief ? NULL : &above->entry->box);
	for_each_bit(place, node->starts) {
		unsigned index = parts++;
		struct step step;

		if (sieve_excludes(walker->sieve, node->content[index].box) ||
		    !is_asked(opening, place))
			continue;
		step = part_step(opening, index, place, path_key(node_key, node->level, place));
		if (!is_passed(walker, &step))
			push(walker, step);
	}
}

static void push_next_sibling(struct walker *walker, uint32_t number)
{
	struct fan *fan = &walker->walk->fans.at[number - 1];
	struct step step;

	do {
		int32_t least = RANK_TAKEN, bits;
		float metres;

		for (size_t i = 0; i < NODE_MAX_ENTRIES; i++)
			least = MIN(least, fan->ranks[i]);
		if (least == RANK_TAKEN)
			return;
		fan->ranks[least & RANK_PLACE] = RANK_TAKEN;
		bits = least & ~RANK_PLACE;
		memcpy(&metres, &bits, sizeof(metres));
		step = part_step(fan->opening, least & RANK_PLACE,
		                 place_of_part(fan->opening.node, least & RANK_PLACE),
		                 key_below(metres));
	} while (sieve_excludes(walker->sieve, step.entry->box) || is_passed(walker, &step));
	step.rough = true;
	step.fan = number;
	push(walker, step);
}

static void fan_out(struct walker *walker, struct opening opening)
{
	const struct item *node = opening.node;
	int32_t count = (int32_t)(node->size / sizeof(struct entry));
	struct fan fan = { opening };
	struct box_run boxes = { 0 };
	float floors_m[BOX_RUN];

	_Static_assert(sizeof(floors_m) == sizeof(fan.ranks), "a run of boxes is a node's worth");
	for (int32_t place = 0; place < count; place++) {
		boxes.west[place] = node->content[place].box.west;
		boxes.south[place] = node->content[place].box.south;
		boxes.east[place] = node->content[place].box.east;
		boxes.north[place] = node->content[place].box.north;
	}
	distance_floors_m(&walker->sieve->vantage, &boxes, floors_m);
	memcpy(fan.ranks, floors_m, sizeof(fan.ranks));
	for (int32_t place = 0; place < NODE_MAX_ENTRIES; place++)
		fan.ranks[place] =
			place < count ? (fan.ranks[place] & ~RANK_PLACE) | place : RANK_TAKEN;
	for (unsigned index = 0; opening.asked != UINT32_MAX && index < (unsigned)count; index++)
		if (!is_asked(opening, place_of_part(node, index)))
			fan.ranks[index] = RANK_TAKEN;
	if (vector_push(&walker->walk->fans, fan))
		push_next_sibling(walker, (uint32_t)walker->walk->fans.count);
	else
		walker->overflowed = true;
}

static struct step pop(struct walker *walker)
{
	struct step step = pop_heap(walker->walk);

	if (step.fan)
		push_next_sibling(walker, step.fan);
	step.fan = 0;
	return step;
}

static bool surely_in_window(const struct walker *walker, const struct step *step)
{
	return !walker->query->has_window ||
	       (!step->brief && window_covers_box(&walker->sieve->window, step->entry->box));
}

static void push_feature(struct walker *walker, const struct step *step, const struct item *feature,
                         uint8_t provenance)
{
	struct step result = {
		.key = step->key, .item = feature, .kind = STEP_RESULT, .provenance = provenance
	};

	if (!surely_in_window(walker, step) &&
	    !window_meets_shape(&walker->sieve->window, feature_geometry(item_text(feature))))
		return;
	if (walker->query->has_near) {
		double metres = distance_to_shape_m(&walker->sieve->vantage,
		                                    feature_geometry(item_text(feature)));

		if (!isfinite(metres))
			return;
		result.key = (uint64_t)(metres * 1000 + 0.5);
	}
	if (result.key >= walker->query->from.key)
		push(walker, result);
}

/* Queues the entry again under its true distance, so that none is fetched on a rough one. */
static void refine(struct walker *walker, struct step step)
{
	step.key = key_below(
		distance_to_rect_m(&walker->sieve->vantage, box_to_rect(step.entry->box)));
	step.rough = false;
	push(walker, step);
}

static struct item *find(const struct walker *walker, const struct step *step, uint8_t *provenance)
{
	if (!step->entry->id)
		return NULL;
	return walker->source->find(walker->source, step->entry->id, step->level,
	                            step->brief ? NULL : &step->entry->hash, provenance);
}

static void expand(struct walker *walker, const struct step *step, const struct item *item,
                   uint8_t provenance)
{
	struct opening opening = { item, (uint32_t)walker->walk->touched.count - 1,
		                   step->places ? step->places : UINT32_MAX };

	if (item->level && walker->query->has_near)
		fan_out(walker, opening);
	else if (item->level)
		push_children(walker, step, opening);
	else
		push_feature(walker, step, item, provenance);
}

static uint64_t certain_key(const struct walker *walker, const struct step *step)
{
	if (walker->plan->lenient || step->brief || step->key < walker->query->from.key ||
	    walker->query->probe_count || !surely_in_window(walker, step))
		return NEVER;
	return highest_key(walker, step);
}

/* A super entry is refined by asking for its node again. True if a lead does so already. */
static bool lead_to_node(struct walk *walk, struct lead *lead)
{
	const struct sighting *node = &walk->touched.at[lead->parent];

	lead->entry = (struct entry){ lead->entry.box, node->item->id, node->item->hash };
	lead->parent = node->parent;
	lead->place = node->place;
	for (size_t i = walk->missing.count; i--;) {
		struct lead *known = &walk->missing.at[i];

		if (known->entry.id == lead->entry.id) {
			known->entry.box = box_union(known->entry.box, lead->entry.box);
			known->places |= lead->places;
			known->certain = MIN(known->certain, lead->certain);
			return true;
		}
	}
	return false;
}

/* Each of the next three returns false to cut the walk short. */
static bool note_missing(struct walker *walker, const struct step *step)
{
	struct walk *walk = walker->walk;
	struct lead lead = { .entry = *step->entry,
		             .key = step->key,
		             .certain = certain_key(walker, step),
		             .parent = step->parent,
		             .places = step->places,
		             .place = step->place,
		             .level = step->level,
		             .brief = step->brief };
	bool is_listed = !lead.entry.id && lead_to_node(walk, &lead);

	if (!is_listed && walk->missing.count == REMAINDER_MAX_ENTRIES) {
		if (!walker->plan->lenient || walk->results.count)
			return false;
		walk->more_missing = box_union(walk->more_missing, lead.entry.box);
		return true;
	}
	if (!walk->missing.count) {
		walk->proven = walk->results.count;
		walker->taken_before_gap = walker->taken;
	}
	walker->overflowed |= !is_listed && !vector_push(&walk->missing, lead);
	if (lead.certain != NEVER)
		push(walker, (struct step){ .key = lead.certain, .kind = STEP_PHANTOM });
	return true;
}

static bool open_entry(struct walker *walker, const struct step *step)
{
	struct sighting sighting = { .parent = step->parent, .place = step->place };
	struct walk *walk = walker->walk;
	bool serving = walker->plan->serving;

	if (!(serving && step->rough))
		sighting.item = find(walker, step, &sighting.provenance);
	if (!sighting.item && step->rough) {
		refine(walker, *step);
		return true;
	}
	if (!sighting.item)
		return note_missing(walker, step);
	if (serving) {
		if (walk->bytes >= walker->plan->budget_bytes)
			return false;
		walk->bytes += sighting.item->size;
	}
	walker->overflowed |= !vector_push(&walk->touched, sighting);
	expand(walker, step, sighting.item, sighting.provenance);
	return true;
}

static bool take(struct walker *walker, const struct step *step)
{
	struct walk *walk = walker->walk;

	if (step->kind == STEP_RESULT && walker->to_skip && step->key == walker->query->from.key) {
		walker->to_skip--;
	} else if (step->kind == STEP_RESULT) {
		struct result result = { step->item, step->key, step->provenance };

		if (!walker->plan->serving) {
			if (walk->bytes >= walker->plan->budget_bytes)
				return false;
			walk->bytes += step->item->size;
		}
		walker->overflowed |= !vector_push(&walk->results, result);
	}
	if (walk->missing.count && step->kind != STEP_PHANTOM &&
	    walk->marks.count < REMAINDER_MAX_MARKS)
		walker->overflowed |= !vector_push(&walk->marks, step->key);
	walker->taken++;
	return true;
}

/* Looks a little way past a full page, so that a last page can say that it is the last. */
static bool may_have_more(struct walker *walker)
{
	const struct query *query = walker->query;
	bool all_match = !query->has_window && !query->probe_count && query->until == NEVER;

	for (unsigned steps = 0; walker->walk->queue.count; steps++) {
		struct step step = pop(walker);
		const struct item *item;
		uint8_t provenance;

		if (step.kind != STEP_ENTRY || all_match || steps == PEEK_STEPS)
			return true;
		item = find(walker, &step, &provenance);
		if (item)
			expand(walker, &step, item, provenance);
		else if (step.rough)
			refine(walker, step);
		else
			return true;
	}
	return walker->overflowed;
}

static void push_leads(struct walker *walker)
{
	const struct walk_plan *plan = walker->plan;
	struct box extent = BOX_EMPTY;
	bool bounded = true;

	for (size_t i = 0; i < plan->lead_count; i++) {
		extent = box_union(extent, plan->leads[i].entry.box);
		bounded &= !plan->leads[i].brief;
	}
	if (plan->query.has_window && bounded)
		window_narrow(&walker->sieve->window, extent);
	for (size_t i = 0; i < plan->lead_count; i++) {
		const struct lead *lead = &plan->leads[i];

		if (lead->entry.id &&
		    (lead->brief || !sieve_excludes(walker->sieve, lead->entry.box)))
			push(walker, (struct step){ .key = lead->key,
			                            .entry = &lead->entry,
			                            .parent = lead->parent,
			                            .places = lead->level ? lead->places : 0,
			                            .level = lead->level,
			                            .place = lead->place,
			                            .brief = lead->brief,
			                            .rough = plan->query.has_near && !lead->brief &&
			                                     !plan->serving });
	}
	for (size_t i = 0; i < plan->mark_count; i++)
		push(walker, (struct step){ .key = plan->marks[i], .kind = STEP_MARK });
}

static enum walk_end traverse(struct walker *walker)
{
	struct walk *walk = walker->walk;

	while (!walker->overflowed) {
		struct step step;

		if (!walk->queue.count)
			return WALK_EXHAUSTED;
		if (walker->taken >= walker->wanted || walk->results.count >= walker->query->limit)
			return WALK_LIMIT;
		step = pop(walker);
		walker->last_key = MAX(walker->last_key, step.key);
		if (!(step.kind == STEP_ENTRY ? open_entry(walker, &step) : take(walker, &step)))
			return WALK_CUT;
	}
	return WALK_OVERFLOW;
}

void walk_run(struct walk *walk, const struct walk_plan *plan, struct tree_source *source)
{
	const struct query *query = &plan->query;
	struct sieve sieve;
	struct walker walker = { .walk = walk,
		                 .sieve = &sieve,
		                 .plan = plan,
		                 .query = query,
		                 .source = source,
		                 .wanted = (uint64_t)query->limit + query->from.skip,
		                 .to_skip = query->from.skip };

	walk->results.count = walk->touched.count = walk->missing.count = 0;
	walk->marks.count = walk->queue.count = walk->fans.count = walk->bytes = 0;
	walk->more_missing = BOX_EMPTY;
	sieve_init(&sieve, query);
	push_leads(&walker);
	walk->end = traverse(&walker);
	walk->bound = walk->end == WALK_EXHAUSTED ? query->until : walker.last_key;
	walk->more = walk->end == WALK_CUT ||
	             (walk->end == WALK_LIMIT && (plan->serving || may_have_more(&walker)));
	if (!walk->missing.count) {
		walk->proven = walk->results.count;
		return;
	}
	/* Which ties to skip is only known once all are here, so the remainder asks for them too.
	 */
	walk->remainder = *query;
	walk->remainder.from.skip = 0;
	walk->remainder.limit = (uint32_t)MIN(walker.wanted - walker.taken_before_gap, UINT32_MAX);
	walk->remainder.until = walk->bound;
}

void walk_free(struct walk *walk)
{
	vector_free(&walk->results);
	vector_free(&walk->touched);
	vector_free(&walk->missing);
	vector_free(&walk->marks);
	vector_free(&walk->queue);
	vector_free(&walk->fans);
}

struct lead lead_of_root(const struct entry *root, unsigned level)
{
	return (struct lead){ .entry = *root, .certain = NEVER, .level = (uint8_t)level };
}

struct position walk_position(const struct result *results, const struct query *query, size_t count)
{
	struct position position;

	if (!count)
		return query->from;
	position = (struct position){ results[count - 1].key, 0 };
	if (!query->has_near)
		return (struct position){ position.key + 1, 0 };
	while (count && results[--count].key == position.key)
		position.skip++;
	if (position.key == query->from.key)
		position.skip += query->from.skip;
	return position;
}
