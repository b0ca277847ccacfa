/* Compression of frames. Its working memory is large, so all the meshes of a process share one. */
#pragma once

#include "base/buffer.h"

struct codec;

/* NULL when memory has run out. */
struct codec *codec_new(void);
void codec_free(struct codec *codec);

/* Returns the compressed form, valid until the next call; empty if it would be no shorter. */
struct bytes codec_compress(struct codec *codec, struct bytes plain);

/* Replaces what `plain` holds. False if `packed` is malformed or would exceed `max_bytes`. */
bool codec_expand(struct codec *codec, struct bytes packed, size_t max_bytes, struct buffer *plain);
