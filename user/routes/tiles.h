/* The routes below /tiles/. */
#pragma once

#include "api/parameters.h"
#include "api/session.h"
#include "tile/set.h"

/* tiles.c: answers for a layer that the session may read. `path` is what follows its name. */
void tiles_answer(struct session *session, const struct layer *layer, struct bytes path,
                  const struct parameters *parameters, uint64_t now_us);

/* tilejson.c: sends the TileJSON of a tile set, or of a layer of features. */
void document_tilejson(struct session *session, const struct layer *layer);
/* Appends the absolute URL of a layer's TileJSON. It needs no escaping in JSON. */
void tilejson_put_url(struct buffer *out, const struct session *session, const struct layer *layer);

/* stored_tiles.c: answers with a tile of a tile set. */
void stored_tile_start(struct session *session, const struct layer *layer,
                       struct tile_address address, uint64_t now_us);

/* feature_tiles.c: answers with a vector tile of a layer of features. */
void feature_tile_start(struct session *session, const struct layer *layer,
                        struct tile_address address, const struct parameters *parameters,
                        uint64_t now_us);
