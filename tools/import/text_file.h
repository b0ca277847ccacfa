/* A text file as UTF-8, however it was saved. */
#pragma once

#include "base/buffer.h"
#include "base/fault.h"
#include "cairn_limits.h"

enum {
	ROW_MAX_BYTES = 16 * MIB /* of a table's row, a JSON value, or a run of blanks */
};

struct text_file {
	struct bytes text;  /* with no byte-order mark */
	const char *likely; /* the code page that it then looks like, if not Windows-1252 */
	bool guessed;       /* nothing marked its encoding, and it was not UTF-8 */

	struct bytes mapped;
	struct buffer read, decoded;
};

/* `encoding` may be NULL. Owes text_file_close() even if it fails. */
bool text_file_open(struct text_file *file, const char *path, bool mappable, const char *encoding,
                    struct fault *fault);
void text_file_close(struct text_file *file);

/* The summary's line for a file whose encoding was guessed. */
void text_file_report(const struct text_file *file, struct buffer *summary);

/* Appends `text` as UTF-8. On failure `*good` says how many of its bytes were valid. */
bool text_decode(struct buffer *out, struct bytes text, const char *encoding, size_t *good);

/* How many line ends there are, of any kind. */
size_t text_count_lines(struct bytes text);
