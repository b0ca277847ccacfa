/* Undoes the compression of a tile, or of a part of an archive, within a bound. */
#define ZLIB_CONST
#include <zlib.h>
#include <zstd.h>

#include "tile/stored.h"

enum {
	STEP_BYTES = 32 * KIB,
	GZIP_HEADER = 16, /* added to zlib's window bits */
};

static bool unpack_deflated(struct buffer *out, struct tile_content content, size_t end)
{
	z_stream stream = { .next_in = content.bytes.data, .avail_in = (uInt)content.bytes.size };
	int code = inflateInit2(&stream,
	                        MAX_WBITS + (content.encoding == TILE_GZIP ? GZIP_HEADER : 0));

	while (code == Z_OK && out->size <= end && buffer_room(out, STEP_BYTES)) {
		stream.next_out = out->data + out->size;
		stream.avail_out = STEP_BYTES;
		code = inflate(&stream, Z_NO_FLUSH);
		out->size += STEP_BYTES - stream.avail_out;
		/* A gzip stream may have several members. */
		if (code == Z_STREAM_END && stream.avail_in && *stream.next_in == 0x1f)
			code = inflateReset(&stream);
	}
	inflateEnd(&stream);
	return code == Z_STREAM_END;
}

static bool unpack_zstd(struct buffer *out, struct bytes packed, size_t end)
{
	ZSTD_DCtx *context = ZSTD_createDCtx();
	ZSTD_inBuffer in = { packed.data, packed.size };
	bool is_done = false, is_stuck = !context;

	while (!is_done && !is_stuck && out->size <= end && buffer_room(out, STEP_BYTES)) {
		ZSTD_outBuffer step = { out->data + out->size, STEP_BYTES };
		size_t wanted = ZSTD_decompressStream(context, &step, &in);

		out->size += step.pos;
		is_done = !wanted && in.pos == in.size;
		is_stuck = ZSTD_isError(wanted) || (in.pos == in.size && step.pos < step.size);
	}
	ZSTD_freeDCtx(context);
	return is_done;
}

bool tile_unpack(struct buffer *out, struct tile_content content, size_t max_bytes)
{
	size_t end = out->size + max_bytes;
	bool is_sound = true;

	if (content.encoding == TILE_PLAIN)
		put_bytes(out, content.bytes);
	else if (content.encoding == TILE_ZSTD)
		is_sound = unpack_zstd(out, content.bytes, end);
	else
		is_sound = unpack_deflated(out, content, end);
	return is_sound && !out->failed && out->size <= end;
}
