#include "base/vector.h"

#include <string.h>

bool vector_grow(void *array_pointer, size_t *capacity, size_t element_size)
{
	size_t larger = *capacity ? *capacity * 2 : 8;
	void *array;

	memcpy(&array, array_pointer, sizeof(array));
	array = reallocarray(array, larger, element_size);
	if (!array)
		return false;
	memcpy(array_pointer, &array, sizeof(array));
	*capacity = larger;
	return true;
}
