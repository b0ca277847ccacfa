/* Typed growing arrays. All zeros is an empty one. */
#pragma once

#include <stdlib.h>

#include "base/util.h"

#define VECTOR(type)                                                                               \
	struct {                                                                                   \
		type *at;                                                                          \
		size_t count, capacity;                                                            \
	}

/* Doubles the array that `array_pointer` points to. On failure it is left as it was. */
bool vector_grow(void *array_pointer, size_t *capacity, size_t element_size);

/* Appends a value; false when memory has run out. */
#define vector_push(vector, ...)                                                                   \
	(((vector)->count < (vector)->capacity ||                                                  \
	  vector_grow(&(vector)->at, &(vector)->capacity, sizeof(__typeof__(*(vector)->at)))) &&   \
	 ((vector)->at[(vector)->count++] = (__VA_ARGS__), true))

#define vector_free(vector)                                                                        \
	(free((vector)->at), (vector)->at = NULL, (vector)->count = (vector)->capacity = 0)

#define vector_for_each(element, vector)                                                           \
	for (__typeof__(*(vector)->at) *element = (vector)->at;                                    \
	     (element) && (element) < (vector)->at + (vector)->count; (element)++)
