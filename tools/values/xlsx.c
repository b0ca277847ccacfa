/* Finds the dates, times and booleans of one sheet of an XLSX file. */
#include <ctype.h>
#include <stdio.h>

#include "base/text.h"
#include "values/cell_format.h"
#include "values/workbook.h"
#include "values/xml_part.h"

enum {
	MAX_FORMATS = 1 << 16,
	MAX_ROWS = 1 << 21,
	MAX_COLUMNS = 1 << 14,
	IS_CUSTOM = 1 << 7,
};

struct xlsx {
	struct xml_part part;
	struct workbook_sheet *sheet;
	char relation[128], member[256]; /* of the sheet */
	uint8_t formats[MAX_FORMATS];    /* by id: an enum cell_format, with IS_CUSTOM */
	bool in_styles;

	/* The cell being read. */
	uint32_t row, column, next_column;
	unsigned format;
	char type; /* 'n', 'b', 'd', or another for text */
	bool has_formula;
};

#define XLSX_OF(pointer) container_of(pointer, struct xlsx, part)

static void start_in_workbook(struct xml_part *part, const char *name, const char **attributes)
{
	struct xlsx *file = XLSX_OF(part);
	const char *from_1904 = xml_attribute(attributes, "date1904");

	if (!strcmp(name, "workbookPr"))
		file->sheet->from_1904 |= !strcmp(from_1904, "1") || !strcmp(from_1904, "true");
	else if (!strcmp(name, "sheet") &&
	         !strcmp(xml_attribute(attributes, "name"), file->sheet->name))
		snprintf(file->relation, sizeof(file->relation), "%s",
		         xml_attribute(attributes, "id"));
}

static void start_in_relations(struct xml_part *part, const char *name, const char **attributes)
{
	const char *target = xml_attribute(attributes, "Target");
	struct xlsx *file = XLSX_OF(part);

	if (*target && !strcmp(xml_attribute(attributes, "Id"), file->relation))
		snprintf(file->member, sizeof(file->member), "%s%s", *target == '/' ? "" : "xl/",
		         target + (*target == '/'));
}

static void start_in_styles(struct xml_part *part, const char *name, const char **attributes)
{
	uint32_t id = MIN(xml_count(attributes, "numFmtId", 0), MAX_FORMATS - 1);
	struct xlsx *file = XLSX_OF(part);
	uint8_t *format = &file->formats[id];

	if (!strcmp(name, "numFmt"))
		*format = (uint8_t)(IS_CUSTOM |
		                    cell_format_of(xml_attribute(attributes, "formatCode")));
	else if (!strcmp(name, "cellXfs"))
		file->in_styles = true;
	else if (!strcmp(name, "xf") && file->in_styles)
		part->done = file->sheet->styles.count == MAX_FORMATS ||
		             !vector_push(&file->sheet->styles,
		                          (uint8_t)(*format ? *format - (unsigned)IS_CUSTOM
		                                            : cell_format_builtin(id)));
}

static void start_cell(struct xlsx *file, const char **attributes)
{
	const char *place = xml_attribute(attributes, "r"), *type = xml_attribute(attributes, "t");
	uint32_t style = xml_count(attributes, "s", 0), column = 0;

	for (; isupper((uint8_t)*place) && column <= MAX_COLUMNS; place++)
		column = column * 26 + (uint32_t)(*place - 'A' + 1);
	file->column = column ? column - 1 : file->next_column;
	file->next_column = file->column + 1;
	file->format = style < file->sheet->styles.count ? file->sheet->styles.at[style] : 0;
	file->type = (char)(*type ? *type : 'n');
	file->has_formula = false;
	buffer_clear(&file->part.text);
}

static void start_in_sheet(struct xml_part *part, const char *name, const char **attributes)
{
	struct xlsx *file = XLSX_OF(part);

	if (!strcmp(name, "c")) {
		start_cell(file, attributes);
	} else if (!strcmp(name, "v")) {
		part->collects = true;
	} else if (!strcmp(name, "f")) {
		file->has_formula = true;
	} else if (!strcmp(name, "row")) {
		file->row = xml_count(attributes, "r", file->row + 1);
		file->next_column = 0;
	}
	if (file->row > MAX_ROWS || file->column > MAX_COLUMNS)
		part->done = file->sheet->unreadable = true;
}

static void end_in_sheet(struct xml_part *part, const char *name)
{
	struct bytes value = bytes_trim(buffer_bytes(&part->text));
	struct xlsx *file = XLSX_OF(part);
	struct workbook_sheet *sheet = file->sheet;
	size_t at = sheet->text.size;
	double days;

	part->collects = false;
	if (strcmp(name, "c") != 0)
		return;
	if (!value.size) {
		sheet->unsaved_formulas += file->has_formula && file->type == 'n';
		return;
	}
	if (file->type == 'b')
		put_text(&sheet->text, strchr("0fF", value.data[0]) ? "false" : "true");
	else if (file->type != 'd' && (file->type != 'n' || !file->format))
		return;
	else if (!parse_number(value, &days) ||
	         !cell_format_put(&sheet->text, days, file->format, sheet->from_1904))
		put_bytes(&sheet->text, value);
	workbook_add(sheet, file->row, file->column, at,
	             file->type == 'b' ? STORED_BOOLEAN : STORED_VALUE);
}

bool xlsx_read(struct workbook_sheet *sheet)
{
	struct xlsx file = { .part.start = start_in_workbook, .sheet = sheet };

	if (!xml_part_read(&file.part, sheet->path, "xl/workbook.xml"))
		return false;
	file.part.start = start_in_relations;
	if (!xml_part_read(&file.part, sheet->path, "xl/_rels/workbook.xml.rels") || !*file.member)
		return false;
	/* A workbook need have no styles. */
	file.part.start = start_in_styles;
	xml_part_read(&file.part, sheet->path, "xl/styles.xml");
	file.part = (struct xml_part){ start_in_sheet, end_in_sheet };
	return xml_part_read(&file.part, sheet->path, file.member);
}
