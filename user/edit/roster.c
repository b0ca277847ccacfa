#include "edit/roster.h"

#include <sodium.h>

#include "base/text.h"
#include "endian_le.h"

enum {
	READ_ONLY = 1 << 0,
	REVOKED = 1 << 1,
};

void token_format(char text[TOKEN_TEXT_BYTES], const struct signing_key *key)
{
	sodium_bin2hex(stpcpy(text, TOKEN_PREFIX), 2 * sizeof(key->bytes) + 1, key->bytes,
	               sizeof(key->bytes));
}

bool token_parse(struct signing_key *key, struct bytes text)
{
	return bytes_skip(&text, LITERAL(TOKEN_PREFIX)) && text.size == 2 * sizeof(key->bytes) &&
	       !sodium_hex2bin(key->bytes, sizeof(key->bytes), (const char *)text.data, text.size,
	                       NULL, NULL, NULL);
}

bool token_name_is_valid(struct bytes name)
{
	for (size_t i = 0; i < name.size; i++)
		if (name.data[i] < ' ' || name.data[i] == 0x7f)
			return false;
	return name.size && name.size <= TOKEN_NAME_MAX_BYTES && utf8_valid(name);
}

bool token_covers(const struct token *token, uint32_t layer)
{
	for (size_t at = 0; at + sizeof(layer) <= token->layers.size; at += sizeof(layer))
		if (le32_load(token->layers.data + at) == layer)
			return true;
	return !token->layers.size;
}

void roster_sign(struct buffer *out, const struct roster *roster, const struct signing_key *key)
{
	signed_begin(out, KIND_ROSTER);
	put_varint(out, roster->serial);
	put_varint(out, roster->tokens.count);
	vector_for_each(token, &roster->tokens) {
		put_bytes(out, BYTES(token->key.bytes, PUBLIC_KEY_BYTES));
		put_blob(out, bytes_of(token->name));
		put_u8(out, (uint8_t)((token->is_read_only ? READ_ONLY : 0) |
		                      (token->is_revoked ? REVOKED : 0)));
		put_blob(out, token->layers);
	}
	signed_end(out, key);
}

static bool read_token(struct reader *in, struct roster *roster)
{
	struct token token = { 0 };
	struct bytes name;
	uint8_t flags;

	read_into(in, token.key.bytes, PUBLIC_KEY_BYTES);
	name = read_blob(in, TOKEN_NAME_MAX_BYTES);
	flags = read_u8(in);
	token.is_read_only = flags & READ_ONLY;
	token.is_revoked = flags & REVOKED;
	token.layers = read_blob(in, MAX_LAYERS * sizeof(uint32_t));
	if (in->failed || !token_name_is_valid(name))
		return false;
	memcpy(token.name, name.data, name.size);
	return vector_push(&roster->tokens, token);
}

bool roster_open(struct roster *roster, struct bytes record)
{
	struct reader in;

	*roster = (struct roster){ 0 };
	in = signed_open(record, KIND_ROSTER, &roster->origin);
	if (in.failed || record.size > ROSTER_MAX_BYTES || !signed_is_genuine(record))
		return false;
	roster->serial = read_varint(&in, INT64_MAX);
	/* What follows the tokens is left for later formats to define. */
	for (uint64_t left = read_varint(&in, MAX_TOKENS); left && !in.failed; left--)
		in.failed = !read_token(&in, roster);
	if (in.failed)
		roster_free(roster);
	return !in.failed;
}

void roster_free(struct roster *roster)
{
	vector_free(&roster->tokens);
}

const struct token *roster_find(const struct roster *roster, const struct public_key *key)
{
	vector_for_each(token, &roster->tokens)
		if (public_key_equal(&token->key, key))
			return token;
	return NULL;
}
