#include "store/keyfile.h"

#include <errno.h>
#include <fcntl.h>
#include <sodium.h>
#include <stdio.h>
#include <unistd.h>

void key_format(char text[KEY_TEXT_BYTES], const uint8_t key[KEY_BYTES])
{
	sodium_bin2hex(text, KEY_TEXT_BYTES, key, KEY_BYTES);
}

bool key_parse(uint8_t key[KEY_BYTES], struct bytes text)
{
	size_t size;

	return !sodium_hex2bin(key, KEY_BYTES, (const char *)text.data, text.size, " \t\r\n", &size,
	                       NULL) &&
	       size == KEY_BYTES;
}

bool keyfile_read(uint8_t key[KEY_BYTES], const char *path, struct fault *fault)
{
	FILE *file = fopen(path, "re");
	char text[4 * KEY_TEXT_BYTES];
	bool parsed;
	int error;

	if (!file)
		return fail(fault, "%s: %s", path, strerror(errno));
	parsed = key_parse(key, BYTES(text, fread(text, 1, sizeof(text), file)));
	error = ferror(file) ? errno : 0;
	fclose(file);
	sodium_memzero(text, sizeof(text));
	if (error)
		return fail(fault, "%s: %s", path, strerror(error));
	return parsed || fail(fault, "%s: not a key, which is 64 hexadecimal digits", path);
}

bool keyfile_create(const uint8_t key[KEY_BYTES], const char *path, struct fault *fault)
{
	int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
	char text[KEY_TEXT_BYTES];
	bool written;

	if (fd < 0)
		return fail(fault, "%s: %s", path, strerror(errno));
	key_format(text, key);
	text[sizeof(text) - 1] = '\n';
	errno = ENOSPC; /* what a short write means */
	written = write(fd, text, sizeof(text)) == (ssize_t)sizeof(text) && !fsync(fd);
	if (!written) {
		fault_set(fault, "%s: %s", path, strerror(errno));
		unlink(path);
	}
	close(fd);
	sodium_memzero(text, sizeof(text));
	return written;
}
