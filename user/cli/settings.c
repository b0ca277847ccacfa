#include "cli/settings.h"

#include <ctype.h>
#include <errno.h>
#include <stdio.h>
#include <string.h>

#define BYTE_ORDER_MARK "\xef\xbb\xbf"

bool settings_open(struct settings *settings, const char *path, struct fault *fault)
{
	FILE *file = fopen(path, "re");
	size_t size = file ? fread(settings->text, 1, sizeof(settings->text), file) : 0;
	int error = !file || ferror(file) ? errno : 0;

	if (file)
		fclose(file);
	if (error)
		return fail(fault, "%s: %s", path, strerror(error));
	if (size > SETTINGS_MAX_BYTES || memchr(settings->text, 0, size))
		return fail(fault, "%s: a settings file is UTF-8 text of at most %d bytes", path,
		            SETTINGS_MAX_BYTES);
	settings->text[size] = 0;
	memcpy(settings->original, settings->text, size + 1);
	settings->path = path;
	settings->rest = settings->text;
	if (!strncmp(settings->rest, BYTE_ORDER_MARK, strlen(BYTE_ORDER_MARK)))
		settings->rest += strlen(BYTE_ORDER_MARK);
	return true;
}

static char *trim(char *text)
{
	char *end = text + strlen(text);

	while (end > text && isspace((unsigned char)end[-1]))
		*--end = 0;
	return text + strspn(text, " \t");
}

/* Inside a word, as in a file's name, # starts no comment. */
static void cut_comment(char *line)
{
	for (char *at = strchr(line, '#'); at; at = strchr(at + 1, '#')) {
		if (at == line || isspace((unsigned char)at[-1])) {
			*at = 0;
			return;
		}
	}
}

static const char *unquote(char *text)
{
	size_t size = strlen(text);

	if (size < 2 || text[0] != '"' || text[size - 1] != '"')
		return text;
	text[size - 1] = 0;
	return text + 1;
}

bool settings_next(struct settings *settings, const char **name, const char **value)
{
	for (char *line; (line = strsep(&settings->rest, "\n"));) {
		cut_comment(line);
		*name = trim(strsep(&line, "="));
		*value = line ? unquote(trim(line)) : NULL;
		if (**name || *value)
			return true;
	}
	return false;
}

unsigned settings_line_of(const struct settings *settings, const char *text)
{
	uintptr_t offset = (uintptr_t)text - (uintptr_t)settings->text;
	unsigned line = 1;

	if (offset > SETTINGS_MAX_BYTES)
		return 0;
	while (offset--)
		line += settings->original[offset] == '\n';
	return line;
}
