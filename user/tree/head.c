#include "tree/head.h"

#include <sodium.h>

#include "base/text.h"
#include "endian_le.h"

#define HEAD_MAGIC "CairnH1"

static struct public_key expand(const struct signing_key *key, uint8_t *secret)
{
	struct public_key public_key;

	crypto_sign_seed_keypair(public_key.bytes, secret, key->bytes);
	return public_key;
}

struct public_key public_key_of(const struct signing_key *key)
{
	uint8_t secret[crypto_sign_SECRETKEYBYTES];
	struct public_key public_key = expand(key, secret);

	sodium_memzero(secret, sizeof(secret));
	return public_key;
}

bool layer_name_valid(struct bytes name)
{
	if (!name.size || name.size > LAYER_NAME_MAX_BYTES || bytes_equal(name, LITERAL(".")) ||
	    bytes_equal(name, LITERAL("..")))
		return false;
	for (size_t i = 0; i < name.size; i++)
		if (name.data[i] < 0x20 || name.data[i] == 0x7f || name.data[i] == '/')
			return false;
	return utf8_valid(name);
}

uint32_t layer_tag(const struct public_key *key, const char *name)
{
	uint8_t both[PUBLIC_KEY_BYTES + LAYER_NAME_MAX_BYTES];
	size_t length = strnlen(name, LAYER_NAME_MAX_BYTES);
	struct hash hash;

	memcpy(both, key->bytes, PUBLIC_KEY_BYTES);
	memcpy(both + PUBLIC_KEY_BYTES, name, length);
	hash = hash_object(DOMAIN_LAYER, 0, BYTES(both, PUBLIC_KEY_BYTES + length));
	return MAX(le32_load(hash.bytes), 1);
}

uint32_t origin_tag(const struct public_key *key)
{
	return layer_tag(key, "");
}

void head_sign(struct buffer *out, const struct head *head, const struct signing_key *key)
{
	uint8_t secret[crypto_sign_SECRETKEYBYTES], signature[crypto_sign_BYTES] = { 0 };
	struct public_key public_key = expand(key, secret);
	struct box previous = { 0 };
	size_t start = out->size;

	put_text(out, HEAD_MAGIC);
	put_bytes(out, BYTES(public_key.bytes, PUBLIC_KEY_BYTES));
	put_blob(out, bytes_of(head->name));
	put_varint(out, head->version);
	put_varint(out, head->issued_s);
	put_varint(out, head->ttl_s);
	put_varint(out, head->root_level);
	put_varint(out, head->root.id);
	put_box(out, head->root.box, &previous);
	put_bytes(out, BYTES(head->root.hash.bytes, HASH_BYTES));
	put_bytes(out, BYTES(head->description.bytes, HASH_BYTES));
	if (head->made_us) {
		put_varint(out, head->made_us);
		put_varint(out, head->oldest);
	}
	if (!out->failed)
		crypto_sign_detached(signature, NULL, out->data + start, out->size - start, secret);
	put_bytes(out, BYTES(signature, sizeof(signature)));
	sodium_memzero(secret, sizeof(secret));
}

bool head_open(struct head *head, struct bytes signed_head)
{
	struct box previous = { 0 };
	struct reader in = { 0 };
	struct bytes name;
	size_t size;

	if (signed_head.size < crypto_sign_BYTES || signed_head.size > HEAD_MAX_BYTES)
		return false;
	size = signed_head.size - crypto_sign_BYTES;
	in.rest = BYTES(signed_head.data, size);
	if (!bytes_skip(&in.rest, LITERAL(HEAD_MAGIC)))
		return false;
	*head = (struct head){ 0 };
	read_into(&in, head->key.bytes, PUBLIC_KEY_BYTES);
	name = read_blob(&in, LAYER_NAME_MAX_BYTES);
	memcpy(head->name, name.data, name.size);
	head->version = read_varint(&in, INT64_MAX);
	head->issued_s = read_varint(&in, INT64_MAX);
	head->ttl_s = (uint32_t)read_varint(&in, UINT32_MAX);
	head->root_level = (uint8_t)read_varint(&in, TREE_MAX_LEVEL);
	head->root.id = (uint32_t)read_varint(&in, UINT32_MAX);
	head->root.box = read_box(&in, &previous);
	read_into(&in, head->root.hash.bytes, HASH_BYTES);
	read_into(&in, head->description.bytes, HASH_BYTES);
	if (in.rest.size) {
		head->made_us = read_varint(&in, INT64_MAX);
		head->oldest = read_varint(&in, head->version);
	}
	/* Whatever follows is signed too, and left for later formats to define. */
	return !in.failed && layer_name_valid(name) && !head->root.id == !head->root_level &&
	       !crypto_sign_verify_detached(signed_head.data + size, signed_head.data, size,
	                                    head->key.bytes);
}

struct statement {
	char magic[8];
	uint8_t request[crypto_generichash_BYTES], reply[crypto_generichash_BYTES];
};

static struct statement statement_of(struct bytes request, struct bytes reply)
{
	struct statement statement = { "CairnR1" };

	crypto_generichash(statement.request, sizeof(statement.request), request.data, request.size,
	                   NULL, 0);
	crypto_generichash(statement.reply, sizeof(statement.reply), reply.data, reply.size, NULL,
	                   0);
	return statement;
}

void reply_sign(uint8_t signature[SIGNATURE_BYTES], struct bytes request, struct bytes reply,
                const struct signing_key *key)
{
	struct statement statement = statement_of(request, reply);
	uint8_t secret[crypto_sign_SECRETKEYBYTES];

	expand(key, secret);
	crypto_sign_detached(signature, NULL, (const uint8_t *)&statement, sizeof(statement),
	                     secret);
	sodium_memzero(secret, sizeof(secret));
}

bool reply_is_signed(const uint8_t signature[SIGNATURE_BYTES], struct bytes request,
                     struct bytes reply, const struct public_key *key)
{
	struct statement statement = statement_of(request, reply);

	return !crypto_sign_verify_detached(signature, (const uint8_t *)&statement,
	                                    sizeof(statement), key->bytes);
}
