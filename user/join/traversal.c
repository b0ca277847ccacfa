#include "join/traversal.h"

#include "geo/outline.h"
#include "geo/sphere.h"
#include "geo/window.h"
#include "search/overlay.h"
#include "tree/feature.h"

enum {
	LEAST_BLOCK = 16,
	MOST_BLOCK = 512,
	/* Work is in tests of two rectangles, which is about what a byte of text costs too. */
	TURN_WORK = 1 << 20,
	PAIR_MAX_WORK = 32 * TURN_WORK,
	MAX_WORK = 512 * TURN_WORK,
};

struct partner {
	struct result result;
	struct outline outline;
	struct buffer key;
	struct box reach; /* around its probes */
};

struct traversal {
	struct searches *searches;
	struct traversal_request request;
	struct traversal_report report;
	struct side *outer, *inner;
	struct box inner_extent;
	struct search *search;
	enum traversal_step trouble; /* TRAVERSAL_PAIR if there is none */
	int64_t work, pause_at;
	uint64_t taken, examined; /* pairs; and features of the side that is being read */

	/* The last answer, whose features are retained */
	VECTOR(struct result) batch;
	size_t batch_at;
	uint64_t next_key;
	bool has_more;

	VECTOR(struct partner) block;
	VECTOR(struct box) probes;
	size_t block_bytes;
	bool is_pairing; /* the block is whole, and the batch is of the inner layer */

	struct outline outline; /* of the inner feature in hand */
	struct box box;
	size_t partner_at;
};

static double area_m2(struct rect rect)
{
	return rect_is_empty(rect)
	               ? 0
	               : EARTH_RADIUS_M * EARTH_RADIUS_M * (rect.east - rect.west) * DEGREE *
	                         (sin(rect.north * DEGREE) - sin(rect.south * DEGREE));
}

static double share_in_window(struct rect extent, struct rect bbox)
{
	double inside_m2 = 0;
	struct window window;

	window_init(&window, bbox);
	for (const struct rect *part = window.parts; part < window.parts + window.count; part++)
		inside_m2 += area_m2((struct rect){
			MAX(part->west, extent.west), MAX(part->south, extent.south),
			MIN(part->east, extent.east), MIN(part->north, extent.north) });
	return inside_m2 / (area_m2(extent) + 1);
}

double traversal_estimate(const struct side *sides, const struct catalog *catalog, double within_m)
{
	const struct description *left = &side_version(&sides[LEFT], catalog)->description;
	const struct description *right = &side_version(&sides[RIGHT], catalog)->description;
	double spread_m2 = area_m2(rect_union(left->extent, right->extent)) + 1;

	return (double)left->count * (double)right->count *
	       (sides[LEFT].has_window ? share_in_window(left->extent, sides[LEFT].window) : 1) *
	       fmin(M_PI * within_m * within_m / spread_m2, 1);
}

static struct box extent_of(const struct side *side, const struct version *version,
                            struct searches *searches)
{
	struct overlay *overlay = searches_overlay(searches);
	struct rect extent;
	uint64_t count;

	if (!side->shows_pending || !overlay_over(overlay, version))
		return version->head.root.box;
	overlay_describe(overlay, version, &count, &extent);
	return box_union(version->head.root.box, box_around(extent));
}

/* All of the outer layer is read, and of the inner only what is near it, so the smaller leads. */
struct traversal *traversal_new(struct searches *searches, const struct traversal_request *request)
{
	const struct version *versions[] = {
		side_version(&request->sides[LEFT], searches_catalog(searches)),
		side_version(&request->sides[RIGHT], searches_catalog(searches))
	};
	struct traversal *traversal =
		versions[LEFT] && versions[RIGHT] ? malloc(sizeof(*traversal)) : NULL;
	struct pair_position from = request->from;
	unsigned outer;

	if (!traversal)
		return NULL;
	outer = !request->sides[LEFT].has_window &&
	        versions[RIGHT]->description.count < versions[LEFT]->description.count;
	from.block_size = from.block_size ? from.block_size : request->limit;
	from.block_size = CLAMP(from.block_size, LEAST_BLOCK, MOST_BLOCK);
	*traversal =
		(struct traversal){ searches,
		                    *request,
		                    { .next = from, .outer = outer },
		                    &request->sides[outer],
		                    &request->sides[!outer],
		                    extent_of(&request->sides[!outer], versions[!outer], searches),
		                    .pause_at = TURN_WORK,
		                    .next_key = from.block_key,
		                    .has_more = true };
	return traversal;
}

static void release(const struct result *result)
{
	item_release((struct item *)result->item);
}

static void drop_batch(struct traversal *traversal)
{
	vector_for_each(result, &traversal->batch)
		release(result);
	traversal->batch.count = traversal->batch_at = traversal->partner_at = 0;
}

static void partner_free(struct partner *partner)
{
	release(&partner->result);
	outline_free(&partner->outline);
	buffer_free(&partner->key);
}

static void drop_block(struct traversal *traversal)
{
	vector_for_each(partner, &traversal->block)
		partner_free(partner);
	traversal->block.count = traversal->probes.count = traversal->block_bytes = 0;
}

void traversal_free(struct traversal *traversal, uint64_t now_us)
{
	if (!traversal)
		return;
	if (traversal->search)
		search_cancel(traversal->search, now_us);
	drop_batch(traversal);
	drop_block(traversal);
	vector_free(&traversal->batch);
	vector_free(&traversal->block);
	vector_free(&traversal->probes);
	vector_free(&traversal->report.missing);
	outline_free(&traversal->outline);
	free(traversal);
}

const struct traversal_report *traversal_report(const struct traversal *traversal)
{
	return &traversal->report;
}

static void take_answer(struct traversal *traversal, const struct answer *answer)
{
	struct traversal_report *report = &traversal->report;
	bool kept = answer->state != ANSWER_BUSY;

	report->byte_hops += answer->byte_hops;
	report->incomplete |= answer->state == ANSWER_INCOMPLETE;
	for (size_t i = 0;
	     i < answer->missing_count && report->missing.count < REMAINDER_MAX_ENTRIES; i++)
		kept &= vector_push(&report->missing, answer->missing[i]);
	for (size_t i = 0; kept && i < answer->count; i++) {
		struct result result = answer->results[i];

		result.item = item_hold(result.item);
		kept = result.item && vector_push(&traversal->batch, result);
		if (!kept)
			release(&result);
	}
	traversal->has_more = answer->more;
	traversal->next_key = answer->next.key;
	if (answer->state == ANSWER_TOO_LARGE)
		traversal->trouble = TRAVERSAL_TOO_LARGE;
	else if (!kept)
		traversal->trouble = TRAVERSAL_BUSY;
}

static void on_answer(void *context, const struct answer *answer, uint64_t now_us)
{
	struct traversal *traversal = context;

	traversal->search = NULL;
	take_answer(traversal, answer);
	traversal->request.on_ready(traversal->request.context, now_us);
}

/* Asks for what is still wanted; and if that has been too little so far, for as much again. */
static void read_on(struct traversal *traversal, uint64_t now_us)
{
	const struct side *side = traversal->is_pairing ? traversal->inner : traversal->outer;
	struct search_request request = { side_version(side, searches_catalog(traversal->searches)),
		                          { .from.key = traversal->next_key, .until = NEVER },
		                          .on_answer = on_answer,
		                          .context = traversal,
		                          .shows_pending = side->shows_pending };
	uint64_t block_size = traversal->report.next.block_size;
	uint64_t wanted = block_size - MIN(traversal->block.count, block_size - 1);
	const struct answer *answer;

	if (traversal->is_pairing) {
		request.query.probes = traversal->probes.at;
		request.query.probe_count = (uint32_t)traversal->probes.count;
		wanted = traversal->request.limit -
		         MIN(traversal->taken, traversal->request.limit - 1);
	} else {
		request.query.has_window = true;
		request.query.window =
			side->has_window ? side->window : (struct rect){ -180, -91, 180, 91 };
	}
	request.query.limit = (uint32_t)MIN(MAX(wanted, traversal->examined), BATCH_MAX_FEATURES);
	drop_batch(traversal);
	traversal->work += TURN_WORK / 64;
	if (!request.version) {
		traversal->trouble = TRAVERSAL_GONE;
		return;
	}
	answer = search_start(traversal->searches, &request, &traversal->search, now_us);
	if (answer)
		take_answer(traversal, answer);
}

/* Whether the feature can have partners. Its key is left in the side. */
static bool examine(struct traversal *traversal, struct side *side, const struct result *result,
                    struct outline *outline)
{
	struct bytes text = item_text(result->item);

	traversal->examined++;
	traversal->work += (int64_t)text.size / 4;
	return result->mark != RESULT_HIDDEN && side_selects(side, text) &&
	       (!side->keys.count || side_take(side, text).size) &&
	       outline_read(outline, feature_geometry(text));
}

static void add_partner(struct traversal *traversal, const struct result *result)
{
	struct partner partner = { *result, .reach = BOX_EMPTY };
	struct window window = { 0 };
	bool kept = true;

	item_retain((struct item *)result->item);
	if (examine(traversal, traversal->outer, result, &partner.outline)) {
		window_init(&window, rect_grown(outline_bounds(&partner.outline),
		                                traversal->request.within_m + 0.01));
		window_narrow(&window, traversal->inner_extent);
		if (traversal->outer->keys.count)
			put_bytes(&partner.key, buffer_bytes(&traversal->outer->key));
	}
	for (unsigned i = 0; i < window.count; i++) {
		kept &= vector_push(&traversal->probes, window.boxes[i]);
		partner.reach = box_union(partner.reach, window.boxes[i]);
	}
	if (!window.count) {
		partner_free(&partner);
	} else if (kept && !partner.key.failed && vector_push(&traversal->block, partner)) {
		traversal->block_bytes += result->item->size;
	} else {
		partner_free(&partner);
		traversal->trouble = TRAVERSAL_BUSY;
	}
}

static void turn_to(struct traversal *traversal, bool is_pairing, uint64_t key)
{
	drop_batch(traversal);
	traversal->is_pairing = is_pairing;
	traversal->next_key = key;
	traversal->has_more = key != NEVER && (!is_pairing || traversal->block.count);
	traversal->examined = 0;
}

/* `next_key` is NEVER after the last block. */
static void end_block(struct traversal *traversal, uint64_t next_key)
{
	traversal->report.next.block_end = next_key;
	turn_to(traversal, true, traversal->report.next.inner_key);
}

/* A block that a cursor has begun ends where it did, unless edits have made it far too large. */
static bool is_block_full(const struct traversal *traversal, uint64_t next_key)
{
	const struct pair_position *next = &traversal->report.next;

	if (traversal->probes.count + WINDOW_MAX_PARTS > JOIN_MAX_PROBES)
		return true;
	if (next->block_end)
		return next_key == next->block_end || traversal->block_bytes >= 2 * BATCH_MAX_BYTES;
	return traversal->block.count >= next->block_size ||
	       traversal->block_bytes >= BATCH_MAX_BYTES;
}

static void fill_block(struct traversal *traversal)
{
	const struct result *result = &traversal->batch.at[traversal->batch_at++];
	bool is_last = traversal->batch_at == traversal->batch.count && !traversal->has_more;
	uint64_t end = traversal->report.next.block_end;

	if (end && result->key >= end) {
		end_block(traversal, end);
		return;
	}
	add_partner(traversal, result);
	if (is_block_full(traversal, result->key + 1))
		end_block(traversal, is_last ? NEVER : result->key + 1);
}

static bool is_pair(struct traversal *traversal, const struct partner *partner,
                    const struct result *inner)
{
	const struct pair_position *next = &traversal->report.next;
	int64_t allowed = PAIR_MAX_WORK;
	bool is_near;

	traversal->work++;
	if (!box_meets(partner->reach, traversal->box) ||
	    (inner->key == next->inner_key && partner->result.key < next->outer_key) ||
	    (traversal->inner->layer == traversal->outer->layer &&
	     partner->result.item->id == inner->item->id &&
	     (inner->mark != RESULT_PENDING || partner->result.key == inner->key)) ||
	    (partner->key.size &&
	     !bytes_equal(buffer_bytes(&partner->key), buffer_bytes(&traversal->inner->key))))
		return false;
	is_near = outlines_within(&partner->outline, &traversal->outline,
	                          traversal->request.within_m, &allowed);
	traversal->work += PAIR_MAX_WORK - allowed;
	if (allowed < 0)
		traversal->trouble = TRAVERSAL_TOO_LARGE;
	return is_near && allowed >= 0;
}

/* Tries the inner feature in hand against one partner. */
static bool try_pair(struct traversal *traversal)
{
	const struct result *inner = &traversal->batch.at[traversal->batch_at];
	const struct partner *partner = &traversal->block.at[traversal->partner_at];
	struct traversal_report *report = &traversal->report;
	bool found;

	if (!traversal->partner_at) {
		if (!examine(traversal, traversal->inner, inner, &traversal->outline)) {
			traversal->batch_at++;
			return false;
		}
		traversal->box = box_around(outline_bounds(&traversal->outline));
	}
	found = is_pair(traversal, partner, inner);
	if (found) {
		report->pair[report->outer] = partner->result;
		report->pair[!report->outer] = *inner;
		report->next.inner_key = inner->key;
		report->next.outer_key = partner->result.key + 1;
		traversal->taken++;
	}
	traversal->partner_at = (traversal->partner_at + 1) % traversal->block.count;
	traversal->batch_at += !traversal->partner_at;
	return found;
}

static void next_block(struct traversal *traversal)
{
	struct pair_position *next = &traversal->report.next;

	if (next->block_end == NEVER) {
		traversal->trouble = TRAVERSAL_ENDED;
		return;
	}
	*next = (struct pair_position){ MIN(2 * next->block_size, MOST_BLOCK), next->block_end };
	drop_block(traversal);
	turn_to(traversal, false, next->block_key);
}

enum traversal_step traversal_step(struct traversal *traversal, uint64_t now_us)
{
	while (!traversal->trouble && !traversal->search) {
		bool has_batch = traversal->batch_at < traversal->batch.count;

		if (traversal->work >= traversal->pause_at) {
			traversal->pause_at = traversal->work + TURN_WORK;
			return traversal->work > MAX_WORK ? TRAVERSAL_TOO_LARGE : TRAVERSAL_PAUSES;
		}
		if (has_batch && traversal->is_pairing) {
			if (try_pair(traversal))
				return TRAVERSAL_PAIR;
		} else if (has_batch) {
			fill_block(traversal);
		} else if (traversal->has_more) {
			read_on(traversal, now_us);
		} else if (traversal->is_pairing) {
			next_block(traversal);
		} else {
			end_block(traversal, NEVER);
		}
	}
	return traversal->search ? TRAVERSAL_WAITS : traversal->trouble;
}
