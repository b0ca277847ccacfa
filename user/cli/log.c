#include "cli/log.h"

#include <stdarg.h>
#include <stdio.h>

#include "base/text.h"
#include "cli/options.h"

static bool is_muted;

void log_mute(bool muted)
{
	is_muted = muted;
}

void log_line(const char *format, ...)
{
	struct buffer line = { 0 };
	va_list arguments;
	char text[2048];

	if (is_muted)
		return;
	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	put_text(&line, "cairn: ");
	put_printable(&line, bytes_of(text));
	put_u8(&line, '\n');
	fwrite(buffer_bytes(&line).data, 1, line.size, stderr);
	buffer_free(&line);
}

int log_failure(const struct fault *fault)
{
	log_line("%s", fault->text);
	return EXIT_FAILED;
}
