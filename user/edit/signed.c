#include "edit/signed.h"

#include <sodium.h>

enum {
	KIND_BYTES = 7
};

void signed_begin(struct buffer *out, const char *kind)
{
	static const struct public_key unknown;

	put_bytes(out, BYTES(kind, KIND_BYTES));
	put_bytes(out, BYTES(unknown.bytes, PUBLIC_KEY_BYTES));
}

void signed_end(struct buffer *out, const struct signing_key *key)
{
	uint8_t secret[crypto_sign_SECRETKEYBYTES], signature[SIGNATURE_BYTES];

	if (out->failed)
		return;
	crypto_sign_seed_keypair(out->data + KIND_BYTES, secret, key->bytes);
	crypto_sign_detached(signature, NULL, out->data, out->size, secret);
	sodium_memzero(secret, sizeof(secret));
	put_bytes(out, BYTES(signature, sizeof(signature)));
}

struct reader signed_open(struct bytes record, const char *kind, struct public_key *signer)
{
	struct reader in = { record };

	in.failed = !bytes_skip(&in.rest, BYTES(kind, KIND_BYTES)) ||
	            in.rest.size < PUBLIC_KEY_BYTES + SIGNATURE_BYTES;
	in.rest.size -= in.failed ? 0 : SIGNATURE_BYTES;
	read_into(&in, signer->bytes, PUBLIC_KEY_BYTES);
	return in;
}

bool signed_is_genuine(struct bytes record)
{
	size_t size = record.size - SIGNATURE_BYTES;

	return !crypto_sign_verify_detached(record.data + size, record.data, size,
	                                    record.data + KIND_BYTES);
}
