#include "tile/exact.h"

#include "base/json_scan.h"
#include "cairn_limits.h"
#include "tree/feature.h"

enum {
	/* From here in, people read single features, so a tile may cost more to fetch. */
	STREET_ZOOM = 13,
};

bool exact_is_possible(struct tile_address address, uint64_t features, uint64_t bytes)
{
	return address.z < STREET_ZOOM ? features <= 1024 && bytes <= MIB
	                               : features <= 4096 && bytes <= 4 * FEATURE_MAX_BYTES;
}

static void tag_properties(struct mvt *mvt, struct bytes feature, bool is_pending)
{
	struct bytes rest = feature_properties(feature), name, value;
	struct buffer scratch = { 0 };

	while (!mvt_is_overfull(mvt) && json_next_member(&rest, &name, &value)) {
		struct bytes key = json_unquote(name, &scratch);

		if (!bytes_equal(key, LITERAL("id")) &&
		    !(is_pending && bytes_equal(key, LITERAL("pending"))))
			mvt_tag_json(mvt, key, value);
	}
	if (is_pending)
		mvt_tag_json(mvt, LITERAL("pending"), LITERAL("true"));
	mvt->features.failed |= scratch.failed;
	buffer_free(&scratch);
}

/* A shape that rounding has left nothing of becomes the smallest of its kind. */
static void draw_speck(struct pen *pen, enum mvt_type type, struct vertex at)
{
	int32_t x = MIN(at.x, TILE_EXTENT + TILE_BUFFER - 1);
	int32_t y = MIN(at.y, TILE_EXTENT + TILE_BUFFER - 1);
	struct vertex square[] = { { x, y }, { x + 1, y }, { x + 1, y + 1 }, { x, y + 1 } };

	pen_draw(pen, type, square, type == MVT_LINE ? 2 : 4);
}

bool exact_add(struct mvt *mvt, const struct frame *frame, struct bytes feature, bool is_pending)
{
	struct clipping clipping = { frame, 1, 0.25 };
	struct pen pen = { 0 };
	int64_t work = FEATURE_WORK;
	bool fits = clipping_run(&clipping, feature_geometry_alone(feature), &work);

	/* The format has no collections, so each kind of part is a feature of its own. */
	for (enum mvt_type type = MVT_POINT; fits && type <= MVT_POLYGON; type++) {
		fits = clipping_draw(&clipping, type, &pen, &work);
		if (!pen.commands.size && clipping.traces[type].is_found)
			draw_speck(&pen, type, clipping.traces[type].at);
		if (!fits || !pen.commands.size)
			continue;
		tag_properties(mvt, feature, is_pending);
		mvt_add(mvt, feature_id(feature), type, buffer_bytes(&pen.commands));
		fits = !mvt_is_overfull(mvt) && !pen.commands.failed;
	}
	buffer_free(&pen.commands);
	clipping_free(&clipping);
	return fits;
}
