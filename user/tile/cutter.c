#include "tile/cutter.h"

#include "search/choice.h"
#include "search/overlay.h"
#include "tile/exact.h"

enum {
	/* So few cost less than a round trip to ask about them. */
	FETCHED_FEATURES = 64,
	/* After reading this much here, a signed overview is likely to be quicker. */
	PATIENCE_FEATURES = 16384,
	PATIENCE_BYTES = 16 * MIB,
};

static const struct layer *layer_of(const struct cutter *cutter)
{
	return catalog_tagged(searches_catalog(cutter->searches), cutter->layer);
}

/* NULL if newer ones have pushed it out. */
static const struct version *version_of(const struct cutter *cutter)
{
	return layer_version(layer_of(cutter), cutter->version);
}

static const struct layer_overlay *patches_of(const struct cutter *cutter)
{
	return cutter->shows_pending
	               ? overlay_over(searches_overlay(cutter->searches), version_of(cutter))
	               : NULL;
}

/* Drops what has been read, and goes on in this state. */
static void go(struct cutter *cutter, enum cutter_state state)
{
	cutter->state = state;
	cutter->from = (struct position){ 0 };
	cutter->features = cutter->bytes = 0;
	mvt_free(&cutter->mvt);
	overview_free(cutter->overview);
	cutter->overview = NULL;
}

/* An edit that comes while the tile is made changes the next tag, so the client will get it. */
static void try_version(struct cutter *cutter, const struct version *version)
{
	const struct layer_overlay *patches;

	go(cutter, CUTTER_READS_HERE);
	cutter->version = version->head.version;
	cutter->has_asked = false;
	patches = patches_of(cutter);
	cutter->tag = mix64(le64_load(version->head.root.hash.bytes) + cutter->version) +
	              (patches ? patches->digest : 0);
}

void cutter_begin(struct cutter *cutter, struct tile_address address)
{
	frame_init(&cutter->frame, address);
	try_version(cutter, layer_of(cutter)->versions[0]);
}

static void try_older_version(struct cutter *cutter)
{
	const struct layer *layer = layer_of(cutter);

	for (size_t age = 1; layer->versions[age]; age++) {
		if (layer->versions[age]->head.version < cutter->version &&
		    choice_may_take(layer, age, false)) {
			try_version(cutter, layer->versions[age]);
			return;
		}
	}
	go(cutter, CUTTER_UNSEEN);
}

static bool is_patched(void *context, struct bytes id)
{
	const struct cutter *cutter = context;

	return cutter->shows_pending &&
	       overlay_find(searches_overlay(cutter->searches), version_of(cutter), id);
}

/* Consumes an overview, which may be NULL, and draws it on the tile. */
static bool draw_own(struct cutter *cutter, struct overview *overview, bool is_pending)
{
	struct overview_style style = { &version_of(cutter)->description, is_pending };
	struct buffer records = { .failed = !overview };
	bool is_drawn;

	if (overview)
		overview_finish(overview, &records);
	is_drawn = !records.failed && overview_draw(&cutter->mvt, buffer_bytes(&records), &style);
	buffer_free(&records);
	overview_free(overview);
	return is_drawn;
}

/* Pending edits have an overview of their own, so that none is lost in a cluster of signed points.
 */
static bool draw_patches(struct cutter *cutter)
{
	const struct layer_overlay *patches = patches_of(cutter);
	struct overview *overview;

	if (!patches)
		return true;
	overview = overview_new(&cutter->frame, &version_of(cutter)->description, true);
	for (size_t next = 0; overview && next < patches->patches.count;) {
		const struct patch *patch = patches->patches.at[next++];

		if (patch && patch->feature && patch->until_version > cutter->version &&
		    window_meets_box(&cutter->frame.window, patch->box) &&
		    !overview_add_box(overview, patch->box) &&
		    !overview_add(overview, item_text(patch->feature)))
			next = 0;
	}
	return draw_own(cutter, overview, true);
}

static void take_overview(struct cutter *cutter, struct bytes records)
{
	struct overview_style style = { &version_of(cutter)->description, false, is_patched,
		                        cutter };

	/* It may stand in for an exact tile, which the client should get once that can be made. */
	cutter->tag += cutter->state == CUTTER_INSISTS;
	cutter->state = overview_draw(&cutter->mvt, records, &style) && draw_patches(cutter)
	                        ? CUTTER_MADE_OVERVIEW
	                        : CUTTER_BUSY;
}

static void take_reply(struct cutter *cutter, const struct call_result *result)
{
	struct reader in = { result->reply };
	unsigned status = result->answered ? read_u8(&in) : OVERVIEW_FAILED;

	if (status == OVERVIEW_DONE)
		cutter->source = MAX(cutter->source, result->source);
	if (status == OVERVIEW_DONE && read_u8(&in) == VERDICT_OVERVIEW)
		take_overview(cutter, in.rest);
	else if (status == OVERVIEW_BUSY) /* a crowd is no reason to move a whole layer */
		go(cutter, CUTTER_BUSY);
	else if (cutter->state == CUTTER_INSISTS)
		try_older_version(cutter);
	else
		go(cutter, CUTTER_FETCHES);
}

static void on_reply(void *context, const struct call_result *result, uint64_t now_us)
{
	struct cutter *cutter = context;

	cutter->call = NULL;
	if (version_of(cutter))
		take_reply(cutter, result);
	cutter->on_ready(cutter->context, now_us);
}

static void ask(struct cutter *cutter, const struct version *version, uint64_t now_us)
{
	struct buffer request = { 0 };

	cutter->has_asked = true;
	overview_ask(&request, version, cutter->frame.address, cutter->state == CUTTER_INSISTS);
	if (!request.failed)
		cutter->call = call_start(cutter->calls, version->origin, buffer_bytes(&request),
		                          on_reply, cutter, now_us);
	buffer_free(&request);
	if (!cutter->call)
		go(cutter, CUTTER_BUSY);
}

static void take_gap(struct cutter *cutter, const struct answer *answer)
{
	bool is_little = answer->state == ANSWER_INCOMPLETE && answer->lacking <= FETCHED_FEATURES;

	if (cutter->state == CUTTER_READS_HERE)
		go(cutter, is_little ? CUTTER_FETCHES : CUTTER_ASKS);
	else
		go(cutter, cutter->has_asked ? CUTTER_INSISTS : CUTTER_ASKS);
}

/* Each of these two returns false if the reading must start again. */
static bool add_exactly(struct cutter *cutter, const struct answer *answer)
{
	bool fits = exact_is_possible(cutter->frame.address, cutter->features, cutter->bytes);

	for (size_t i = 0; fits && i < answer->count; i++)
		fits = answer->results[i].mark == RESULT_HIDDEN ||
		       exact_add(&cutter->mvt, &cutter->frame, item_text(answer->results[i].item),
		                 answer->results[i].mark == RESULT_PENDING);
	if (fits)
		return true;
	go(cutter, cutter->state);
	cutter->overview = overview_new(&cutter->frame, &version_of(cutter)->description, false);
	if (!cutter->overview)
		cutter->state = CUTTER_BUSY;
	return false;
}

static bool add_to_overview(struct cutter *cutter, const struct answer *answer)
{
	for (size_t i = 0; i < answer->count; i++) {
		if (answer->results[i].mark == RESULT_SIGNED &&
		    !overview_add(cutter->overview, item_text(answer->results[i].item))) {
			cutter->from = (struct position){ 0 };
			return false;
		}
	}
	return true;
}

static void finish_reading(struct cutter *cutter)
{
	struct overview *overview = cutter->overview;

	cutter->overview = NULL;
	if (!overview)
		cutter->state = CUTTER_MADE_EXACT;
	else if (draw_own(cutter, overview, false) && draw_patches(cutter))
		cutter->state = CUTTER_MADE_OVERVIEW;
	else
		cutter->state = CUTTER_BUSY;
}

static void take_answer(struct cutter *cutter, const struct answer *answer)
{
	if (answer->state == ANSWER_BUSY) {
		go(cutter, CUTTER_BUSY);
		return;
	}
	if (answer->state != ANSWER_COMPLETE) {
		take_gap(cutter, answer);
		return;
	}
	/* Pending edits do not count, so that the origin and the gateway agree on what is few. */
	for (size_t i = 0; i < answer->count; i++) {
		const struct result *result = &answer->results[i];

		cutter->source = MAX(cutter->source, result->provenance);
		cutter->features += result->mark != RESULT_PENDING;
		cutter->bytes += result->mark != RESULT_PENDING ? result->item->size : 0;
	}
	cutter->from = answer->next;
	if (!(cutter->overview ? add_to_overview(cutter, answer) : add_exactly(cutter, answer)))
		return;
	if (!answer->more)
		finish_reading(cutter);
	else if (!cutter->has_asked &&
	         (cutter->features > PATIENCE_FEATURES || cutter->bytes > PATIENCE_BYTES))
		go(cutter, CUTTER_ASKS);
}

static void on_answer(void *context, const struct answer *answer, uint64_t now_us)
{
	struct cutter *cutter = context;

	cutter->search = NULL;
	if (version_of(cutter))
		take_answer(cutter, answer);
	cutter->on_ready(cutter->context, now_us);
}

static void read_batch(struct cutter *cutter, const struct version *version, uint64_t now_us)
{
	struct search_request request = {
		version,
		{ true, .window = cutter->frame.bounds, .from = cutter->from, .until = NEVER,
		  .limit = BATCH_MAX_FEATURES },
		.on_answer = on_answer,
		.context = cutter,
		.local_only = cutter->state == CUTTER_READS_HERE,
		.reads_disk = cutter->state == CUTTER_READS_HERE,
		.shows_pending = cutter->shows_pending,
	};
	const struct answer *answer =
		search_start(cutter->searches, &request, &cutter->search, now_us);

	if (answer)
		take_answer(cutter, answer);
}

bool cutter_step(struct cutter *cutter, uint64_t now_us)
{
	const struct version *version = version_of(cutter);

	if (!version)
		go(cutter, CUTTER_BUSY);
	else if (cutter->state == CUTTER_ASKS || cutter->state == CUTTER_INSISTS)
		ask(cutter, version, now_us);
	else
		read_batch(cutter, version, now_us);
	return !cutter->search && !cutter->call;
}

void cutter_free(struct cutter *cutter, uint64_t now_us)
{
	if (cutter->search)
		search_cancel(cutter->search, now_us);
	if (cutter->call)
		call_cancel(cutter->call);
	go(cutter, CUTTER_BUSY);
}
