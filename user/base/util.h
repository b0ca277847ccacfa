/* Small macros that the whole tree uses. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define ARRAY_SIZE(array) (sizeof(array) / sizeof((array)[0]))
#ifndef MIN
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#endif
#define CLAMP(value, low, high) MIN(MAX(value, low), high)
#define COMPARE(a, b) (((a) > (b)) - ((a) < (b)))
#define BIT(index) (UINT32_C(1) << (index))
#define PRINTF_LIKE(format_at) __attribute__((format(printf, format_at, (format_at) + 1)))
#define PRINTF_LIKE_V(format_at) __attribute__((format(printf, format_at, 0)))
#define container_of(pointer, type, member)                                                        \
	((type *)(void *)((char *)(pointer)-offsetof(type, member)))

#define MILLISECOND_US UINT64_C(1000)
#define SECOND_US UINT64_C(1000000)
#define NEVER UINT64_MAX

/* Visits the set bits of a 32-bit word, lowest first. */
#define for_each_bit(index, word)                                                                  \
	for (uint32_t index##_rest = (word), (index) = 0;                                          \
	     index##_rest && ((index) = (uint32_t)__builtin_ctz(index##_rest), true);              \
	     index##_rest &= index##_rest - 1)
