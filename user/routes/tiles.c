/* Reads the path below /tiles/{layer}, and passes the request on by the kind of the layer. */
#include "routes/tiles.h"

#include "api/reply.h"
#include "base/text.h"

/* Takes a segment of decimal digits off the path. One that is too large stays too large. */
static bool take_index(struct bytes *path, char separator, uint32_t *index)
{
	uint64_t value;

	if (!parse_unsigned(bytes_split(path, separator), &value))
		return false;
	*index = (uint32_t)MIN(value, UINT32_MAX);
	return true;
}

/* Clients add the extension that they expect. It does not change the answer. */
static bool read_address(struct tile_address *address, struct bytes path)
{
	return take_index(&path, '/', &address->z) && take_index(&path, '/', &address->x) &&
	       take_index(&path, '.', &address->y) && !memchr(path.data, '/', path.size);
}

void tiles_answer(struct session *session, const struct layer *layer, struct bytes path,
                  const struct parameters *parameters, uint64_t now_us)
{
	struct tile_address address;

	if (!path.size)
		document_tilejson(session, layer);
	else if (!read_address(&address, path))
		reply_problem(session, 404, NULL,
		              "A tile's path is /tiles/{layer}/{z}/{x}/{y}, in whole numbers.");
	else if (address.z > TILE_MAX_ZOOM)
		reply_problem(session, 400, &LITERAL("z"), "The zoom is at most %d.",
		              TILE_MAX_ZOOM);
	else if (!tile_address_is_valid(address))
		reply_problem(session, 400, address.x >> address.z ? &LITERAL("x") : &LITERAL("y"),
		              "At zoom %u, x and y are at most %u.", address.z, BIT(address.z) - 1);
	else if (layer_is_tile_set(layer))
		stored_tile_start(session, layer, address, now_us);
	else
		feature_tile_start(session, layer, address, parameters, now_us);
}
