#include "cache/pack.h"

#include "tree/feature.h"

#define BEFORE_ID "{\"type\":\"Feature\",\"id\":"
#define AFTER_ID ",\"geometry\":{\"type\":\""

enum {
	BEFORE_ID_BYTES = sizeof(BEFORE_ID) - 1,
	AFTER_ID_BYTES = sizeof(AFTER_ID) - 1,
	OMITTED_BYTES = BEFORE_ID_BYTES + AFTER_ID_BYTES,
	SHORT_ID_BYTES = 16,
	MALLOC_BYTES = 16,
};

_Static_assert(sizeof(struct pack) +
                               NODE_MAX_ENTRIES * (sizeof(struct record) + RECORD_MAX_BYTES) <=
                       UINT16_MAX,
               "offsets fit in 16 bits");

static uint16_t *offsets_of(struct slab_block *pack)
{
	return container_of(pack, struct pack, block)->offsets;
}

static size_t span_of(const struct record *record)
{
	return (sizeof(*record) + record->size + 3) & ~(size_t)3;
}

static struct item *referent_of(const struct record *record)
{
	void *item = NULL;

	if (record->kind == RECORD_REFERENCE)
		memcpy(&item, record->bytes, sizeof(item));
	return item;
}

/* Fills in the fixed part of the record that would hold the feature. */
static void describe(struct record *header, const struct item *feature)
{
	struct bytes rest = item_text(feature);
	size_t id_size;

	*header = (struct record){ .kind = RECORD_REFERENCE, .size = sizeof(void *) };
	if (feature->size > RECORD_MAX_BYTES)
		return;
	*header = (struct record){ .kind = RECORD_VERBATIM, .size = (uint16_t)feature->size };
	id_size = feature_id(rest).size;
	if (!id_size || id_size > UINT8_MAX)
		return;
	rest = BYTES(rest.data + BEFORE_ID_BYTES + id_size, rest.size - BEFORE_ID_BYTES - id_size);
	if (bytes_skip(&rest, LITERAL(AFTER_ID)) && rest.size >= SHORT_ID_BYTES)
		*header = (struct record){ .kind = RECORD_SHORTENED,
			                   .size = (uint16_t)(id_size + rest.size),
			                   .id_size = (uint8_t)id_size };
}

static struct record *append(struct slabs *slabs, struct slab_block **pack, unsigned place,
                             const struct record *header)
{
	size_t offset = *pack ? (*pack)->size : sizeof(struct pack);
	uint16_t *offsets;

	if (!slabs_resize(slabs, pack, offset + span_of(header)))
		return NULL;
	offsets = offsets_of(*pack);
	if (offset == sizeof(struct pack))
		memset(offsets, 0, NODE_MAX_ENTRIES * sizeof(*offsets));
	offsets[place] = (uint16_t)offset;
	return memcpy(pack_record(*pack, place), header, sizeof(*header));
}

struct record *pack_add(struct slabs *slabs, struct slab_block **pack, unsigned place,
                        struct item *feature)
{
	const uint8_t *text = item_text(feature).data;
	struct record header, *record;
	size_t id_size;

	describe(&header, feature);
	id_size = header.id_size;
	record = append(slabs, pack, place, &header);
	if (record && header.kind == RECORD_SHORTENED) {
		memcpy(record->bytes, text + BEFORE_ID_BYTES, id_size);
		memcpy(record->bytes + id_size, text + OMITTED_BYTES + id_size,
		       header.size - id_size);
	} else if (record && header.kind == RECORD_VERBATIM) {
		memcpy(record->bytes, text, header.size);
	} else if (record) {
		void *item = item_retain(feature);

		memcpy(record->bytes, &item, sizeof(item));
	}
	return record;
}

struct record *pack_add_copy(struct slabs *slabs, struct slab_block **pack, unsigned place,
                             const struct record *record)
{
	struct record *copy = append(slabs, pack, place, record);

	if (!copy)
		return NULL;
	memcpy(copy->bytes, record->bytes, record->size);
	if (record->kind == RECORD_REFERENCE)
		item_retain(referent_of(record));
	return copy;
}

void pack_remove(struct slabs *slabs, struct slab_block **pack, unsigned place)
{
	struct record *record = pack_record(*pack, place);
	uint16_t *offsets = offsets_of(*pack), offset = offsets[place];
	uint16_t span = (uint16_t)span_of(record);
	size_t size = (*pack)->size - span;

	item_release(referent_of(record));
	memmove(record, (uint8_t *)record + span, size - offset);
	offsets[place] = 0;
	for (unsigned other = 0; other < NODE_MAX_ENTRIES; other++)
		offsets[other] = (uint16_t)(offsets[other] - (offsets[other] > offset ? span : 0));
	slabs_resize(slabs, pack, size > sizeof(struct pack) ? size : 0);
}

void pack_release(struct slab_block *pack)
{
	for (unsigned place = 0; pack && place < NODE_MAX_ENTRIES; place++)
		if (offsets_of(pack)[place])
			item_release(referent_of(pack_record(pack, place)));
}

static size_t bytes_with(const struct record *header, const struct item *feature)
{
	return span_of(header) + (header->kind == RECORD_REFERENCE
	                                  ? MALLOC_BYTES + sizeof(*feature) + feature->size
	                                  : 0);
}

size_t record_bytes(const struct record *record)
{
	return bytes_with(record, referent_of(record));
}

size_t record_bytes_for(const struct item *feature)
{
	struct record header;

	describe(&header, feature);
	return bytes_with(&header, feature);
}

struct bytes record_id(const struct record *record)
{
	if (record->kind == RECORD_SHORTENED)
		return BYTES(record->bytes, record->id_size);
	return feature_id(record->kind == RECORD_VERBATIM ? BYTES(record->bytes, record->size)
	                                                  : item_text(referent_of(record)));
}

struct item *record_unpack(const struct record *record, const struct entry *entry,
                           struct scratch *scratch)
{
	size_t id_size = record->id_size, rest_size = record->size - id_size;
	uint32_t size = record->size + (id_size ? (uint32_t)OMITTED_BYTES : 0);
	struct item *item;
	uint8_t *text;

	if (record->kind == RECORD_REFERENCE)
		return referent_of(record);
	item = scratch_take(scratch, size);
	if (!item)
		return NULL;
	item->residence = (struct residence){ 0 };
	item->hash = entry->hash;
	item->id = entry->id;
	item->size = size;
	item->references = item->starts = 0;
	item->level = item->count = 0;
	text = (uint8_t *)item->content;
	if (id_size) {
		memcpy(text, BEFORE_ID, BEFORE_ID_BYTES);
		/* A copy of a fixed size needs no call. What it takes too much is overwritten. */
		memcpy(text + BEFORE_ID_BYTES, record->bytes, SHORT_ID_BYTES);
		if (id_size > SHORT_ID_BYTES)
			memcpy(text + BEFORE_ID_BYTES, record->bytes, id_size);
		memcpy(text + BEFORE_ID_BYTES + id_size, AFTER_ID, AFTER_ID_BYTES);
		text += OMITTED_BYTES + id_size;
	}
	memcpy(text, record->bytes + id_size, rest_size);
	return item;
}
