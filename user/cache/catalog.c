#include "cache/catalog.h"

#include <stdio.h>

#include "endian_le.h"

static void qualify(char *id, size_t size, const struct head *head)
{
	const uint8_t *key = head->key.bytes;

	snprintf(id, size, "%s@%02x%02x%02x%02x", head->name, key[0], key[1], key[2], key[3]);
}

const struct layer *catalog_named(const struct catalog *catalog, struct bytes name)
{
	char id[sizeof(catalog->layers.at->id)];

	catalog_for_each_shown(layer, catalog)
		if (bytes_equal(bytes_of(layer->id), name))
			return layer;
	catalog_for_each_shown(layer, catalog) {
		qualify(id, sizeof(id), &layer->versions[0]->head);
		if (bytes_equal(bytes_of(id), name))
			return layer;
	}
	return NULL;
}

bool catalog_has_clash(const struct catalog *catalog, struct bytes name)
{
	vector_for_each(layer, &catalog->layers)
		if (layer->clashes && bytes_equal(bytes_of(layer->versions[0]->head.name), name))
			return true;
	return false;
}

/* Sets the id of each layer of this name. A dropped one clashes with none. */
static void name_layers(struct catalog *catalog, const char *name)
{
	size_t shown = 0;

	catalog_for_each_shown(layer, catalog)
		shown += !strcmp(layer->versions[0]->head.name, name);
	vector_for_each(layer, &catalog->layers) {
		if (strcmp(layer->versions[0]->head.name, name) != 0)
			continue;
		layer->clashes = shown > 1 && !layer_is_dropped(layer);
		if (layer->clashes)
			qualify(layer->id, sizeof(layer->id), &layer->versions[0]->head);
		else
			snprintf(layer->id, sizeof(layer->id), "%s", name);
	}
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
	for (size_t i = 0; i < VERSIONS_HELD && layer->versions[i]; i++)
		if (layer->versions[i]->head.version == number)
			return layer->versions[i];
	return NULL;
}

const struct version *layer_version_before(const struct layer *layer, uint64_t number)
{
	for (size_t i = 0; i < VERSIONS_HELD && layer->versions[i]; i++)
		if (layer->versions[i]->head.version < number)
			return layer->versions[i];
	return NULL;
}

struct version *catalog_edit(struct catalog *catalog, const struct version *version)
{
	struct version **at = find_layer(catalog, version->layer)->versions;

	while (*at != version)
		at++;
	return *at;
}

void catalog_hold(struct catalog *catalog, const struct version *version, uint64_t until_us)
{
	if (until_us > version->held_until_us)
		catalog_edit(catalog, version)->held_until_us = until_us;
}

void catalog_add_stock(struct catalog *catalog, const struct version *version, uint64_t items)
{
	catalog->revision += items && !version->stock;
	catalog_edit(catalog, version)->stock += items;
}

bool catalog_has_root(const struct catalog *catalog, uint32_t tag, const struct hash *hash)
{
	const struct layer *layer = find_layer(catalog, tag);

	for (size_t i = 0; layer && i < VERSIONS_HELD && layer->versions[i]; i++)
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
		                newest->head.issued_s + newest->head.made_us);
	}
	return MAX((uint32_t)digest, 1);
}

/* Why an older version is kept. Each reason has its own room, so none can crowd out another. */
enum reason {
	KEPT_FOR_STOCK,
	KEPT_FOR_CURSOR,
	KEPT_FOR_NEIGHBOR,
	KEPT_AS_RECENT,
	REASONS,
};

/* Among versions that are kept for one reason, that of the least worth goes first. */
static enum reason reason_for(const struct version *version, uint64_t now_us, uint64_t *worth)
{
	if (version->held_until_us > now_us) {
		*worth = version->held_until_us;
		return KEPT_FOR_CURSOR;
	}
	*worth = version->stock ? version->stock : version->heard_stock;
	if (*worth)
		return version->stock ? KEPT_FOR_STOCK : KEPT_FOR_NEIGHBOR;
	*worth = version->used;
	return KEPT_AS_RECENT;
}

/*
 * The index of the version to drop, or 0 if all can stay. The array's last element must stay free
 * for the next version.
 */
static size_t place_to_drop(const struct layer *layer, uint64_t now_us)
{
	static const size_t most[REASONS] = {
		[KEPT_FOR_STOCK] = VERSIONS_STOCKED,
		[KEPT_FOR_CURSOR] =
			VERSIONS_HELD - VERSIONS_STOCKED - VERSIONS_HEARD - VERSIONS_KEPT - 1,
		[KEPT_FOR_NEIGHBOR] = VERSIONS_HEARD,
		[KEPT_AS_RECENT] = VERSIONS_KEPT - 1,
	};
	struct {
		size_t count, bytes, least;
		uint64_t least_worth;
	} kept[REASONS] = { 0 };

	for (size_t age = 1; age < VERSIONS_HELD && layer->versions[age]; age++) {
		uint64_t worth;
		enum reason reason = reason_for(layer->versions[age], now_us, &worth);

		if (!kept[reason].count++ || worth <= kept[reason].least_worth) {
			kept[reason].least = age;
			kept[reason].least_worth = worth;
		}
		kept[reason].bytes += layer->versions[age]->encoded_description.size;
	}
	for (size_t reason = 0; reason < REASONS; reason++)
		if (kept[reason].count > most[reason] || kept[reason].bytes > MIB)
			return kept[reason].least;
	return 0;
}

static void drop(struct layer *layer, size_t place)
{
	version_free(layer->versions[place]);
	for (; place + 1 < VERSIONS_HELD; place++)
		layer->versions[place] = layer->versions[place + 1];
	layer->versions[place] = NULL;
}

static void insert(struct layer *layer, size_t age, struct version *version, uint64_t now_us)
{
	for (size_t i = VERSIONS_HELD - 1; i > age; i--)
		layer->versions[i] = layer->versions[i - 1];
	layer->versions[age] = version;
	for (size_t place; (place = place_to_drop(layer, now_us));)
		drop(layer, place);
}

/* Makes `version` the newest. A re-signed head replaces the one with the same version number. */
static void put_in_front(struct layer *layer, struct version *version, uint64_t now_us)
{
	if (layer->versions[0]->head.version == version->head.version) {
		version->used = layer->versions[0]->used;
		version->held_until_us = layer->versions[0]->held_until_us;
		version->stock = layer->versions[0]->stock;
		version->is_stored = layer->versions[0]->is_stored;
		drop(layer, 0);
	}
	insert(layer, 0, version, now_us);
}

/*
 * Offline, a query falls back on older versions. If the name is used again, it must find neither
 * the features that were dropped nor the empty version that dropped them.
 */
static bool was_dropped(const struct layer *layer, uint64_t older)
{
	return layer_is_dropped(layer) || older <= layer->versions[0]->description.rules.dropped_at;
}

static void forget_dropped_versions(struct layer *layer)
{
	for (size_t age = VERSIONS_HELD - 1; age; age--)
		if (layer->versions[age] && was_dropped(layer, layer->versions[age]->head.version))
			drop(layer, age);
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
		/*
		 * A version number's content never changes, even if a store restored from a backup
		 * reuses the number.
		 */
		if (!head_is_after(head, newest->head.version, newest->head.issued_s) ||
		    (head->version == newest->head.version &&
		     head->made_us != newest->head.made_us))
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
		put_in_front(layer, version, now_us);
	} else if (vector_push(&catalog->layers, (struct layer){ { version } })) {
		layer = &catalog->layers.at[catalog->layers.count - 1];
	} else {
		version_free(version);
		return CATALOG_REFUSED;
	}
	forget_dropped_versions(layer);
	name_layers(catalog, head->name);
	catalog->digest = digest_of(catalog);
	catalog->revision++;
	return CATALOG_ADDED;
}

enum catalog_added catalog_add_older(struct catalog *catalog, const struct head *head,
                                     struct bytes signed_head, struct bytes description,
                                     uint64_t heard_stock, uint64_t now_us)
{
	struct layer *layer = find_layer(catalog, layer_tag(&head->key, head->name));
	struct version *version;
	size_t age = 0;

	if (!layer || strcmp(layer->versions[0]->head.name, head->name) != 0 ||
	    memcmp(&layer->versions[0]->head.key, &head->key, sizeof(head->key)) != 0)
		return CATALOG_REFUSED;
	while (layer->versions[age] && layer->versions[age]->head.version > head->version)
		age++;
	if (!age || was_dropped(layer, head->version) || layer_version(layer, head->version))
		return CATALOG_KNOWN;
	version = version_new(head, signed_head, description, now_us);
	if (!version)
		return CATALOG_REFUSED;
	version->heard_stock = heard_stock;
	insert(layer, age, version, now_us);
	return CATALOG_ADDED;
}

void catalog_free(struct catalog *catalog)
{
	vector_for_each(layer, &catalog->layers)
		for (size_t i = 0; i < VERSIONS_HELD; i++)
			version_free(layer->versions[i]);
	vector_free(&catalog->layers);
}
