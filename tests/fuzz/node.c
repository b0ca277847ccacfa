/* The stored encodings: nodes, lineups, descriptions, heads, and a feature's id and geometry. */
#include "fuzz.h"
#include "geo/shape.h"
#include "geo/sphere.h"
#include "geo/window.h"
#include "tree/description.h"
#include "tree/feature.h"
#include "tree/head.h"
#include "tree/item.h"
#include "tree/lineup.h"

static void try_node(struct bytes body)
{
	struct item *item = body.size > 1 && body.data[1] ? item_new(1, body.data[1], body) : NULL,
		    *again;
	struct buffer encoded = { 0 };

	if (!item)
		return;
	item_encode(&encoded, item);
	again = item_new(1, item->level, buffer_bytes(&encoded));
	require(item_is(again, item->level, &item->hash));
	item_release(again);
	item_release(item);
	buffer_free(&encoded);
}

/* Whatever a lineup says, a form that it fills in keeps its hash. */
static void try_lineup(struct bytes body)
{
	struct form form = { 1, NODE_MAX_ENTRIES, BIT(0), { { .hash = { { 1 } } } } };
	struct buffer encoded = { 0 };
	struct lineup lineup, again;

	if (!lineup_decode(&lineup, 1, body))
		return;
	lineup_encode(&encoded, &lineup);
	require(lineup_decode(&again, 1, buffer_bytes(&encoded)));
	require(!memcmp(&lineup, &again, sizeof(lineup)));
	form_fill(&form, lineup.entries, UINT32_MAX);
	require(form.starts == BIT(0));
	buffer_free(&encoded);
}

static void try_geometry(struct bytes text)
{
	struct vantage from = vantage_at((struct point){ 179, 10 });
	struct window window;
	struct rect bounds;

	window_init(&window, (struct rect){ 170, 0, -170, 20 });
	window_meets_shape(&window, text);
	if (shape_bounds(text, &bounds) && !rect_is_empty(bounds))
		require(distance_to_shape_m(&from, text) >= distance_floor_m(&from, bounds) - 1e-3);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct bytes input = fuzz_input(data, size).rest;
	struct description description;
	struct head head;

	try_node(input);
	try_lineup(input);
	try_geometry(input);
	if (description_decode(&description, input))
		description_free(&description);
	require(!head_open(&head, input));
	require(!feature_id_compare(feature_id(input), feature_id(input)));
	feature_geometry(input);
	return 0;
}
