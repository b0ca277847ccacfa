#include "http/gzip.h"

#include <stdlib.h>
#include <strings.h>
#define ZLIB_CONST
#include <zlib.h>

#include "base/text.h"

enum {
	LEVEL = 3,
	WINDOW_BITS = 14,
	MEMORY_LEVEL = 7,
	FLUSH_BYTES = 16, /* deflateBound() does not count the marker of a flush */
};

struct gzip {
	z_stream stream;
};

bool gzip_is_accepted(struct bytes header)
{
	bool by_wildcard = false;

	while (header.size) {
		struct bytes weight = bytes_split(&header, ','),
			     name = bytes_trim(bytes_split(&weight, ';'));
		double quality = 1;

		bytes_split(&weight, '=');
		if (weight.size && !parse_number(bytes_trim(weight), &quality))
			continue;
		if (name.size == strlen("gzip") &&
		    !strncasecmp((const char *)name.data, "gzip", name.size))
			return quality > 0;
		by_wildcard |= bytes_equal(name, LITERAL("*")) && quality > 0;
	}
	return by_wildcard;
}

static struct gzip *gzip_new(void)
{
	struct gzip *gzip = calloc(1, sizeof(*gzip));

	if (gzip && deflateInit2(&gzip->stream, LEVEL, Z_DEFLATED, -WINDOW_BITS, MEMORY_LEVEL,
	                         Z_DEFAULT_STRATEGY) == Z_OK)
		return gzip;
	free(gzip);
	return NULL;
}

static void put_deflated(struct buffer *out, z_stream *stream, struct bytes plain, bool last)
{
	size_t room = deflateBound(stream, (uLong)plain.size) + FLUSH_BYTES;

	deflateReset(stream);
	stream->next_in = plain.data;
	stream->avail_in = (uInt)plain.size;
	stream->next_out = buffer_room(out, room);
	stream->avail_out = (uInt)room;
	if (!stream->next_out)
		return;
	out->failed = deflate(stream, last ? Z_FINISH : Z_SYNC_FLUSH) < 0 || !stream->avail_out;
	out->size += room - stream->avail_out;
}

void gzip_part(struct gzip **gzip, struct gzip_progress *progress, struct buffer *part, bool last)
{
	struct bytes plain = buffer_bytes(part);
	struct buffer packed = { 0 };

	if (!*gzip)
		*gzip = gzip_new();
	packed.failed = part->failed || !*gzip;
	if (!progress->started)
		put_bytes(&packed, LITERAL("\x1f\x8b\x08\0\0\0\0\0\0\xff"));
	progress->started = true;
	progress->checksum = (uint32_t)crc32(progress->checksum, plain.data, (uInt)plain.size);
	progress->size += (uint32_t)plain.size;
	if (*gzip)
		put_deflated(&packed, &(*gzip)->stream, plain, last);
	if (last) {
		put_u32(&packed, progress->checksum);
		put_u32(&packed, progress->size);
	}
	buffer_free(part);
	*part = packed;
}

void gzip_free(struct gzip *gzip)
{
	if (gzip)
		deflateEnd(&gzip->stream);
	free(gzip);
}
