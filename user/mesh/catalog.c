#include "mesh/catalog.h"

#include "endian_le.h"

const struct layer *catalog_named(const struct catalog *catalog, struct bytes name)
{
	vector_for_each(layer, &catalog->layers)
		if (bytes_equal(bytes_of(layer->versions[0]->head.name), name))
			return layer;
	return NULL;
}

static struct layer *find_layer(const struct catalog *catalog, uint32_t tag)
{
	vector_for_each(layer, &catalog->layers)
		if (layer->versions[0]->layer == tag)
			return layer;
	return NULL;
}

const struct layer *catalog_tagged(const struct catalog *catalog, uint32_t tag)
{
	return find_layer(catalog, tag);
}

const struct version *layer_version(const struct layer *layer, uint64_t number)
{
	for (size_t i = 0; i < VERSIONS_KEPT && layer->versions[i]; i++)
		if (layer->versions[i]->head.version == number)
			return layer->versions[i];
	return NULL;
}

const struct version *layer_version_before(const struct layer *layer, uint64_t number)
{
	for (size_t i = 0; i < VERSIONS_KEPT && layer->versions[i]; i++)
		if (layer->versions[i]->head.version < number)
			return layer->versions[i];
	return NULL;
}

void catalog_note_use(struct catalog *catalog, const struct version *version)
{
	struct layer *layer = find_layer(catalog, version->layer);

	for (size_t i = 0; layer && i < VERSIONS_KEPT; i++)
		if (layer->versions[i] == version)
			layer->versions[i]->used = true;
}

bool catalog_has_root(const struct catalog *catalog, uint32_t tag, const struct hash *hash)
{
	const struct layer *layer = find_layer(catalog, tag);

	for (size_t i = 0; layer && i < VERSIONS_KEPT && layer->versions[i]; i++)
		if (hash_equal(&layer->versions[i]->head.root.hash, hash))
			return true;
	return false;
}

static void version_free(struct version *version)
{
	if (!version)
		return;
	description_free(&version->description);
	buffer_free(&version->signed_head);
	buffer_free(&version->encoded_description);
	free(version);
}

static struct version *version_new(const struct head *head, struct bytes signed_head,
                                   struct bytes description, uint64_t now_us)
{
	struct hash hash = hash_object(DOMAIN_DESCRIPTION, 0, description);
	struct version *version;

	if (!hash_equal(&hash, &head->description))
		return NULL;
	version = malloc(sizeof(*version));
	if (!version)
		return NULL;
	*version = (struct version){ .head = *head,
		                     .layer = layer_tag(&head->key, head->name),
		                     .origin = origin_tag(&head->key),
		                     .learnt_us = now_us };
	put_bytes(&version->signed_head, signed_head);
	put_bytes(&version->encoded_description, description);
	if (!version->signed_head.failed && !version->encoded_description.failed &&
	    description_decode(&version->description, buffer_bytes(&version->encoded_description)))
		return version;
	version_free(version);
	return NULL;
}

static uint32_t digest_of(const struct catalog *catalog)
{
	uint64_t digest = 0;

	vector_for_each(layer, &catalog->layers) {
		const struct version *newest = layer->versions[0];

		digest ^= mix64(mix64(mix64(newest->layer) + newest->head.version) +
		                newest->head.issued_s);
	}
	return MAX((uint32_t)digest, 1);
}

static size_t place_to_drop(const struct layer *layer)
{
	for (size_t i = VERSIONS_KEPT - 1; i; i--)
		if (!layer->versions[i] || !layer->versions[i]->used)
			return i;
	return layer->versions[0]->used ? VERSIONS_KEPT - 1 : 0;
}

/* A version that is signed again takes its own place. */
static void put_in_front(struct layer *layer, struct version *version)
{
	bool renews = layer->versions[0]->head.version == version->head.version;
	size_t dropped = renews ? 0 : place_to_drop(layer);

	version->used = renews && layer->versions[0]->used;
	version_free(layer->versions[dropped]);
	for (size_t i = dropped; i; i--)
		layer->versions[i] = layer->versions[i - 1];
	layer->versions[0] = version;
}

enum catalog_added catalog_add(struct catalog *catalog, const struct head *head,
                               struct bytes signed_head, struct bytes description, uint64_t now_us)
{
	struct layer *layer = find_layer(catalog, layer_tag(&head->key, head->name));
	struct version *version;

	if (layer) {
		const struct version *newest = layer->versions[0];

		if (strcmp(newest->head.name, head->name) != 0 ||
		    newest->origin != origin_tag(&head->key))
			return CATALOG_REFUSED;
		if (!head_is_after(head, newest->head.version, newest->head.issued_s))
			return CATALOG_KNOWN;
		if (!description.size)
			description = buffer_bytes(&newest->encoded_description);
	} else if (catalog->layers.count == MAX_LAYERS) {
		return CATALOG_REFUSED;
	}
	version = version_new(head, signed_head, description, now_us);
	if (!version)
		return CATALOG_REFUSED;
	if (layer) {
		put_in_front(layer, version);
	} else if (!vector_push(&catalog->layers, (struct layer){ { version } })) {
		version_free(version);
		return CATALOG_REFUSED;
	}
	catalog->digest = digest_of(catalog);
	return CATALOG_ADDED;
}

void catalog_free(struct catalog *catalog)
{
	vector_for_each(layer, &catalog->layers)
		for (size_t i = 0; i < VERSIONS_KEPT; i++)
			version_free(layer->versions[i]);
	vector_free(&catalog->layers);
}
