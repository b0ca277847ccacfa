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

struct item *item_of_form(uint32_t id, struct hash hash, const struct form *form)
{
	size_t parts = (size_t)__builtin_popcount(form->starts);
	struct item *node =
		allocate(id, form->level, hash, BYTES(form->parts, parts * sizeof(struct entry)));

	if (node) {
		node->starts = form->starts;
		node->count = form->count;
	}
	return node;
}

struct item *item_new(uint32_t id, unsigned level, struct bytes body)
{
	struct form form;

	if (!body.size || body.size > FEATURE_MAX_BYTES)
		return NULL;
	if (!level)
		return allocate(id, 0, hash_object(DOMAIN_FEATURE, id, body), body);
	if (!form_decode(&form, body) || form.level != level)
		return NULL;
	return item_of_form(id, form_hash(&form, id), &form);
}

void item_form(const struct item *node, struct form *form)
{
	form->level = node->level;
	form->count = node->count;
	form->starts = node->starts;
	memcpy(form->parts, node->content, node->size);
}

struct item *item_merge(struct item *node, struct item *other)
{
	struct form form, other_form;

	if (!item_is_refined_by(other, node))
		return item_retain(other);
	item_form(node, &form);
	item_form(other, &other_form);
	form_refine(&form, &other_form);
	return item_of_form(node->id, node->hash, &form);
}

struct item *item_hold(const struct item *item)
{
	return item->references ? item_retain((struct item *)item)
	                        : allocate(item->id, 0, item->hash, item_text(item));
}

void item_release(struct item *item)
{
	if (item && !--item->references)
		free(item);
}

void item_encode(struct buffer *out, const struct item *item)
{
	struct form form;

	if (!item->level) {
		put_bytes(out, item_text(item));
		return;
	}
	item_form(item, &form);
	form_encode(out, &form);
}
