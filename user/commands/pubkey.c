#include <stdio.h>

#include "cli/commands.h"
#include "cli/log.h"
#include "cli/options.h"
#include "store/keyfile.h"
#include "store/store.h"

int command_pubkey(int argc, char **argv)
{
	const char *path = NULL;
	const struct flag flags[] = {
		{ "store", "FILE", "the store", FLAG_TEXT, &path, .required = true },
		{ 0 },
	};
	const struct command_line line = {
		.name = "pubkey",
		.about = "Prints the public key of a store, which gateways take as --trust.",
		.example = "cairn pubkey --store maps.cairn",
		.flags = flags,
	};
	char text[KEY_TEXT_BYTES];
	struct store *store;
	struct fault fault;

	options_parse(&line, argc, argv);
	store = store_open(path, &fault);
	if (!store)
		return log_failure(&fault);
	key_format(text, store_public_key(store)->bytes);
	store_close(store);
	puts(text);
	return EXIT_DONE;
}
