#include <sodium.h>
#include <stdio.h>

#include "cli/commands.h"
#include "cli/options.h"
#include "store/keyfile.h"

int command_keygen(int argc, char **argv)
{
	const struct command_line line = {
		.name = "keygen",
		.about = "Prints a new mesh key. The origin and every gateway of a mesh share one. "
			 "It\n"
			 "authenticates beacons and encrypts links, so keep it secret.",
		.example = "(umask 077; cairn keygen > mesh.key)",
		.flags = (const struct flag[]){ { 0 } },
	};
	char text[KEY_TEXT_BYTES];
	uint8_t key[KEY_BYTES];

	options_parse(&line, argc, argv);
	randombytes_buf(key, sizeof(key));
	key_format(text, key);
	puts(text);
	return EXIT_DONE;
}
