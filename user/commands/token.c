/* `cairn token`: makes, lists and revokes the named tokens of a store. */
#include <sodium.h>
#include <stdio.h>
#include <unistd.h>

#include "base/text.h"
#include "cli/commands.h"
#include "cli/log.h"
#include "cli/options.h"
#include "cli/qr.h"
#include "cli/remote.h"
#include "endian_le.h"
#include "store/store.h"
#include "store/tokens.h"

enum {
	LINK_MAX_BYTES = 200
};

struct token_options {
	const char *path, *name, *link;
	struct texts layers;
	bool is_read_only;
};

/* Unlike an import, this must not make a store where a path is mistyped. */
static struct draft *open_existing(const char *path, struct fault *fault)
{
	struct store *store = store_open(path, fault);

	if (!store)
		return NULL;
	store_close(store);
	return draft_open(path, fault);
}

/* A gateway's URL from its host on, without "/map" or a last slash. Empty if it is no such URL. */
static struct bytes site_of(const char *url)
{
	struct bytes site = bytes_of(url);

	for (size_t i = 0; i < site.size; i++)
		if (site.data[i] <= ' ' || site.data[i] > '~' || strchr("\"#<>?\\", site.data[i]))
			return LITERAL("");
	if (site.size > LINK_MAX_BYTES ||
	    !(bytes_skip(&site, LITERAL("http://")) || bytes_skip(&site, LITERAL("https://"))) ||
	    !site.size || site.data[0] == '/' || site.data[0] == ':')
		return LITERAL("");
	while (site.data[site.size - 1] == '/')
		site.size--;
	if (site.size > strlen("/map") &&
	    !memcmp(site.data + site.size - strlen("/map"), "/map", strlen("/map")))
		site.size -= strlen("/map");
	return site;
}

static bool is_only_here(struct bytes site)
{
	return bytes_skip(&site, LITERAL("127.")) || bytes_skip(&site, LITERAL("localhost")) ||
	       bytes_skip(&site, LITERAL("0.0.0.0")) || bytes_skip(&site, LITERAL("[::1]"));
}

/* The token is in the fragment, which a browser sends to no server, and so to no log. */
static void show_link(const struct token_options *options, const char *token)
{
	struct bytes site = site_of(options->link);
	struct buffer link = { 0 }, shown = { 0 };
	struct fault fault;
	bool is_drawn;

	put_format(&link, "%s://%.*s/map#token=", options->link[4] == 's' ? "https" : "http",
	           (int)site.size, site.data);
	put_url_encoded(&link, bytes_of(token));
	log_line("whoever opens this link, or scans its code, is signed in as %s:", options->name);
	put_bytes(&shown, buffer_bytes(&link));
	put_u8(&shown, '\n');
	is_drawn = qr_draw(&shown, buffer_bytes(&link), isatty(STDERR_FILENO), &fault);
	fwrite(buffer_bytes(&shown).data, 1, shown.size, stderr);
	if (!is_drawn)
		log_line("warning: there is no QR code: %s", fault.text);
	if (is_only_here(site))
		log_line("warning: a phone cannot reach that address; give --link the one that it "
		         "uses for the gateway");
	buffer_free(&link);
	buffer_free(&shown);
}

static void show_token(const struct token_options *options, const char *token)
{
	puts(token);
	fflush(stdout);
	if (options->link)
		show_link(options, token);
	else if (isatty(STDERR_FILENO))
		log_line("with '--link http://GATEWAY:7462', this also gives a sign-in link and a "
		         "QR "
		         "code for a phone");
}

static bool add(const struct token_options *options, struct fault *fault)
{
	struct draft *draft = open_existing(options->path, fault);
	struct token token = { .is_read_only = options->is_read_only };
	uint8_t tags[TEXTS_MAX * sizeof(uint32_t)];
	char text[TOKEN_TEXT_BYTES];
	struct signing_key secret;
	bool going = draft;

	for (unsigned i = 0; going && i < options->layers.count; i++) {
		uint32_t tag;

		going = draft_layer_tag(draft, options->layers.at[i], &tag, fault) ||
		        fail(fault, "%s (--layer)", fault->text);
		le32_store(tags + i * sizeof(tag), tag);
	}
	randombytes_buf(secret.bytes, sizeof(secret.bytes));
	token.key = public_key_of(&secret);
	token.layers = BYTES(tags, options->layers.count * sizeof(uint32_t));
	snprintf(token.name, sizeof(token.name), "%s", options->name);
	going = going && draft_add_token(draft, &token, fault) && draft_commit(draft, fault);
	draft_close(draft);
	token_format(text, &secret);
	if (going)
		show_token(options, text);
	sodium_memzero(&secret, sizeof(secret));
	sodium_memzero(text, sizeof(text));
	return going;
}

static bool revoke_token(const struct token_options *options, struct fault *fault)
{
	struct draft *draft = open_existing(options->path, fault);
	bool is_revoked = draft && draft_revoke_token(draft, options->name, fault) &&
	                  draft_commit(draft, fault);

	draft_close(draft);
	return is_revoked;
}

struct known_layer {
	uint32_t tag;
	struct head head;
};

struct known_layers {
	const struct public_key *key;
	VECTOR(struct known_layer) all;
	bool failed;
};

static void note_layer(void *context, struct bytes signed_head, struct bytes description)
{
	struct known_layers *layers = context;
	struct known_layer layer;

	if (!head_open(&layer.head, signed_head))
		return;
	layer.tag = layer_tag(layers->key, layer.head.name);
	layers->failed |= !vector_push(&layers->all, layer);
}

static const char *name_of(const struct known_layers *layers, uint32_t tag)
{
	vector_for_each(layer, &layers->all)
		if (layer->tag == tag)
			return layer->head.name;
	return "(a dropped layer)";
}

static void print_token(const struct token *token, const struct known_layers *layers)
{
	struct buffer names = { 0 };

	for (struct reader in = { token->layers }; in.rest.size && !in.failed;)
		put_format(&names, "%s%s", names.size ? ", " : "", name_of(layers, read_u32(&in)));
	if (!token->layers.size)
		put_text(&names, "every layer");
	print_line("%-20s %-10s %.*s", token->name,
	           token->is_revoked     ? "revoked"
	           : token->is_read_only ? "read-only"
	                                 : "read-write",
	           (int)names.size, buffer_bytes(&names).data);
	buffer_free(&names);
}

static bool list(const struct token_options *options, struct fault *fault)
{
	struct store *store = store_open(options->path, fault);
	struct known_layers layers = { store ? store_public_key(store) : NULL };
	struct buffer record = { 0 };
	struct roster roster = { 0 };
	bool is_read =
		store && store_each_head(store, note_layer, &layers, fault) &&
		(!layers.failed || fail(fault, "out of memory")) &&
		store_roster(store, &record, fault) &&
		(!record.size || roster_open(&roster, buffer_bytes(&record)) ||
	         fail(fault, "%s: its list of tokens is damaged; restore a backup", options->path));

	vector_for_each(token, &roster.tokens)
		print_token(token, &layers);
	roster_free(&roster);
	buffer_free(&record);
	vector_free(&layers.all);
	store_close(store);
	return is_read;
}

int command_token(int argc, char **argv)
{
	struct token_options options = { 0 };
	struct texts words = { 0 };
	const struct flag flags[] = {
		{ "store", "FILE", "the store", FLAG_TEXT, &options.path, .required = true },
		{ "layer", "NAME", "with add: only this layer; may be repeated (every layer)",
		  FLAG_TEXTS, &options.layers, 0, TEXTS_MAX },
		{ "read-only", NULL, "with add: it may only read, where --require-token is on",
		  FLAG_SWITCH, &options.is_read_only },
		{ "link", "URL",
		  "with add: also show a sign-in link to the map of the\ngateway at URL, and its "
		  "QR "
		  "code, on standard error",
		  FLAG_TEXT, &options.link },
		{ 0 },
	};
	const struct command_line line = {
		.name = "token",
		.operand = "add NAME | list | revoke NAME",
		.operands = &words,
		.about = "Manages the named tokens with which people edit at any gateway, even "
			 "with\n"
			 "no uplink. 'add' prints the token once: the store does not keep it.",
		.example = "cairn token add ana --store maps.cairn --layer reports",
		.flags = flags,
	};
	bool (*act)(const struct token_options *options, struct fault *fault);
	struct fault fault;

	options_parse(&line, argc, argv);
	if (words.count == 2 && !strcmp(words.at[0], "add"))
		act = add;
	else if (words.count == 2 && !strcmp(words.at[0], "revoke"))
		act = revoke_token;
	else if (words.count == 1 && !strcmp(words.at[0], "list"))
		act = list;
	else
		options_refuse(&line, "give one of: add NAME, list, revoke NAME");
	options.name = words.at[1];
	if (act != add && (options.layers.count || options.is_read_only || options.link))
		options_refuse(&line, "--layer and --read-only are only for 'add', as is --link");
	if (options.link && !site_of(options.link).size)
		options_refuse(
			&line,
			"--link: give a gateway's URL, such as http://192.168.1.1:7462, in at "
			"most %d ASCII characters and with no ? or #",
			LINK_MAX_BYTES);
	if (act != list && !token_name_is_valid(bytes_of(options.name)))
		options_refuse(&line, "a name is 1 to %d bytes of UTF-8, with no control character",
		               TOKEN_NAME_MAX_BYTES);
	return act(&options, &fault) ? EXIT_DONE : log_failure(&fault);
}
