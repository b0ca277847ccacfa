#include "values/typing.h"

#include <ctype.h>
#include <inttypes.h>
#include <strings.h>

#include "base/text.h"

enum {
	/* Once a column has this much text, and little else, its other cells are not looked at. */
	ENOUGH_TEXT = 1000,
	PHONE_DIGITS = 8,
};

/* `words` has commas between them. Case does not matter. */
static bool is_among(struct bytes word, const char *words)
{
	for (struct bytes rest = bytes_of(words); rest.size;) {
		struct bytes each = bytes_trim(bytes_split(&rest, ','));

		if (each.size == word.size &&
		    !strncasecmp((const char *)each.data, (const char *)word.data, word.size))
			return true;
	}
	return false;
}

static unsigned order_named(const char *name)
{
	if (!strcasecmp(name, "dmy"))
		return ORDER_DMY;
	if (!strcasecmp(name, "mdy"))
		return ORDER_MDY;
	return !strcasecmp(name, "ymd") ? ORDER_YMD : 0;
}

static unsigned mark_named(const char *name)
{
	if (!strcmp(name, "point") || !strcmp(name, "."))
		return MARK_POINT;
	return !strcmp(name, "comma") || !strcmp(name, ",") ? MARK_COMMA : 0;
}

const char *typing_check_flags(const struct typing_flags *flags)
{
	if (flags->date_order && !order_named(flags->date_order))
		return "--date-order: give dmy, mdy or ymd";
	if (flags->decimal && !mark_named(flags->decimal))
		return "--decimal: give point or comma";
	return NULL;
}

/* What a spreadsheet shows for a formula that failed. */
static bool is_error(struct bytes cell)
{
	if (cell.data[0] != '#')
		return cell.size == strlen("Err:502") && bytes_skip(&cell, LITERAL("Err:"));
	return is_among(cell, "#N/A,#DIV/0!,#VALUE!,#REF!,#NAME?,#NUM!,#NULL!,#SPILL!,#CALC!");
}

static bool is_placeholder(struct bytes cell)
{
	return cell.size <= 10 &&
	       is_among(cell,
	                "na,n/a,n.a.,nan,nat,null,none,nil,unknown,-,--,–,—,?,\\N,0000-00-00");
}

static bool note_date(struct typing *typing, struct bytes cell)
{
	struct date date;

	if (!date_parse(&date, cell))
		return false;
	typing->dates++;
	typing->bad_orders |= ~date.orders;
	typing->needs_order |= date.needs_order;
	typing->order_matters |= date.needs_order && date.parts[0] != date.parts[1];
	typing->short_years |= date.short_year;
	typing->could_be_codes |= date.could_be_code;
	typing->has_times |= date.has_time;
	return true;
}

static bool note_number(struct typing *typing, struct bytes cell)
{
	struct amount by_point, by_comma;
	bool point = amount_read(&by_point, cell, MARK_POINT, NULL);
	bool comma = amount_read(&by_comma, cell, MARK_COMMA, NULL);
	const struct amount *amount = point ? &by_point : &by_comma;

	if (!point && !comma)
		return false;
	if (!typing->numbers++)
		typing->digits = amount->digits;
	typing->bad_marks |= (point ? 0 : MARK_POINT) | (comma ? 0 : MARK_COMMA);
	typing->marks |= (memchr(cell.data, '.', cell.size) ? MARK_POINT : 0) |
	                 (memchr(cell.data, ',', cell.size) ? MARK_COMMA : 0);
	typing->grouped |= (!point || by_point.grouped) && (!comma || by_comma.grouped);
	typing->varied |=
		!amount->grouped || amount->has_fraction || amount->digits != typing->digits;
	return true;
}

void typing_note_plain(struct typing *typing, bool has_point, uint64_t place)
{
	typing->numbers++;
	typing->varied = true;
	typing->bad_marks |= has_point ? MARK_COMMA : 0;
	typing->marks |= has_point ? MARK_POINT : 0;
	typing->first_not_date = typing->first_not_date ?: place;
}

void typing_note(struct typing *typing, struct bytes cell, bool is_boolean, uint64_t place)
{
	bool is_text = typing->others > ENOUGH_TEXT && typing->others > typing->dates;

	if (!cell.size || is_text || note_date(typing, cell))
		return;
	if (is_boolean || (typing->booleans && is_among(cell, "true,false"))) {
		typing->booleans++;
	} else if (!note_number(typing, cell)) {
		if (is_error(cell) || is_placeholder(cell)) {
			++*(is_error(cell) ? &typing->errors : &typing->placeholders);
			typing->first_unknown = typing->first_unknown ?: place;
			return;
		}
		typing->others++;
	}
	typing->first_not_date = typing->first_not_date ?: place;
}

/* The column's own values come first, so one flag can serve a file whose columns differ. */
static void choose_order(struct typing *typing, const char *flag)
{
	unsigned possible = ORDER_ANY & ~typing->bad_orders, asked = flag ? order_named(flag) : 0;
	unsigned usual = possible & (ORDER_DMY | ORDER_MDY), order = 0;

	if (possible & asked)
		order = asked;
	else if (!typing->could_be_codes && (usual == ORDER_MDY || usual == ORDER_DMY))
		order = usual;
	else if (!typing->could_be_codes && usual && !typing->order_matters)
		order = ORDER_DMY;
	typing->order = (enum date_order)order;
	if (order)
		typing->type = TYPE_DATE;
	else
		typing->doubt = possible ? DOUBT_ORDER : DOUBT_MIXED_ORDER;
}

/* Whether a word of the name says that its digits are not an amount. */
static bool names_a_code(struct bytes name)
{
	for (size_t at = 0, size; at < name.size; at += size + 1) {
		for (size = 0; at + size < name.size &&
		               (isalpha(name.data[at + size]) || name.data[at + size] >= 0x80);)
			size++;
		if (is_among(BYTES(name.data + at, size),
		             "phone,telephone,téléphone,telefono,teléfono,telefon,telefone,tel,tél,"
		             "mobile,fax,contact,code,postcode,zip,id,ref,serial,account,ip,"
		             "телефон"))
			return true;
	}
	return false;
}

static void choose_mark(struct typing *typing, struct bytes name, const char *flag,
                        enum decimal_mark usual, bool is_plain)
{
	unsigned possible = MARK_ANY & ~typing->bad_marks, asked = flag ? mark_named(flag) : 0;
	unsigned mark = 0;

	if (is_plain ? !(possible & asked && typing->marks & ~asked)
	             : !possible || (typing->grouped && names_a_code(name)))
		return;
	if (possible & asked)
		mark = asked;
	else if (typing->grouped && !typing->varied && typing->digits >= PHONE_DIGITS)
		typing->doubt = DOUBT_CODE;
	else if ((typing->file_groups || !(typing->marks & ~(unsigned)usual)) && possible & usual)
		mark = usual;
	else if (possible != MARK_ANY && (typing->grouped || typing->errors))
		mark = possible;
	else
		typing->doubt = DOUBT_MARK;
	typing->mark = (enum decimal_mark)mark;
	typing->type = mark ? TYPE_NUMBER : TYPE_AS_WRITTEN;
}

bool typing_shows_grouping(const struct typing *typing, enum decimal_mark usual)
{
	return typing->grouped && typing->varied && !typing->others &&
	       typing->marks & ~(unsigned)usual && (MARK_ANY & ~typing->bad_marks) == usual;
}

void typing_choose(struct typing *typing, struct bytes name, const struct typing_flags *flags,
                   enum decimal_mark usual, bool is_plain)
{
	uint64_t known = typing->dates + typing->numbers + typing->booleans + typing->others;

	if (!known || (flags->keep_text && is_among(name, flags->keep_text)))
		return;
	if (typing->dates == known)
		choose_order(typing, flags->date_order);
	else if (typing->dates * 2 >= known)
		typing->doubt = DOUBT_NOT_DATE;
	else if (typing->booleans == known)
		typing->type = TYPE_BOOLEAN;
	else if (typing->numbers == known && !typing->placeholders)
		choose_mark(typing, name, flags->decimal, usual, is_plain);
}

void typing_put(struct typing *typing, struct buffer *out, struct bytes cell)
{
	size_t start = out->size;
	struct amount amount;
	struct date date;

	if (typing->type == TYPE_DATE && date_parse(&date, cell)) {
		put_u8(out, '"');
		date_put(out, &date, typing->order, typing->has_times);
		typing->respelled +=
			!out->failed &&
			!bytes_equal(cell, BYTES(out->data + start + 1, out->size - start - 1));
		put_u8(out, '"');
	} else if (typing->type == TYPE_BOOLEAN && is_among(cell, "true,false")) {
		put_text(out, tolower(cell.data[0]) == 't' ? "true" : "false");
	} else if (typing->type == TYPE_NUMBER && amount_read(&amount, cell, typing->mark, out)) {
		typing->respelled += amount.grouped;
	} else {
		out->size = start;
		put_text(out, "null");
	}
}

void typing_put_doubt(const struct typing *typing, struct buffer *out, const char *unit)
{
	if (typing->doubt == DOUBT_ORDER)
		put_text(out, "its dates are ambiguous, as they do not show the order of day and "
		              "month (--date-order dmy, mdy or ymd)");
	else if (typing->doubt == DOUBT_MIXED_ORDER)
		put_text(out, "some dates have the day first and some the month, so no "
		              "--date-order fits; mend them");
	else if (typing->doubt == DOUBT_NOT_DATE)
		put_format(out, "%s %" PRIu64 " is not a date", unit, typing->first_not_date);
	else if (typing->doubt == DOUBT_MARK)
		put_text(out, "its marks could be decimal or could group thousands (--decimal "
		              "point or comma)");
	else if (typing->doubt == DOUBT_CODE)
		put_text(out, "its numbers are all of one length, as telephone numbers are "
		              "(--decimal point or comma reads them as amounts)");
}

static void begin_line(struct buffer *out, struct bytes name)
{
	put_text(out, "  column '");
	put_printable(out, name);
	put_text(out, "' ");
}

static void report_dates(const struct typing *typing, struct buffer *out)
{
	put_text(out, typing->has_times ? "is read as dates and times" : "is read as dates");
	if (typing->needs_order)
		put_format(out, ", %s first (--date-order)",
		           typing->order == ORDER_DMY   ? "day"
		           : typing->order == ORDER_MDY ? "month"
		                                        : "year");
	if (typing->short_years)
		put_text(out, ", with years of two digits from 1950 to 2049");
}

void typing_report(const struct typing *typing, struct buffer *out, struct bytes name,
                   const char *unit)
{
	uint64_t unknown = typing->errors + typing->placeholders;

	if (typing->doubt) {
		begin_line(out, name);
		put_text(out, "is kept as text: ");
		typing_put_doubt(typing, out, unit);
		put_u8(out, '\n');
	} else if (typing->respelled || typing->type == TYPE_BOOLEAN) {
		begin_line(out, name);
		if (typing->type == TYPE_DATE)
			report_dates(typing, out);
		else if (typing->type == TYPE_NUMBER)
			put_text(out, "is read as numbers with grouped thousands");
		else
			put_text(out, "is read as true and false");
		put_text(out, typing->type == TYPE_BOOLEAN ? "\n" : "; --keep-text prevents it\n");
	}
	if (typing->type && unknown) {
		begin_line(out, name);
		put_format(out,
		           "has %" PRIu64 " with an error or a word such as N/A, written as null: "
		           "first in %s %" PRIu64 "\n",
		           unknown, unit, typing->first_unknown);
	}
}
