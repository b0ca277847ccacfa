#include "import/text_file.h"

#include <cpl_error.h>
#include <cpl_vsi.h>
#include <errno.h>
#include <fcntl.h>
#include <iconv.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/text.h"
#include "cairn_limits.h"
#include "values/code_page.h"

#define NOT_A_SOURCE "it is neither text nor a vector format that GDAL reads"

size_t text_count_lines(struct bytes text)
{
	size_t lines = 0;

	for (size_t i = 0; i < text.size; i++)
		lines += text.data[i] == '\n' ||
		         (text.data[i] == '\r' && (i + 1 == text.size || text.data[i + 1] != '\n'));
	return lines;
}

bool text_decode(struct buffer *out, struct bytes text, const char *encoding, size_t *good)
{
	iconv_t decoder = iconv_open("UTF-8", encoding);
	size_t left = text.size;
	char *in = (char *)text.data;

	*good = SIZE_MAX;
	if ((intptr_t)decoder == -1)
		return false;
	while (left) {
		size_t room = 64 * KIB;
		char *at = (char *)buffer_room(out, room);
		bool stuck = !at || (iconv(decoder, &in, &left, &at, &room) == (size_t)-1 &&
		                     errno != E2BIG);

		out->size += 64 * KIB - room;
		if (stuck)
			break;
	}
	iconv_close(decoder);
	*good = text.size - left;
	return !left;
}

/*
 * Looks at a file a piece at a time as it comes in, so that a huge cell is refused before the file
 * is in memory. Each count is of the pieces in a row that had nothing to end such a run.
 */
struct gauge {
	bool has_begun, is_json, in_quotes;
	size_t blank, unbroken, quoted;
};

static bool holds_any(struct bytes piece, const char *wanted)
{
	while (*wanted && !memchr(piece.data, *wanted, piece.size))
		wanted++;
	return *wanted;
}

static bool is_blank(struct bytes piece)
{
	for (size_t i = 0; i < piece.size; i++)
		if (!strchr(" \t\r\n,;", piece.data[i]))
			return false;
	return true;
}

static bool gauge_piece(struct gauge *gauge, struct bytes piece, struct fault *fault)
{
	const uint8_t *quote = memrchr(piece.data, '"', piece.size);

	if (!gauge->has_begun)
		gauge->is_json = memchr(piece.data, '{', MIN(piece.size, 4 * KIB));
	gauge->has_begun = true;
	/* Only a quote between a delimiter and some text is sure to open a cell. */
	if (quote)
		gauge->in_quotes = quote > piece.data && quote + 1 < piece.data + piece.size &&
		                   (quote[-1] == ',' || quote[-1] == ';' || quote[-1] == ':') &&
		                   !strchr(",;|\t\r\n ]}", quote[1]);
	gauge->quoted = gauge->in_quotes && !quote ? gauge->quoted + piece.size : 0;
	gauge->blank = is_blank(piece) ? gauge->blank + piece.size : 0;
	gauge->unbroken = holds_any(piece, gauge->is_json ? "\n\r\"" : "\n\r")
	                          ? 0
	                          : gauge->unbroken + piece.size;
	if (gauge->blank > ROW_MAX_BYTES)
		return fail(fault, "it has over %d MiB of blanks in a row, which is the limit",
		            ROW_MAX_BYTES / MIB);
	return MAX(gauge->unbroken, gauge->quoted) <= ROW_MAX_BYTES ||
	       fail(fault, "one row or value takes over %d MiB, which is the limit%s",
	            ROW_MAX_BYTES / MIB, gauge->quoted ? "; is a quote left open?" : "");
}

/* Each piece is let go again, or a fault late in a large file would cost all of its memory. */
static bool gauge_mapping(struct bytes mapped, struct fault *fault)
{
	struct gauge gauge = { 0 };

	for (size_t at = 0; mapped.size > ROW_MAX_BYTES && at < mapped.size; at += MIB) {
		struct bytes piece = BYTES(mapped.data + at, MIN(mapped.size - at, MIB));

		if (!gauge_piece(&gauge, piece, fault))
			return false;
		madvise((void *)piece.data, piece.size, MADV_DONTNEED);
	}
	return true;
}

static bool map_file(struct text_file *file, const char *path, struct fault *fault)
{
	int fd = open(path, O_RDONLY | O_CLOEXEC);
	void *data = MAP_FAILED;
	struct stat about;

	if (fd < 0)
		return fail(fault, "%s", strerror(errno));
	if (!fstat(fd, &about) && about.st_size)
		data = mmap(NULL, (size_t)about.st_size, PROT_READ, MAP_PRIVATE, fd, 0);
	close(fd);
	if (data != MAP_FAILED)
		file->text = file->mapped = BYTES(data, (size_t)about.st_size);
	return gauge_mapping(file->mapped, fault);
}

/* Through GDAL's file layer, which also unpacks gzip. */
static bool read_file(struct text_file *file, const char *path, struct fault *fault)
{
	VSILFILE *in = VSIFOpenL(path, "rb");
	struct gauge gauge = { 0 };
	bool fits = true;
	size_t size = 1;

	if (!in)
		return fail(fault, "it cannot be read");
	CPLErrorReset();
	for (uint8_t *room; fits && size && (room = buffer_room(&file->read, MIB));
	     file->read.size += size) {
		size = VSIFReadL(room, 1, MIB, in);
		fits = gauge_piece(&gauge, BYTES(room, size), fault);
	}
	VSIFCloseL(in);
	file->text = buffer_bytes(&file->read);
	if (!fits)
		return false;
	if (CPLGetLastErrorType() >= CE_Failure)
		return fail(fault, "%s", CPLGetLastErrorMsg());
	return !file->read.failed || fail(fault, "out of memory");
}

/* What the first bytes say of the encoding; NULL for nothing. Removes a byte-order mark. */
static const char *marked_encoding(struct bytes *text)
{
	if (bytes_skip(text, LITERAL("\xef\xbb\xbf")))
		return "UTF-8";
	if (bytes_skip(text, LITERAL("\xff\xfe\0\0")))
		return "UTF-32LE";
	if (bytes_skip(text, LITERAL("\0\0\xfe\xff")))
		return "UTF-32BE";
	if (bytes_skip(text, LITERAL("\xff\xfe")))
		return "UTF-16LE";
	if (bytes_skip(text, LITERAL("\xfe\xff")))
		return "UTF-16BE";
	if (text->size >= 4 && !text->data[0] != !text->data[1] &&
	    !text->data[0] == !text->data[2] && !text->data[1] == !text->data[3])
		return text->data[0] ? "UTF-16LE" : "UTF-16BE";
	return NULL;
}

/* A few bad bytes among good UTF-8 are damage, and reading it all as a code page would add more. */
static bool is_partly_utf8(struct bytes text)
{
	size_t good = 0, bad = 0;

	for (size_t at = 0, length; at < text.size; at += MAX(length, 1)) {
		length = utf8_length(BYTES(text.data + at, text.size - at));
		good += length > 1;
		bad += !length;
	}
	return good > bad;
}

static bool decode(struct text_file *file, const char *encoding, struct fault *fault)
{
	const char *marked = marked_encoding(&file->text);
	size_t good;

	encoding = marked ? marked : encoding;
	if (!encoding && memchr(file->text.data, 0, MIN(file->text.size, 4 * KIB)))
		return fail(fault, NOT_A_SOURCE);
	if ((!encoding || !strcmp(encoding, "UTF-8")) && utf8_valid(file->text))
		return true;
	if (!encoding) {
		file->guessed = !is_partly_utf8(file->text);
		file->likely = file->guessed ? code_page_guess(file->text) : NULL;
		encoding = file->guessed ? "WINDOWS-1252" : "UTF-8";
	}
	if (text_decode(&file->decoded, file->text, encoding, &good)) {
		file->text = buffer_bytes(&file->decoded);
		return true;
	}
	if (good == SIZE_MAX)
		return fail(fault, "no encoding is named '%s' (--encoding)", encoding);
	if (file->likely)
		return fail(fault, "the text is not UTF-8; it looks like --encoding %s",
		            file->likely);
	return fail(fault, "line %zu: the text is not %s (--encoding)",
	            text_count_lines(buffer_bytes(&file->decoded)) + 1, encoding);
}

bool text_file_open(struct text_file *file, const char *path, bool mappable, const char *encoding,
                    struct fault *fault)
{
	*file = (struct text_file){ .text = LITERAL("") };
	if ((mappable && !map_file(file, path, fault)) ||
	    (!file->mapped.data && !read_file(file, path, fault)) || !decode(file, encoding, fault))
		return false;
	/* A mark that was saved twice, and the end-of-file byte of DOS. */
	bytes_skip(&file->text, LITERAL("\xef\xbb\xbf"));
	file->text.size -= file->text.size && file->text.data[file->text.size - 1] == 0x1a;
	return file->text.size || fail(fault, "it is empty");
}

void text_file_report(const struct text_file *file, struct buffer *summary)
{
	if (file->guessed)
		put_text(summary,
		         "  the text is not UTF-8, and was read as Windows-1252 (--encoding)\n");
	if (file->likely)
		put_format(summary, "  if its letters are wrong, try --encoding %s\n",
		           file->likely);
}

void text_file_close(struct text_file *file)
{
	if (file->mapped.data)
		munmap((void *)file->mapped.data, file->mapped.size);
	buffer_free(&file->read);
	buffer_free(&file->decoded);
}
