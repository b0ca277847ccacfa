/* Streams one XML file of a zipped workbook. Names come without their prefixes. */
#pragma once

#include "base/buffer.h"

struct xml_part {
	void (*start)(struct xml_part *part, const char *name, const char **attributes);
	void (*end)(struct xml_part *part, const char *name); /* may be NULL */

	/* For the handlers to set. */
	bool collects; /* add character data to `text`, up to a few hundred bytes */
	bool done;     /* the rest is not needed */
	struct buffer text;
};

/* False if it is missing or malformed. */
bool xml_part_read(struct xml_part *part, const char *workbook, const char *member);

/* Empty if there is none. */
const char *xml_attribute(const char **attributes, const char *name);
/* The same as a number; `otherwise` if it is not one. */
uint32_t xml_count(const char **attributes, const char *name, uint32_t otherwise);
