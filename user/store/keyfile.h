/* Keys as people handle them: 64 hexadecimal digits, alone or in a file. */
#pragma once

#include "base/bytes.h"
#include "base/fault.h"

enum {
	KEY_BYTES = 32,
	KEY_TEXT_BYTES = 2 * KEY_BYTES + 1,
};

void key_format(char text[KEY_TEXT_BYTES], const uint8_t key[KEY_BYTES]);

/* White space around the digits is ignored. */
bool key_parse(uint8_t key[KEY_BYTES], struct bytes text);

bool keyfile_read(uint8_t key[KEY_BYTES], const char *path, struct fault *fault);

/* A file of one key or two. One key fills both. */
bool keyfile_read_pair(uint8_t first[KEY_BYTES], uint8_t second[KEY_BYTES], const char *path,
                       struct fault *fault);

/* A short file, without the white space around it. The caller wipes it. */
struct secret {
	struct bytes text;
	char room[1024];
};

bool secret_read(struct secret *secret, const char *path, struct fault *fault);

/* Writes a file that only its owner can read. After a crash it is whole or absent. */
bool keyfile_create(const uint8_t key[KEY_BYTES], const char *path, struct fault *fault);
