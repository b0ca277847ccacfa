#include "tree/walk.h"

#include "tree/pruning.h"
#include "tree/ranking.h"
#include "tree/sieve.h"
#include "tree/steps.h"

enum {
	PEEK_STEPS = 64,
	/* How many of a node's nearest child nodes a nearest query is likely to open */
	LIKELY_NODES = 2,
};

/* A node that is being opened. */
struct opening {
	const struct item *node;
	uint32_t touched; /* its index there */
	uint32_t asked;   /* the places that count */
};

/* Most children of a node are too far ever to be opened, so a nearest query queues one at a time.
 */
struct fan {
	struct opening opening;
	unsigned taken, count;
	struct ranking ranking;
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

static inline void push(struct walker *walker, struct step step)
{
	if (step.key <= walker->query->until && !steps_push(&walker->walk->queue, &step))
		walker->overflowed = true;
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

static inline struct step part_step(struct opening opening, unsigned index, unsigned place,
                                    uint64_t key)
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
		              .place = (uint8_t)place,
		              .part = (index + 1) & 63 };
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
static inline bool is_passed(const struct walker *walker, const struct step *step)
{
	return step->key < walker->query->from.key &&
	       highest_key(walker, step) < walker->query->from.key;
}

/* A super entry has no id and may stand for anything, so it stays. */
static uint32_t without_older(uint32_t parts, const struct item *node, uint32_t newer_than)
{
	for_each_bit(index, parts)
		if (node->content[index].id && node->content[index].id <= newer_than)
			parts &= ~BIT(index);
	return parts;
}

static void expect(const struct walker *walker, const struct item *node, uint32_t parts)
{
	if (walker->source->expect && parts)
		walker->source->expect(walker->source, node, parts);
}

/* The last goes first, so that they stack up in order. */
static void push_children(struct walker *walker, const struct step *above, struct opening opening)
{
	const struct item *node = opening.node;
	uint64_t node_key = above->key & ~low_bits(node->level);
	uint32_t parts;

	if (walker->query->probe_count)
		sieve_pair(walker->sieve, above->brief ? NULL : &above->entry->box);
	parts = sieve_parts(walker->sieve, node);
	if (walker->query->newer_than)
		parts = without_older(parts, node, walker->query->newer_than);
	if (node->level <= 2 && (walker->query->has_window || node->level == 1))
		expect(walker, node, parts);
	while (parts) {
		unsigned index = 31U - (unsigned)__builtin_clz(parts),
			 place = place_of_part(node, index);
		struct step step =
			part_step(opening, index, place, path_key(node_key, node->level, place));

		parts ^= BIT(index);
		if (is_asked(opening, place) && !is_passed(walker, &step))
			push(walker, step);
	}
}

static void push_next_sibling(struct walker *walker, uint32_t number)
{
	struct fan *fan = &walker->walk->fans.at[number - 1];

	while (fan->taken < fan->count) {
		int32_t rank = fan->ranking.ranks[fan->taken++];
		unsigned place = place_of_part(fan->opening.node, rank_index(rank));
		struct step step = part_step(fan->opening, rank_index(rank), place,
		                             key_below(rank_metres(rank)));

		if (is_asked(fan->opening, place) &&
		    !sieve_excludes(walker->sieve, step.entry->box) && !is_passed(walker, &step)) {
			step.rough = true;
			step.fan = number;
			push(walker, step);
			return;
		}
	}
}

static void fan_out(struct walker *walker, struct opening opening)
{
	const struct item *node = opening.node;
	uint64_t likely = node->level > 1 ? LIKELY_NODES
	                                  : walker->wanted - MIN(walker->wanted, walker->taken);
	struct walk *walk = walker->walk;
	uint32_t parts = 0;
	struct fan *fan;

	if (!vector_push(&walk->fans,
	                 (struct fan){ opening, 0, node->size / sizeof(struct entry) })) {
		walker->overflowed = true;
		return;
	}
	fan = &walk->fans.at[walk->fans.count - 1];
	rank_parts(&fan->ranking, node, &walker->sieve->vantage);
	for (size_t i = 0; node->level <= 2 && i < MIN(likely, fan->count); i++)
		parts |= BIT(rank_index(fan->ranking.ranks[i]));
	expect(walker, node, parts);
	push_next_sibling(walker, (uint32_t)walk->fans.count);
}

static inline void pop(struct walker *walker, struct step *step)
{
	steps_pop(&walker->walk->queue, step);
	if (step->fan)
		push_next_sibling(walker, step->fan);
}

static bool surely_in_window(const struct walker *walker, const struct step *step)
{
	return !walker->query->has_window ||
	       (!step->brief && window_covers_box(&walker->sieve->window, step->entry->box));
}

/* Makes a result of the feature, and returns whether the query wants it. */
static inline bool judge(const struct walker *walker, const struct step *step,
                         const struct item *feature, uint8_t provenance, struct step *result)
{
	*result = (struct step){
		.key = step->key, .item = feature, .kind = STEP_RESULT, .provenance = provenance
	};
	if (!surely_in_window(walker, step) &&
	    !window_meets_shape(&walker->sieve->window, feature_geometry(item_text(feature))))
		return false;
	if (walker->query->has_near) {
		double metres = distance_to_shape_m(&walker->sieve->vantage,
		                                    feature_geometry(item_text(feature)));

		if (!isfinite(metres))
			return false;
		result->key = (uint64_t)(metres * 1000 + 0.5);
	}
	return result->key >= walker->query->from.key;
}

/* Queues the entry again under its true distance, so that none is fetched on a rough one. */
static void refine(struct walker *walker, struct step step)
{
	step.key = key_below(
		distance_to_rect_m(&walker->sieve->vantage, box_to_rect(step.entry->box)));
	step.rough = false;
	step.fan = 0;
	push(walker, step);
}

static inline struct item *find(const struct walker *walker, const struct step *step,
                                uint8_t *provenance)
{
	if (!step->entry->id)
		return NULL;
	if (!step->level && walker->source->find_feature) {
		struct wanted_feature wanted = { .place = step->place,
			                         .entry = step->entry,
			                         .brief = step->brief,
			                         .scratch = &walker->walk->scratch };

		if (step->part)
			wanted.leaf =
				container_of(step->entry - (step->part - 1), struct item, content);
		return walker->source->find_feature(walker->source, &wanted, provenance);
	}
	return walker->source->find(walker->source, step->entry->id, step->level,
	                            step->brief ? NULL : &step->entry->hash, provenance);
}

static void expand(struct walker *walker, const struct step *step, const struct item *item,
                   uint8_t provenance)
{
	struct opening opening = { item, (uint32_t)walker->walk->touched.count - 1,
		                   step->places ? step->places : UINT32_MAX };
	struct step result;

	if (item->level && walker->query->pruning)
		opening.asked &= pruning_places(walker->query->pruning, item->id);
	if (item->level && walker->query->has_near)
		fan_out(walker, opening);
	else if (item->level)
		push_children(walker, step, opening);
	else if (judge(walker, step, item, provenance, &result))
		push(walker, result);
}

static uint64_t certain_key(const struct walker *walker, const struct step *step)
{
	if (walker->plan->lenient || step->brief || step->key < walker->query->from.key ||
	    walker->query->probe_count || walker->query->newer_than || walker->query->pruning ||
	    !surely_in_window(walker, step))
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

static inline bool take(struct walker *walker, const struct step *step)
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

/* Whether a result would leave the queue next, so that it need not go through it. */
static inline bool is_next(const struct walker *walker, const struct step *result)
{
	const struct steps *queue = &walker->walk->queue;

	/* In the order of paths, a feature keeps the key of its entry, which was the lowest. */
	if (!walker->query->has_near)
		return true;
	return result->key <= walker->query->until &&
	       (!queue->stack.count || result->key < queue->stack.at[queue->stack.count - 1].key) &&
	       (!queue->heap.count || result->key < queue->heap.at[0].key);
}

static bool open_entry(struct walker *walker, const struct step *step)
{
	struct sighting sighting = { .parent = step->parent, .place = step->place };
	struct walk *walk = walker->walk;
	bool serving = walker->plan->serving;
	struct step result;

	if (!(serving && step->rough))
		sighting.item = find(walker, step, &sighting.provenance);
	if (!sighting.item) {
		walker->overflowed |= walk->scratch.failed;
		if (!step->rough)
			return note_missing(walker, step);
		refine(walker, *step);
		return true;
	}
	if (walker->plan->gaps_only && !step->level) {
		scratch_clear(&walk->scratch);
		return true;
	}
	if (serving) {
		if (walk->bytes >= walker->plan->budget_bytes)
			return false;
		walk->bytes += sighting.item->size;
	}
	walker->overflowed |= !vector_push(&walk->touched, sighting);
	if (step->level) {
		expand(walker, step, sighting.item, sighting.provenance);
	} else if (judge(walker, step, sighting.item, sighting.provenance, &result)) {
		if (is_next(walker, &result)) {
			walker->last_key = MAX(walker->last_key, result.key);
			return take(walker, &result);
		}
		push(walker, result);
	}
	return true;
}

/* Looks a little way past a full page, so that a last page can say that it is the last. */
static bool may_have_more(struct walker *walker)
{
	const struct query *query = walker->query;
	bool all_match = !query->has_window && !query->probe_count && !query->newer_than &&
	                 query->until == NEVER;

	for (unsigned steps = 0; steps_count(&walker->walk->queue); steps++) {
		const struct item *item;
		uint8_t provenance;
		struct step step;

		pop(walker, &step);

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

		if (lead->level && plan->query.pruning &&
		    !pruning_places(plan->query.pruning, lead->entry.id))
			continue;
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

		if (!steps_count(&walk->queue))
			return WALK_EXHAUSTED;
		if (walker->taken >= walker->wanted || walk->results.count >= walker->query->limit)
			return WALK_LIMIT;
		pop(walker, &step);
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
	walk->marks.count = walk->fans.count = walk->bytes = 0;
	walk->queue.stack.count = walk->queue.heap.count = 0;
	walk->more_missing = BOX_EMPTY;
	scratch_clear(&walk->scratch);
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
	vector_free(&walk->queue.stack);
	vector_free(&walk->queue.heap);
	vector_free(&walk->fans);
	scratch_free(&walk->scratch);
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
