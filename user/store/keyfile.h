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

/* Writes a new file that only its owner can read, and syncs it. Never replaces one. */
bool keyfile_create(const uint8_t key[KEY_BYTES], const char *path, struct fault *fault);
