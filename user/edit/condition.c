#include "edit/condition.h"

#include "base/text.h"

/* Takes the next member that is not empty. A comma between quotes is part of its member. */
static bool next_member(struct bytes *list, struct bytes *member)
{
	while (list->size) {
		bool quoted = false;
		size_t size = 0;

		for (; size < list->size && (quoted || list->data[size] != ','); size++)
			quoted ^= list->data[size] == '"';
		*member = bytes_trim(BYTES(list->data, size));
		*list = BYTES(list->data + size, list->size - size);
		bytes_skip(list, LITERAL(","));
		if (member->size)
			return true;
	}
	return false;
}

static bool is_star(struct bytes member)
{
	return bytes_equal(member, LITERAL("*"));
}

static bool unquote(struct bytes member, struct bytes *inside)
{
	bytes_skip(&member, LITERAL("W/"));
	if (!bytes_skip(&member, LITERAL("\"")) || !member.size)
		return false;
	*inside = BYTES(member.data, member.size - 1);
	return memchr(member.data, '"', member.size) == member.data + inside->size;
}

static bool read_tag(struct bytes member, uint64_t *tag)
{
	struct bytes digits;

	return unquote(member, &digits) && parse_unsigned(digits, tag) && *tag;
}

bool etags_next(struct bytes *list, uint64_t *tag)
{
	for (struct bytes member; next_member(list, &member);)
		if (read_tag(member, tag))
			return true;
	return false;
}

bool etags_include(struct bytes list, uint64_t tag)
{
	uint64_t listed;

	for (struct bytes member; next_member(&list, &member);)
		if (is_star(member) || (read_tag(member, &listed) && listed == tag))
			return true;
	return false;
}

bool etags_are_valid(struct bytes list)
{
	for (struct bytes member, inside; next_member(&list, &member);)
		if (!is_star(member) && !unquote(member, &inside))
			return false;
	return true;
}

const char *condition_complaint(const struct condition *condition, uint64_t tag)
{
	if (condition->match.size && !etags_include(condition->match, tag))
		return "The feature has changed since it had that ETag.";
	if (etags_include(condition->none_match, tag))
		return "The feature exists, and If-None-Match has its ETag or a *.";
	return NULL;
}

bool condition_can_fail(const struct condition *condition)
{
	struct bytes excluded = condition->none_match;
	uint64_t tag;

	return condition_complaint(condition, 0) || etags_next(&excluded, &tag);
}

void condition_retain(struct condition *condition, struct buffer *storage)
{
	size_t split = condition->match.size;

	if (!split && !condition->none_match.size)
		return;
	if (split)
		put_bytes(storage, condition->match);
	if (condition->none_match.size)
		put_bytes(storage, condition->none_match);
	*condition =
		storage->failed
			? (struct condition){ 0 }
			: (struct condition){ BYTES(storage->data, split),
		                              BYTES(storage->data + split, storage->size - split) };
}
