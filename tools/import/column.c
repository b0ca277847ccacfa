#include "import/column.h"

#include <inttypes.h>

#include "base/text.h"
#include "import/declared.h"

/* Empty for one that a short row lacks. */
static struct bytes shown_at(const struct rows *rows, size_t index)
{
	return index < rows->cells.count ? rows->cells.at[index] : LITERAL("");
}

static struct bytes value_at(const struct rows *rows, size_t index, enum stored_kind *kind)
{
	*kind = STORED_VALUE;
	return rows->workbook ? workbook_value(rows->workbook, rows->place, index,
	                                       shown_at(rows, index), kind)
	                      : shown_at(rows, index);
}

void column_note(struct column *column, const struct rows *rows, size_t index, enum cell_form form)
{
	enum stored_kind kind;
	struct bytes value = value_at(rows, index, &kind);
	bool as_shown = kind != STORED_RESULT && value.data == shown_at(rows, index).data;

	/* The forms are of what GDAL gave, which is what ids are made from. */
	if (kind == STORED_RESULT)
		form = cell_form(LITERAL(""));
	column->differs |= !as_shown;
	column->forms |= form;
	column->numbers += form && form != FORM_TEXT;
	if (form == FORM_TEXT && !column->others++)
		column->first_other = rows->place;
	if (as_shown && (form == FORM_INTEGER || form == FORM_POINT))
		typing_note_plain(&column->typing, form == FORM_POINT, rows->place);
	else
		typing_note(&column->typing, cell_trim(value), kind == STORED_BOOLEAN, rows->place);
}

bool column_check_time(const struct typing *typing, struct bytes name, struct layer_writer *layer)
{
	struct buffer cause = { 0 };

	if ((typing->doubt != DOUBT_ORDER && typing->doubt != DOUBT_MIXED_ORDER) ||
	    !bytes_equal(name, layer->last.time_field))
		return true;
	put_text(&cause, "column '");
	put_printable(&cause, name);
	put_text(&cause, "' cannot be the time (--time): ");
	typing_put_doubt(typing, &cause, layer->unit);
	fault_set(&layer->import->fault, "%s: %.*s", layer->import->shown, (int)cause.size,
	          buffer_bytes(&cause).data);
	buffer_free(&cause);
	return false;
}

void columns_share_grouping(struct column *columns, size_t count, bool comma)
{
	bool shown = false;

	for (size_t i = 0; i < count; i++)
		shown |= typing_shows_grouping(&columns[i].typing, comma ? MARK_COMMA : MARK_POINT);
	for (size_t i = 0; i < count; i++)
		columns[i].typing.file_groups = shown;
}

bool column_choose(struct column *column, struct layer_writer *layer, bool comma,
                   bool is_coordinate)
{
	const unsigned commas = FORM_COMMA | FORM_COMMA_GROUP,
		       points = FORM_POINT | FORM_POINT_GROUP;
	struct bytes name = buffer_bytes(&column->name);
	struct typing *typing = &column->typing;
	unsigned forms = column->forms;

	column->is_number = forms && !(forms & FORM_TEXT) && !(forms & commas && forms & points) &&
	                    (comma ? (forms & points) != FORM_POINT_GROUP : !(forms & commas));
	if ((is_coordinate && !column->differs) || declared_as_text(&layer->last, name))
		return true;
	typing_choose(typing, name, &layer->import->typing, comma ? MARK_COMMA : MARK_POINT,
	              column->is_number && !column->differs);
	return column_check_time(typing, name, layer);
}

static void put_as_written(const struct column *column, struct buffer *out, struct bytes cell)
{
	if (!column->is_number)
		put_json_string(out, cell);
	else if (cell_trim(cell).size)
		cell_put_number(out, cell_trim(cell));
	else
		put_text(out, "null");
}

void column_write(struct column *column, struct layer_writer *layer, const struct rows *rows,
                  size_t index, struct buffer *scratch)
{
	struct buffer *out = layer_begin_property(layer, buffer_bytes(&column->name));
	struct bytes shown = shown_at(rows, index);
	enum stored_kind kind;
	struct bytes value = value_at(rows, index, &kind);

	if (column->typing.type) {
		typing_put(&column->typing, out, cell_trim(value));
	} else if (kind != STORED_RESULT && value.data == shown.data) {
		put_as_written(column, out, shown);
		layer_end_property(layer);
		return;
	} else if (column->is_number && cell_form(value) && cell_form(value) != FORM_TEXT) {
		cell_put_number(out, value);
	} else {
		put_json_string(out, value);
	}
	buffer_clear(scratch);
	put_as_written(column, scratch, kind == STORED_RESULT ? LITERAL("") : shown);
	out->failed |= scratch->failed;
	layer_end_respelled(layer, buffer_bytes(scratch));
}

static void report_numbers(const struct column *column, struct buffer *out, const char *unit)
{
	if (column->is_number || column->numbers <= column->others || column->typing.type ||
	    column->typing.doubt)
		return;
	put_text(out, "  column '");
	put_printable(out, buffer_bytes(&column->name));
	if (column->others)
		put_format(out, "' is kept as text: %s %" PRIu64 " is not a plain number\n", unit,
		           column->first_other);
	else
		put_text(out, "' is kept as text: its marks could be decimal or could group "
		              "thousands\n");
}

void columns_report(const struct column *columns, size_t count, struct layer_writer *layer)
{
	struct buffer *out = &layer->import->summary;
	size_t dated = 0;

	for (const struct column *column = columns; column < columns + count; column++) {
		typing_report(&column->typing, out, buffer_bytes(&column->name), layer->unit);
		report_numbers(column, out, layer->unit);
		dated += column->typing.type == TYPE_DATE;
	}
	if (dated > 1 && !layer->last.time_field.size)
		put_format(out,
		           "  %zu columns hold dates, so datetime= tests none until one is named "
		           "(--time)\n",
		           dated);
}
