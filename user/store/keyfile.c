#include "store/keyfile.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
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

bool secret_read(struct secret *secret, const char *path, struct fault *fault)
{
	FILE *file = fopen(path, "re");
	int error;

	if (!file)
		return fail(fault, "%s: %s", path, strerror(errno));
	secret->text = BYTES(secret->room, fread(secret->room, 1, sizeof(secret->room), file));
	error = ferror(file) ? errno : 0;
	fclose(file);
	if (error || secret->text.size == sizeof(secret->room))
		return fail(fault, "%s: %s", path,
		            error ? strerror(error) : "too long to be a key or a token");
	bytes_skip(&secret->text, LITERAL("\xef\xbb\xbf"));
	secret->text = bytes_trim(secret->text);
	return true;
}

bool keyfile_read_pair(uint8_t first[KEY_BYTES], uint8_t second[KEY_BYTES], const char *path,
                       struct fault *fault)
{
	struct secret secret;
	bool read = secret_read(&secret, path, fault);

	if (read && key_parse(first, secret.text))
		memmove(second, first, KEY_BYTES);
	else if (read && (first == second || !key_parse(first, bytes_split(&secret.text, '\n')) ||
	                  !key_parse(second, secret.text)))
		read = fail(fault, "%s: not a key, which is 64 hexadecimal digits%s", path,
		            first == second ? "" : ", or two of them on a line each");
	sodium_memzero(&secret, sizeof(secret));
	return read;
}

bool keyfile_read(uint8_t key[KEY_BYTES], const char *path, struct fault *fault)
{
	return keyfile_read_pair(key, key, path, fault);
}

static bool write_synced(const uint8_t key[KEY_BYTES], const char *path)
{
	int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
	char text[KEY_TEXT_BYTES];
	bool written;

	if (fd < 0)
		return false;
	key_format(text, key);
	text[sizeof(text) - 1] = '\n';
	errno = ENOSPC; /* what a short write means */
	written = write(fd, text, sizeof(text)) == (ssize_t)sizeof(text) && !fsync(fd);
	close(fd);
	sodium_memzero(text, sizeof(text));
	return written;
}

static void sync_directory(char *path)
{
	int fd = open(dirname(path), O_RDONLY | O_DIRECTORY | O_CLOEXEC);

	if (fd >= 0) {
		fsync(fd);
		close(fd);
	}
}

bool keyfile_create(const uint8_t key[KEY_BYTES], const char *path, struct fault *fault)
{
	char *unfinished;
	bool written;

	if (asprintf(&unfinished, "%s.new", path) < 0)
		return fail(fault, "out of memory");
	unlink(unfinished);
	written = write_synced(key, unfinished) && !rename(unfinished, path);
	if (written) {
		sync_directory(unfinished);
	} else {
		fault_set(fault, "%s: %s", path, strerror(errno));
		unlink(unfinished);
	}
	free(unfinished);
	return written;
}
