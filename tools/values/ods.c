/* Finds the booleans of one sheet of an ODS file, which GDAL gives as 1, TRUE, WAHR and so on. */
#include <stdio.h>

#include "values/workbook.h"
#include "values/xml_part.h"

enum {
	MAX_BOOLEANS = 1024,
};

struct ods {
	struct xml_part part;
	struct workbook_sheet *sheet;
	bool in_sheet;
	uint32_t next_column;
	struct shown_boolean cell; /* being read; no columns unless it is a boolean */
};

static void remember(struct ods *file, struct bytes shown)
{
	struct shown_boolean *cell = &file->cell;

	if (!shown.size || shown.size >= sizeof(cell->shown))
		return;
	snprintf(cell->shown, sizeof(cell->shown), "%.*s", (int)shown.size, shown.data);
	vector_for_each(known, &file->sheet->booleans)
		if (known->first_column <= cell->first_column &&
		    known->first_column + known->columns >= cell->first_column + cell->columns &&
		    !strcmp(known->shown, cell->shown))
			return;
	if (file->sheet->booleans.count == MAX_BOOLEANS ||
	    !vector_push(&file->sheet->booleans, *cell))
		file->part.done = file->sheet->unreadable = true;
}

static void start_cell(struct ods *file, const char **attributes)
{
	uint32_t columns = xml_count(attributes, "number-columns-repeated", 1);
	const char *value = xml_attribute(attributes, "boolean-value");

	file->cell = (struct shown_boolean){ file->next_column, *value ? columns : 0,
		                             .value = !strcmp(value, "true") };
	file->next_column += columns;
	buffer_clear(&file->part.text);
	if (!*value)
		return;
	remember(file, bytes_of(xml_attribute(attributes, "value")));
	if (*xml_attribute(attributes, "formula"))
		remember(file, bytes_of(file->cell.value ? "1" : "0"));
}

static void start(struct xml_part *part, const char *name, const char **attributes)
{
	struct ods *file = container_of(part, struct ods, part);

	if (!strcmp(name, "table"))
		file->in_sheet = !strcmp(xml_attribute(attributes, "name"), file->sheet->name);
	else if (!file->in_sheet)
		return;
	else if (!strcmp(name, "table-row"))
		file->next_column = 0;
	else if (!strcmp(name, "table-cell") || !strcmp(name, "covered-table-cell"))
		start_cell(file, attributes);
	else if (!strcmp(name, "p") && file->cell.columns) {
		/* The last paragraph is the cell's; any before it are a comment's. */
		buffer_clear(&part->text);
		part->collects = true;
	}
}

static void end(struct xml_part *part, const char *name)
{
	struct ods *file = container_of(part, struct ods, part);

	if (!strcmp(name, "p"))
		part->collects = false;
	else if (!strcmp(name, "table-cell") && file->cell.columns)
		remember(file, buffer_bytes(&part->text));
	else if (!strcmp(name, "table"))
		part->done = file->in_sheet;
}

bool ods_read(struct workbook_sheet *sheet)
{
	struct ods file = { .part = { start, end }, .sheet = sheet };

	return xml_part_read(&file.part, sheet->path, "content.xml");
}
