/* Intrusive circular lists. A member that is on no list points to itself. */
#pragma once

#include "base/util.h"

struct list {
	struct list *previous, *next;
};

static inline void list_init(struct list *list)
{
	list->previous = list->next = list;
}

static inline bool list_empty(const struct list *list)
{
	return list->next == list;
}

static inline void list_remove(struct list *member)
{
	member->previous->next = member->next;
	member->next->previous = member->previous;
	list_init(member);
}

/* Removes and returns the first member of a list that has one. */
static inline struct list *list_take_first(struct list *list)
{
	struct list *first = list->next;

	list->next = first->next;
	list->next->previous = list;
	list_init(first);
	return first;
}

static inline void list_append(struct list *list, struct list *member)
{
	*member = (struct list){ list->previous, list };
	list->previous->next = member;
	list->previous = member;
}

static inline void list_move_to_end(struct list *list, struct list *member)
{
	list_remove(member);
	list_append(list, member);
}

#define list_first(list, type, member) container_of((list)->next, type, member)

/* The body may remove `element`, but no other member. */
#define LIST_WALK(element, head, type, member, direction)                                          \
	for (struct list *element##_at = (head)->direction, *element##_after;                      \
	     element##_at != (head) &&                                                             \
	     (element##_after = element##_at->direction,                                           \
	     (element) = container_of(element##_at, type, member), true);                          \
	     element##_at = element##_after)

#define list_for_each(element, head, member)                                                       \
	LIST_WALK(element, head, __typeof__(*(element)), member, next)
#define list_for_each_reverse(element, head, member)                                               \
	LIST_WALK(element, head, __typeof__(*(element)), member, previous)
