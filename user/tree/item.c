#include "tree/item.h"

#include <stdlib.h>

static struct item *allocate(uint32_t id, unsigned level, struct hash hash, struct bytes content)
{
	struct item *item = malloc(sizeof(*item) + content.size);

	if (!item)
		return NULL;
	*item = (struct item){ .hash = hash,
		               .id = id,
		               .size = (uint32_t)content.size,
		               .references = 1,
		               .level = (uint8_t)level };
	memcpy(item->content, content.data, content.size);
	return item;
}

struct item *item_new(uint32_t id, unsigned level, struct bytes body)
{
	struct node node;

	if (!body.size || body.size > FEATURE_MAX_BYTES)
		return NULL;
	if (!level)
		return allocate(id, 0, hash_object(DOMAIN_FEATURE, id, body), body);
	if (!node_decode(&node, body) || node.level != level)
		return NULL;
	return allocate(id, level, node_entry(&node, id).hash,
	                BYTES(node.entries, node.count * sizeof(struct entry)));
}

void item_release(struct item *item)
{
	if (item && !--item->references)
		free(item);
}

void item_encode(struct buffer *out, const struct item *item)
{
	if (item->level)
		node_encode(out, item->level, item->content, item_children(item));
	else
		put_bytes(out, item_text(item));
}
