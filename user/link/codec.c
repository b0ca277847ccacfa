#include "link/codec.h"

#include <stdlib.h>
#include <zstd.h>

enum {
	LEVEL = 3,
	WORTHWHILE_BYTES = 128,
};

struct codec {
	ZSTD_CCtx *compressor;
	ZSTD_DCtx *expander;
	struct buffer packed;
};

struct codec *codec_new(void)
{
	struct codec *codec = calloc(1, sizeof(*codec));

	if (!codec)
		return NULL;
	codec->compressor = ZSTD_createCCtx();
	codec->expander = ZSTD_createDCtx();
	if (codec->compressor && codec->expander)
		return codec;
	codec_free(codec);
	return NULL;
}

void codec_free(struct codec *codec)
{
	if (!codec)
		return;
	ZSTD_freeCCtx(codec->compressor);
	ZSTD_freeDCtx(codec->expander);
	buffer_free(&codec->packed);
	free(codec);
}

struct bytes codec_compress(struct codec *codec, struct bytes plain)
{
	uint8_t *room;
	size_t size;

	buffer_clear(&codec->packed);
	room = plain.size < WORTHWHILE_BYTES ? NULL : buffer_room(&codec->packed, plain.size);
	if (!room)
		return LITERAL("");
	size = ZSTD_compressCCtx(codec->compressor, room, plain.size - 1, plain.data, plain.size,
	                         LEVEL);
	return BYTES(room, ZSTD_isError(size) ? 0 : size);
}

bool codec_expand(struct codec *codec, struct bytes packed, size_t max_bytes, struct buffer *plain)
{
	/* The codes for an unknown size and for an error are both huge. */
	unsigned long long size = ZSTD_getFrameContentSize(packed.data, packed.size);
	uint8_t *room;

	buffer_clear(plain);
	room = size <= max_bytes ? buffer_room(plain, (size_t)size) : NULL;
	if (!room || ZSTD_decompressDCtx(codec->expander, room, (size_t)size, packed.data,
	                                 packed.size) != size)
		return false;
	plain->size = (size_t)size;
	return true;
}
