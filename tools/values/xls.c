/* Finds the dates, booleans and results of formulas in one sheet of an Excel 97 file ([MS-XLS]). */
#include <cpl_conv.h>
#include <cpl_vsi.h>
#include <math.h>

#include "base/text.h"
#include "values/cell_format.h"
#include "values/compound_file.h"
#include "values/workbook.h"

enum {
	RECORD_FORMULA = 0x06,
	RECORD_END = 0x0a,
	RECORD_DATE_1904 = 0x22,
	RECORD_SHEET = 0x85,
	RECORD_MUL_RK = 0xbd,
	RECORD_STYLE = 0xe0,
	RECORD_NUMBER = 0x203,
	RECORD_BOOL_ERR = 0x205,
	RECORD_STRING = 0x207,
	RECORD_RK = 0x27e,
	RECORD_FORMAT = 0x41e,
	RECORD_BEGIN = 0x809,

	IS_CUSTOM = 1 << 7,
	FILE_MAX_BYTES = 1 << 30,
};

struct xls {
	struct workbook_sheet *sheet;
	uint8_t formats[1 << 16]; /* by id: an enum cell_format, with IS_CUSTOM */
	size_t sheet_at;
	uint32_t row, column; /* of the last cell */
	bool awaits_string;   /* it is a formula, whose text comes in a record of its own */
	struct buffer scratch;
};

static uint32_t u16_at(struct bytes record, size_t at)
{
	return (uint32_t)little_endian(record, at, 2);
}

static double double_of(uint64_t bits)
{
	double value;

	memcpy(&value, &bits, sizeof(value));
	return value;
}

/* At `at` is a flag that says whether the `count` characters are UTF-16 or Latin-1. */
static void put_characters(struct buffer *out, struct bytes record, size_t at, size_t count)
{
	size_t width = 1 + (little_endian(record, at++, 1) & 1);

	for (; count && at + width <= record.size; count--, at += width) {
		uint32_t code = (uint32_t)little_endian(record, at, width);
		unsigned more;

		if (code >= 0xd800 && code < 0xdc00 && count > 1) {
			count--;
			at += width;
			code = 0x10000 + ((code & 0x3ff) << 10 | (u16_at(record, at) & 0x3ff));
		}
		more = (unsigned)(code >= 0x80) + (code >= 0x800) + (code >= 0x10000);
		put_u8(out, (uint8_t)(more ? 0xff80U >> more | code >> 6 * more : code));
		while (more--)
			put_u8(out, (uint8_t)(0x80 | (code >> 6 * more & 0x3f)));
	}
}

/* FreeXL, which GDAL uses, takes any of these letters for a date, even the m of 0.0 "m". */
static uint8_t custom_format(const char *code)
{
	unsigned mistaken = strpbrk(code, "ymdhsYMDHS") ? FORMAT_MISTAKEN : 0;

	return (uint8_t)(IS_CUSTOM | (cell_format_of(code) ?: mistaken));
}

static void read_global(struct xls *file, uint32_t type, struct bytes record)
{
	struct workbook_sheet *sheet = file->sheet;
	struct buffer *text = &file->scratch;

	buffer_clear(text);
	if (type == RECORD_DATE_1904) {
		sheet->from_1904 = u16_at(record, 0);
	} else if (type == RECORD_FORMAT) {
		put_characters(text, record, 4, u16_at(record, 2));
		put_u8(text, 0);
		if (!text->failed)
			file->formats[u16_at(record, 0)] = custom_format((const char *)text->data);
	} else if (type == RECORD_STYLE) {
		unsigned id = u16_at(record, 2), custom = file->formats[id];

		sheet->unreadable |=
			!vector_push(&sheet->styles, (uint8_t)(custom ? custom - IS_CUSTOM
		                                                      : cell_format_builtin(id)));
	} else if (type == RECORD_SHEET) {
		put_characters(text, record, 7, little_endian(record, 6, 1));
		if (bytes_equal(buffer_bytes(text), bytes_of(sheet->name)))
			file->sheet_at = little_endian(record, 0, 4);
	}
}

/* GDAL has the plain numbers right, unless they come from formulas. */
static void add_number(struct xls *file, uint32_t style, double value, enum stored_kind kind)
{
	struct workbook_sheet *sheet = file->sheet;
	unsigned format = style < sheet->styles.count ? sheet->styles.at[style] : 0;
	size_t at = sheet->text.size;

	if (!isfinite(value) || (!format && kind != STORED_RESULT))
		return;
	if (!cell_format_put(&sheet->text, value, format, sheet->from_1904))
		put_format(&sheet->text, "%.15g", value);
	workbook_add(sheet, file->row, file->column, at, kind);
}

/* An integer or the top of a double in 30 bits, which may be in hundredths. */
static double rk_value(uint32_t rk)
{
	double value = rk & 2 ? (int32_t)(rk & ~3U) / 4.0 : double_of((uint64_t)(rk & ~3U) << 32);

	return rk & 1 ? value / 100 : value;
}

static void add_boolean_or_error(struct xls *file, uint64_t value, bool is_error)
{
	static const char *const errors[] = { "#NULL!", "#DIV/0!", "#VALUE!", "#REF!",
		                              "#NAME?", "#NUM!",   "#N/A" };
	size_t at = file->sheet->text.size;

	if (is_error) /* The codes are 0, 7, 15, 23, 29, 36 and 42. */
		put_text(&file->sheet->text, errors[MIN(value / 7, ARRAY_SIZE(errors) - 1)]);
	else
		put_text(&file->sheet->text, value ? "true" : "false");
	workbook_add(file->sheet, file->row, file->column, at,
	             is_error ? STORED_VALUE : STORED_BOOLEAN);
}

static void read_formula(struct xls *file, struct bytes record)
{
	uint64_t kind = little_endian(record, 6, 1);

	if (u16_at(record, 12) != 0xffff)
		add_number(file, u16_at(record, 4), double_of(little_endian(record, 6, 8)),
		           STORED_RESULT);
	else if (kind == 1 || kind == 2)
		add_boolean_or_error(file, little_endian(record, 8, 1), kind == 2);
	else
		file->awaits_string = !kind;
}

static void read_cell(struct xls *file, uint32_t type, struct bytes record)
{
	size_t text_at = file->sheet->text.size;

	if (type == RECORD_STRING && file->awaits_string) {
		put_characters(&file->sheet->text, record, 2, u16_at(record, 0));
		workbook_add(file->sheet, file->row, file->column, text_at, STORED_RESULT);
		file->awaits_string = false;
	}
	if (type != RECORD_FORMULA && type != RECORD_NUMBER && type != RECORD_BOOL_ERR &&
	    type != RECORD_RK && type != RECORD_MUL_RK)
		return;
	file->row = u16_at(record, 0) + 1;
	file->column = u16_at(record, 2);
	file->awaits_string = false;
	if (type == RECORD_FORMULA)
		read_formula(file, record);
	else if (type == RECORD_NUMBER)
		add_number(file, u16_at(record, 4), double_of(little_endian(record, 6, 8)),
		           STORED_VALUE);
	else if (type == RECORD_BOOL_ERR)
		add_boolean_or_error(file, little_endian(record, 6, 1),
		                     little_endian(record, 7, 1));
	else
		for (size_t at = 4; at + 6 <= record.size; at += 6, file->column++)
			add_number(file, u16_at(record, at),
			           rk_value((uint32_t)little_endian(record, at + 2, 4)),
			           STORED_VALUE);
}

/* Visits the records of the part that begins at `at`, but not those of a chart inside it. */
static bool read_part(struct xls *file, struct bytes stream, size_t at,
                      void (*visit)(struct xls *file, uint32_t type, struct bytes record))
{
	for (size_t depth = 0, size; at < stream.size; at += 4 + size) {
		uint32_t type = u16_at(stream, at);

		size = u16_at(stream, at + 2);
		depth += type == RECORD_BEGIN;
		if (!depth || at + 4 + size > stream.size)
			return false;
		if (type == RECORD_END && !--depth)
			return true;
		if (depth == 1)
			visit(file, type, BYTES(stream.data + at + 4, size));
	}
	return false;
}

bool xls_read(struct workbook_sheet *sheet)
{
	struct xls file = { .sheet = sheet };
	struct buffer stream = { 0 };
	vsi_l_offset size;
	GByte *data;
	bool read;

	if (!VSIIngestFile(NULL, sheet->path, &data, &size, FILE_MAX_BYTES))
		return false;
	read = compound_file_stream(&stream, BYTES(data, (size_t)size), "Workbook") &&
	       read_part(&file, buffer_bytes(&stream), 0, read_global) && file.sheet_at &&
	       read_part(&file, buffer_bytes(&stream), file.sheet_at, read_cell);
	VSIFree(data);
	buffer_free(&stream);
	buffer_free(&file.scratch);
	return read;
}
