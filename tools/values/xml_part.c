#include "values/xml_part.h"

#include <cpl_conv.h>
#include <cpl_string.h>
#include <cpl_vsi.h>
#include <expat.h>

#include "base/text.h"

enum {
	CHUNK_BYTES = 64 * 1024,
	TEXT_MAX_BYTES = 256,
	/* The parser holds a whole tag in memory, so give up on one that never ends. */
	SILENT_MAX_BYTES = 8 * 1024 * 1024,
};

struct parse {
	struct xml_part *part;
	size_t silent; /* bytes since a tag last began */
};

static const char *local_name(const char *name)
{
	const char *colon = strchr(name, ':');

	return colon ? colon + 1 : name;
}

const char *xml_attribute(const char **attributes, const char *name)
{
	for (; *attributes; attributes += 2)
		if (!strcmp(local_name(attributes[0]), name))
			return attributes[1];
	return "";
}

uint32_t xml_count(const char **attributes, const char *name, uint32_t otherwise)
{
	uint64_t value;

	return parse_unsigned(bytes_of(xml_attribute(attributes, name)), &value)
	               ? (uint32_t)MIN(value, UINT32_MAX)
	               : otherwise;
}

static void on_start(void *data, const char *name, const char **attributes)
{
	struct parse *parse = data;

	parse->silent = 0;
	if (!parse->part->done)
		parse->part->start(parse->part, local_name(name), attributes);
}

static void on_end(void *data, const char *name)
{
	struct xml_part *part = ((struct parse *)data)->part;

	if (part->end && !part->done)
		part->end(part, local_name(name));
}

static void on_text(void *data, const char *text, int size)
{
	struct xml_part *part = ((struct parse *)data)->part;

	if (part->collects && part->text.size < TEXT_MAX_BYTES)
		put_bytes(&part->text, BYTES(text, (size_t)size));
}

bool xml_part_read(struct xml_part *part, const char *workbook, const char *member)
{
	VSILFILE *in = VSIFOpenL(CPLSPrintf("/vsizip/{%s}/%s", workbook, member), "rb");
	XML_Parser parser = XML_ParserCreate(NULL);
	struct parse parse = { part };
	bool good = in && parser;

	part->done = false;
	if (good) {
		XML_SetUserData(parser, &parse);
		XML_SetElementHandler(parser, on_start, on_end);
		XML_SetCharacterDataHandler(parser, on_text);
	}
	for (size_t size = 1; good && size && !part->done;) {
		void *room = XML_GetBuffer(parser, CHUNK_BYTES);

		size = room ? VSIFReadL(room, 1, CHUNK_BYTES, in) : 0;
		parse.silent += size;
		good = room && XML_ParseBuffer(parser, (int)size, !size) == XML_STATUS_OK &&
		       parse.silent < SILENT_MAX_BYTES;
	}
	XML_ParserFree(parser);
	if (in)
		VSIFCloseL(in);
	buffer_free(&part->text);
	return good;
}
