#include "select/scan.h"

#include "tree/feature.h"
#include "tree/walk.h"

enum {
	MAX_MATCHES = 32768, /* only ties can make so many */
	MAX_PENDING = MIB,
	/* Beyond this, a node shares its parent's list of boxes rather than have a shorter one. */
	MAX_BOXES = 512 * KIB,
	FEW_BOXES = 16,
	NO_PARENT = INT32_MAX,
};

enum pending_kind {
	PENDING_NODE,
	PENDING_FEATURE,
	PENDING_MATCH, /* of a nearest query, waiting for its turn under its true distance */
};

struct pending {
	uint64_t key; /* nothing below it has a lower one */
	struct box box;
	uint32_t id;
	uint32_t parent; /* in `opened` */
	uint8_t place, kind;
};

struct opened {
	uint32_t id, parent;
	uint32_t first_box, box_count;
	uint8_t place, level;
};

static void push(struct scan *scan, struct pending pending)
{
	size_t at = scan->heap.count;

	if (pending.key > scan->terms->question.query.until)
		return;
	if (at == MAX_PENDING || !vector_push(&scan->heap, pending)) {
		scan->failed = true;
		return;
	}
	for (; at && pending.key < scan->heap.at[(at - 1) / 2].key; at = (at - 1) / 2)
		scan->heap.at[at] = scan->heap.at[(at - 1) / 2];
	scan->heap.at[at] = pending;
}

static struct pending pop(struct scan *scan)
{
	struct pending *heap = scan->heap.at, first = heap[0];
	size_t count = --scan->heap.count, at = 0;

	for (size_t child = 1; child < count; at = child, child = 2 * at + 1) {
		child += child + 1 < count && heap[child + 1].key < heap[child].key;
		if (heap[child].key >= heap[count].key)
			break;
		heap[at] = heap[child];
	}
	heap[at] = heap[count];
	return first;
}

static struct bytes load(struct scan *scan, uint32_t id)
{
	struct bytes body = scan->terms->source->load(scan->terms->source, id);

	scan->work += WORK_OF_LOAD + body.size / 16;
	scan->failed |= !body.size;
	return body;
}

static bool box_holds(struct box outer, struct box inner)
{
	return (outer.west <= inner.west) & (outer.south <= inner.south) &
	       (outer.east >= inner.east) & (outer.north >= inner.north);
}

/* Whether a node is sure to have nothing to read. It looks only at a short list of boxes. */
static bool is_barren(const struct scan *scan, const struct opened *listed, uint32_t id,
                      struct box box)
{
	/* A node is made after all that is below it, so an old one has no new feature. */
	if (scan->has_unplaced || id > scan->covered || listed->box_count > FEW_BOXES)
		return false;
	for (uint32_t i = 0; i < listed->box_count; i++)
		if (box_holds(box, scan->boxes.at[listed->first_box + i]))
			return false;
	return true;
}

/* Cuts a node's list of candidates' boxes, at first its parent's, to those within its own box. */
static void narrow(struct scan *scan, struct opened *node, struct box box)
{
	size_t start = scan->boxes.count, end = (size_t)node->first_box + node->box_count;

	scan->work += node->box_count / 16;
	for (size_t i = node->first_box; i < end; i++) {
		struct box inner = scan->boxes.at[i];

		if (!box_holds(box, inner))
			continue;
		/* A leaf finds its candidates by id, so it is enough that it may have one. */
		if (node->level == 1 || start > MAX_BOXES)
			return;
		scan->failed |= !vector_push(&scan->boxes, inner);
	}
	node->first_box = (uint32_t)start;
	node->box_count = (uint32_t)(scan->boxes.count - start);
}

/* Sets a child's key, and returns whether anything below it can have a key from `from` on. */
static bool place_child(const struct scan *scan, struct pending *child, unsigned parent_level)
{
	const struct query *query = &scan->terms->question.query;
	const struct vantage *vantage = &scan->terms->sieve.vantage;
	struct rect rect = box_to_rect(child->box);
	double floor_mm;

	if (!query->has_near) {
		child->key = path_key(child->key, parent_level, child->place);
		return (child->key | ((UINT64_C(1) << 5 * (parent_level - 1)) - 1)) >=
		       query->from.key;
	}
	/* Bounds give way by millimetres, which is far more than any error of rounding. */
	floor_mm = 1000 * (parent_level > 1 ? distance_to_rect_m(vantage, rect)
	                                    : distance_floor_m(vantage, rect));
	child->key = MAX(child->key, floor_mm > 2 ? (uint64_t)floor_mm - 1 : 0);
	return child->key >= query->from.key ||
	       1000 * distance_across_rect_m(vantage, rect) + 4 >= (double)query->from.key;
}

static void open_node(struct scan *scan, const struct pending *pending)
{
	struct opened opened = { .id = pending->id,
		                 .parent = pending->parent,
		                 .box_count = (uint32_t)scan->boxes.count,
		                 .place = pending->place,
		                 .level = scan->terms->root_level };
	struct node node;

	if (pending->parent != NO_PARENT) {
		const struct opened *parent = &scan->opened.at[pending->parent];

		opened.first_box = parent->first_box;
		opened.box_count = parent->box_count;
		opened.level = (uint8_t)(parent->level - 1);
		narrow(scan, &opened, pending->box);
	}
	if (is_barren(scan, &opened, pending->id, pending->box))
		return;
	if (!node_decode(&node, load(scan, pending->id)) || node.level != opened.level ||
	    !vector_push(&scan->opened, opened)) {
		scan->failed = true;
		return;
	}
	for (uint8_t place = 0; place < node.count; place++) {
		const struct entry *entry = &node.entries[place];
		struct pending child = { .key = pending->key,
			                 .box = entry->box,
			                 .id = entry->id,
			                 .parent = (uint32_t)scan->opened.count - 1,
			                 .place = place,
			                 .kind = node.level > 1 ? PENDING_NODE : PENDING_FEATURE };

		if ((node.level > 1 ? !is_barren(scan, &opened, entry->id, entry->box)
		                    : scan_may_read(scan, entry->id)) &&
		    !scan_terms_exclude(scan->terms, entry->box) &&
		    place_child(scan, &child, node.level))
			push(scan, child);
	}
}

static struct match *add_match(struct scan *scan, const struct pending *feature)
{
	struct match match = { feature->key };
	uint8_t place = feature->place;

	for (uint32_t at = feature->parent; at != NO_PARENT; at = scan->opened.at[at].parent) {
		const struct opened *node = &scan->opened.at[at];

		match.nodes[node->level - 1] = node->id;
		match.places[node->level - 1] = place;
		place = node->place;
	}
	scan->failed |= !vector_push(&scan->matches, match);
	return scan->failed ? NULL : &scan->matches.at[scan->matches.count - 1];
}

static void take_in_order(struct scan *scan, const struct pending *feature)
{
	if (add_match(scan, feature) && scan->matches.count == scan->terms->question.query.limit)
		scan->until = feature->key;
}

static int compare_sort_keys(const void *one, const void *other)
{
	return bytes_compare(buffer_bytes(&((const struct match *)one)->sort_key),
	                     buffer_bytes(&((const struct match *)other)->sort_key));
}

static void trim(struct scan *scan)
{
	uint32_t limit = scan->terms->question.query.limit;

	if (scan->matches.count < limit)
		return;
	qsort(scan->matches.at, scan->matches.count, sizeof(struct match), compare_sort_keys);
	while (scan->matches.count > limit)
		buffer_free(&scan->matches.at[--scan->matches.count].sort_key);
	scan->is_trimmed = true;
}

static bool was_full_by(const struct scan *scan, struct bytes sort_key)
{
	size_t last = scan->terms->question.query.limit - 1;

	return scan->is_trimmed &&
	       bytes_compare(buffer_bytes(&scan->matches.at[last].sort_key), sort_key) <= 0;
}

bool scan_is_full_by(struct scan *scan, struct bytes sort_key)
{
	trim(scan);
	return was_full_by(scan, sort_key);
}

static void take_sorted(struct scan *scan, const struct pending *feature, struct bytes text)
{
	const struct question *question = &scan->terms->question;
	struct match *match;
	struct bytes key;

	buffer_clear(&scan->sort_key);
	sorting_put_key(scan->terms->sorting, text, &scan->sort_key);
	scan->failed |= scan->sort_key.failed;
	key = buffer_bytes(&scan->sort_key);
	if (bytes_compare(key, question->after) <= 0 || was_full_by(scan, key))
		return;
	match = add_match(scan, feature);
	if (!match)
		return;
	put_bytes(&match->sort_key, key);
	scan->failed |= match->sort_key.failed;
	if (scan->matches.count >= 2 * (size_t)question->query.limit)
		trim(scan);
}

static bool is_wanted(const struct scan_terms *terms, struct bytes text, struct box box)
{
	const struct window *window = &terms->sieve.window;

	if (terms->question.name.size &&
	    !feature_id_matches(feature_id(text), terms->question.name))
		return false;
	if (terms->filter && !filter_matches(terms->filter, text))
		return false;
	return !terms->question.query.has_window || window_covers_box(window, box) ||
	       window_meets_shape(window, feature_geometry(text));
}

static void test_feature(struct scan *scan, struct pending feature)
{
	const struct scan_terms *terms = scan->terms;
	struct bytes text = load(scan, feature.id);
	double metres;

	scan->tested++;
	scan->work += terms->filter_cost / 2;
	if (scan->failed || !is_wanted(terms, text, feature.box))
		return;
	if (terms->sorting) {
		take_sorted(scan, &feature, text);
	} else if (!terms->question.query.has_near) {
		take_in_order(scan, &feature);
	} else {
		metres = distance_to_shape_m(&terms->sieve.vantage, feature_geometry(text));
		if (!isfinite(metres))
			return;
		feature.key = (uint64_t)(metres * 1000 + 0.5);
		feature.kind = PENDING_MATCH;
		if (feature.key >= terms->question.query.from.key)
			push(scan, feature);
	}
}

void scan_begin(struct scan *scan, const struct candidates *candidates, uint32_t covered)
{
	const struct entry *root = &scan->terms->root;

	scan->heap.count = scan->opened.count = scan->boxes.count = 0;
	scan->until = scan->terms->question.query.until;
	scan->covered = covered;
	scan->has_unplaced = false;
	table_free(&scan->candidate_ids);
	vector_for_each(candidate, candidates) {
		scan->failed |= !table_put(&scan->candidate_ids, candidate->id, scan);
		if (box_is_empty(candidate->box))
			scan->has_unplaced = true;
		else
			scan->failed |= !vector_push(&scan->boxes, candidate->box);
	}
	if (root->id)
		push(scan, (struct pending){ 0, root->box, root->id, NO_PARENT });
}

static bool has_ended(const struct scan *scan)
{
	return scan->failed || !scan->heap.count || scan->heap.at[0].key > scan->until ||
	       scan->matches.count == MAX_MATCHES;
}

bool scan_run(struct scan *scan, uint64_t work)
{
	for (uint64_t end = scan->work + work; !has_ended(scan) && scan->work < end; scan->work++) {
		struct pending next = pop(scan);

		if (next.kind == PENDING_NODE)
			open_node(scan, &next);
		else if (next.kind == PENDING_FEATURE)
			test_feature(scan, next);
		else
			take_in_order(scan, &next);
	}
	return has_ended(scan);
}

/* Writes a selection of the matches with keys up to `until`. False if it is too large. */
static bool put_matches(const struct scan *scan, uint64_t until, struct buffer *reply)
{
	struct boughs boughs = { 0 };
	bool fits;

	buffer_clear(reply);
	vector_for_each(match, &scan->matches)
		for (unsigned i = 0; match->key <= until && i < scan->terms->root_level; i++)
			reply->failed |= !vector_push(
				&boughs, (struct bough){ match->nodes[i], BIT(match->places[i]) });
	selection_put(reply, until, &boughs);
	fits = boughs.count <= PRUNING_MAX_BOUGHS && reply->size <= CALL_MAX_BYTES;
	vector_free(&boughs);
	return fits;
}

static bool refuse(struct buffer *reply, enum selection_status status)
{
	buffer_clear(reply);
	put_u8(reply, (uint8_t)status);
	return true;
}

bool scan_reply(struct scan *scan, struct buffer *reply)
{
	const struct question *question = &scan->terms->question;
	uint64_t from = question->query.from.key, last;

	if (scan->failed)
		return refuse(reply, SELECTION_FAILED);
	if (scan->terms->sorting || question->name.size) {
		if (!has_ended(scan))
			return false;
		if (scan->terms->sorting)
			trim(scan);
		return put_matches(scan, question->query.until, reply) ||
		       refuse(reply, SELECTION_TOO_MANY);
	}
	if (scan->heap.count && scan->heap.at[0].key <= from)
		return has_ended(scan) && refuse(reply, SELECTION_TOO_MANY);
	if (put_matches(scan,
	                scan->heap.count ? MIN(scan->until, scan->heap.at[0].key - 1)
	                                 : question->query.until,
	                reply))
		return true;
	/* Too many share the last key, but those before them can still be given. */
	last = scan->matches.at[scan->matches.count - 1].key;
	return (last > from && put_matches(scan, last - 1, reply)) ||
	       refuse(reply, SELECTION_TOO_MANY);
}

void scan_forget_matches(struct scan *scan)
{
	vector_for_each(match, &scan->matches)
		buffer_free(&match->sort_key);
	scan->matches.count = 0;
	scan->is_trimmed = false;
}

void scan_free(struct scan *scan)
{
	scan_forget_matches(scan);
	vector_free(&scan->matches);
	vector_free(&scan->heap);
	vector_free(&scan->opened);
	vector_free(&scan->boxes);
	table_free(&scan->candidate_ids);
	buffer_free(&scan->sort_key);
}
