#include "import/asides.h"

#include <ctype.h>
#include <inttypes.h>
#include <math.h>

#include "base/text.h"
#include "import/cells.h"

enum {
	MAX_LABEL_BYTES = 60,
	MAX_ROWS_UNDER_HEADER = 4,
	MAX_LISTED = 10,
};

#define MEAN_WORDS " average mean avg moyenne promedio mittelwert "
#define TOTAL_WORDS                                                                                                                                  \
	" total totals totaux totales totale totali totais totaal subtotal subtotals sum sums "                                                      \
	"somme suma soma summe gesamt insgesamt gesamtsumme zwischensumme gesamtergebnis toplam "                                                    \
	"jumlah jumla razem итого итог всего всього разом المجموع الإجمالي مجموع 合计 总计 小计 " \
	"合計 小計 합계 कुल " MEAN_WORDS
#define LABEL_WORDS TOTAL_WORDS "grand sub sous general geral overall all общий "
#define UNIT_WORDS                                                                                 \
	" unit units deg degree degrees degres grados graus grad decimal decimaux decimales dec "  \
	"dd dms ddmm ddmmss mm ss d wgs utm epsg north south east west n s e w o m km cm ft kg g " \
	"mg l ml ha h min c f ppm utc meter meters metre metres feet litres liters count number "  \
	"persons people percent yyyy text date usd градусы град "

bool row_save(struct saved_row *saved, const struct rows *rows)
{
	size_t at = 0;

	buffer_clear(&saved->text);
	saved->cells.count = 0;
	vector_for_each(cell, &rows->cells)
		put_bytes(&saved->text, cell_trim(*cell));
	vector_for_each(cell, &rows->cells) {
		size_t size = cell_trim(*cell).size;

		if (saved->text.failed ||
		    !vector_push(&saved->cells, BYTES(buffer_bytes(&saved->text).data + at, size)))
			return false;
		at += size;
	}
	return true;
}

static struct cells present(const struct asides *asides)
{
	return (struct cells){ asides->rows->cells.at, asides->rows->cells.count };
}

static void add(struct asides *asides, size_t index, uint64_t place, enum aside_kind kind)
{
	struct aside aside = { index, place, kind };

	asides->failed |= !vector_push(&asides->found, aside);
}

/* Leaves the rows so that the next one read has this index. */
static void seek(struct rows *rows, size_t index)
{
	for (rows->rewind(rows); index && rows->next(rows);)
		index--;
}

static bool is_unit(struct bytes cell)
{
	struct words words = words_of(cell);

	return words_are_none(&words) || words_only(&words, UNIT_WORDS);
}

static bool describes_axis(struct bytes cell, enum axis axis)
{
	struct words words = words_of(cell);
	struct angle angle;

	return !is_unknown(cell) && !angle_read(cell, &angle) &&
	       (is_unit(cell) || name_has_axis(&words, axis) ||
	        words_count(&words, " deg degree degrees decimal dd wgs "));
}

/* Without coordinates to tell by, it takes a number under a unit. This reads the next row. */
static bool is_units(struct asides *asides, const struct saved_row *saved)
{
	struct cells row = saved_cells(saved);
	int lon = asides->geometry->lon, lat = asides->geometry->lat;
	bool is_over_number = false;

	if (row_has_number(row))
		return false;
	if (describes_axis(cells_get(row, lon), AXIS_LON) &&
	    describes_axis(cells_get(row, lat), AXIS_LAT))
		return true;
	if ((row_filled(asides->rows) < 2 && cells_get(row, 0).size) ||
	    !asides->rows->next(asides->rows))
		return false;
	for (int i = 0; i < (int)row.count; i++) {
		struct bytes below = cells_get(present(asides), i);

		if (!row.at[i].size)
			continue;
		if (!is_unit(row.at[i]))
			return false;
		is_over_number |= row_has_number((struct cells){ &below, 1 });
	}
	return is_over_number;
}

void asides_begin(struct asides *asides, const struct header *header)
{
	struct rows *rows = asides->rows;
	size_t end = asides->first_row + MAX_ROWS_UNDER_HEADER;

	if (header->has_tags) {
		seek(rows, header->tags_row + 1);
		asides->failed |= !row_save(&asides->tags, rows);
		if (header->tags_row >= asides->first_row)
			end = header->tags_row + MAX_ROWS_UNDER_HEADER;
	}
	for (size_t index = asides->first_row; index < end && !asides->searched; index++) {
		struct saved_row *units = &asides->units;
		uint64_t place;

		seek(rows, index);
		if (!rows->next(rows))
			break;
		place = rows->place;
		if (header->has_tags && index == header->tags_row) {
			add(asides, index, place, ASIDE_TAGS);
		} else if (!row_filled(rows)) {
			continue;
		} else if (units->cells.count) {
			break;
		} else if (row_save(units, rows) && is_units(asides, units)) {
			add(asides, index, place, ASIDE_UNITS);
		} else {
			units->cells.count = 0;
			break;
		}
	}
}

static bool repeats(struct cells row, const struct saved_row *saved)
{
	for (int i = 0; i < (int)saved->cells.count; i++)
		if (!bytes_equal(cells_get(row, i), saved->cells.at[i]))
			return false;
	return saved->cells.count > 1;
}

static bool is_text(struct bytes cell)
{
	return cell.size && !isdigit(cell.data[0]) && cell.data[0] != '-' &&
	       !bytes_skip(&cell, LITERAL("−"));
}

enum label {
	LABEL_NONE,
	LABEL_MISSING, /* numbers alone, after an empty first cell */
	LABEL_PART,    /* "Total North", but also "Total Garage" */
	LABEL_WHOLE,   /* "Grand total" */
};

/* A quick test: each word for a total has one of these in it, or is not in Latin letters. */
static bool could_be_label(struct bytes cell)
{
	static const char parts[][4] = { "tot", "sum", "som", "sam", "top", "jum", "raz",
		                         "ave", "mea", "avg", "moy", "pro", "mit" };
	char last[4] = "";

	for (size_t i = 0; i < cell.size; i++) {
		if (cell.data[i] >= 0x80)
			return true;
		last[0] = last[1];
		last[1] = last[2];
		last[2] = (char)(cell.data[i] | 0x20);
		for (size_t j = 0; j < ARRAY_SIZE(parts); j++)
			if (!memcmp(last, parts[j], sizeof(last)))
				return true;
	}
	return false;
}

/* For speed, only "total" itself is looked for beyond the first two cells that are filled. */
static enum label label_of(struct cells row)
{
	enum label label = LABEL_NONE;
	unsigned filled = 0, texts = 0;

	for (int i = 0; i < (int)row.count; i++) {
		struct bytes cell = cells_get(row, i);
		struct words words;

		filled += cell.size > 0;
		texts += is_text(cell);
		if (!is_text(cell) || cell.size > MAX_LABEL_BYTES ||
		    (filled <= 2 && !could_be_label(cell)) ||
		    (filled > 2 && !memmem(cell.data, cell.size, "otal", 4) &&
		     !memmem(cell.data, cell.size, "OTAL", 4)))
			continue;
		words = words_of(cell);
		if (words_count(&words, TOTAL_WORDS))
			label = MAX(label,
			            words_only(&words, LABEL_WORDS) ? LABEL_WHOLE : LABEL_PART);
	}
	return filled > 2 && !texts && !cells_get(row, 0).size ? LABEL_MISSING : label;
}

/* Whether the first cell starts as a note does: "Source:", "* estimated". */
static bool is_marked_note(struct bytes cell)
{
	const uint8_t *colon = memchr(cell.data, ':', MIN(cell.size, 24));
	struct words words;

	if (bytes_equal(cell, LITERAL("```")))
		return true;
	if (colon) {
		words = words_of(BYTES(cell.data, (size_t)(colon - cell.data)));
		if (words_count(&words, " source sources note notes nb nota notas fuente fonte "
		                        "quelle hinweis remarque remarks disclaimer updated "
		                        "generated exported источник примечание المصدر 注 来源 "))
			return true;
	}
	if (!bytes_skip(&cell, LITERAL("*")) && !bytes_skip(&cell, LITERAL("†")) &&
	    !bytes_skip(&cell, LITERAL("©")) && !bytes_skip(&cell, LITERAL("# ")) &&
	    !bytes_skip(&cell, LITERAL("¹")) && !bytes_skip(&cell, LITERAL("(1)")) &&
	    !bytes_skip(&cell, LITERAL("[1]")))
		return false;
	return memchr(cell.data, ' ', cell.size);
}

/* A sentence alone in its row. It is a footnote only if a blank row or a total sets it apart. */
static bool is_sentence(const struct asides *asides)
{
	struct bytes cell = cells_get(present(asides), 0);
	unsigned spaces = 0;

	if (cells_get(present(asides), 1).size || row_filled(asides->rows) != 1)
		return false;
	for (size_t i = 0; i < cell.size; i++)
		spaces += cell.data[i] == ' ';
	return spaces >= 3 && asides->names.cells.count > 2;
}

static bool is_footnote(const struct asides *asides)
{
	struct bytes first = cells_get(present(asides), 0);

	return is_text(first) && is_marked_note(first) &&
	       (row_filled(asides->rows) == 1 ||
	        (asides->rows->cells.count != asides->names.cells.count &&
	         !row_has_number(present(asides))));
}

/* Of a column's numbers: all of them, and those since the last total. */
struct sums {
	double all, recent;
	uint64_t all_count, recent_count;
	bool has_text;
};

/* Reads a number with either decimal mark; with `grouped`, commas and points group thousands. */
static bool read_number(struct bytes cell, bool grouped, double *number, double *precision)
{
	uint8_t plain[40];
	size_t size = 0;
	bool in_fraction = false;

	*precision = 0.5;
	if (bytes_skip(&cell, LITERAL("−")))
		plain[size++] = '-';
	for (size_t i = 0; i < cell.size && cell.size < sizeof(plain); i++) {
		uint8_t c = cell.data[i];
		bool is_mark = c == ',' || c == '.';

		if (c == ' ' || c == 0xc2 || c == 0xa0 || (grouped && is_mark))
			continue;
		*precision /= in_fraction ? 10 : 1;
		in_fraction |= is_mark;
		plain[size++] = is_mark ? '.' : c;
	}
	return size && parse_number(BYTES(plain, size), number);
}

static bool is_aggregate(double number, double precision, double sum, uint64_t count, bool or_mean)
{
	precision += fabs(sum) * 1e-9;
	return count && (fabs(number - sum) <= precision ||
	                 (or_mean && fabs(number - sum / (double)count) <= precision));
}

/* Returns how many rows the cell is the sum or mean of; 0 if it is neither. */
static uint64_t rows_summed(struct bytes cell, const struct sums *sums, bool or_mean)
{
	double number, precision;

	for (int grouped = 0; grouped < 2; grouped++) {
		if (!read_number(cell, grouped, &number, &precision) || number == 0)
			continue;
		if (is_aggregate(number, precision, sums->all, sums->all_count, or_mean))
			return sums->all_count;
		if (is_aggregate(number, precision, sums->recent, sums->recent_count, or_mean))
			return sums->recent_count;
	}
	return 0;
}

/* A cell that is a whole place, which no sum can be. */
static bool is_place(struct bytes cell)
{
	double position[AXES];
	struct bytes rest = cell;
	struct angle pair[2];
	struct utm utm;

	return mgrs_read(cell, &utm) || utm_read(cell, &utm) ||
	       odk_take_position(&rest, position) > 3 ||
	       (memchr(cell.data, ' ', cell.size) && memchr(cell.data, '.', cell.size) &&
	        angle_read_pair(cell, pair));
}

static bool names_mean(struct cells row)
{
	for (int i = 0; i < (int)row.count; i++) {
		struct words words = words_of(cells_get(row, i));

		if (words_count(&words, MEAN_WORDS))
			return true;
	}
	return false;
}

static bool follows_total(const struct asides *asides)
{
	return asides->found.count && asides->found.at[asides->found.count - 1].kind == ASIDE_TOTAL;
}

/* "Total" is also a brand of fuel, so a row with a place of its own is data. */
static bool is_total(const struct asides *asides, enum label label, const struct sums *sums)
{
	const struct geometry_columns *geometry = asides->geometry;
	unsigned numbers = 0, matches = 0, texts = 0;
	struct cells row = present(asides);
	bool labels_numbers = false, has_place = false, is_mean = names_mean(row);
	/* Being equal to a single row is weak evidence. */
	unsigned least_rows =
		label == LABEL_WHOLE || (label == LABEL_PART && follows_total(asides)) ? 1 : 2;

	for (int i = 0; i < (int)asides->names.cells.count; i++) {
		struct bytes cell = cells_get(row, i);
		bool is_axis = i == geometry->lon || i == geometry->lat;
		bool is_match = rows_summed(cell, &sums[i], is_mean) >= least_rows;
		struct angle angle;

		if (is_unknown(cell) || (!is_axis && bytes_equal(cell, LITERAL("0"))))
			continue;
		if (is_place(cell) || (i == geometry->whole && memchr(cell.data, '(', cell.size)))
			return false;
		has_place |= is_axis && !is_match && angle_read(cell, &angle);
		texts += is_text(cell);
		numbers += !is_text(cell);
		matches += is_match;
		labels_numbers |= is_text(cell) && sums[i].all_count > 1 && !sums[i].has_text;
	}
	if (label == LABEL_WHOLE && texts == 1 && labels_numbers)
		return true;
	if (has_place)
		return false;
	if (label == LABEL_MISSING)
		return !texts && matches == numbers && matches > 2;
	return matches && 2 * matches >= numbers ? texts <= 2 || matches > 1
	                                         : label == LABEL_WHOLE && texts == 1 && matches;
}

static void add_to_sums(struct cells row, struct sums *sums, size_t width, bool to_all)
{
	for (int i = 0; i < (int)width; i++) {
		double number, precision;

		if (!read_number(cells_get(row, i), false, &number, &precision)) {
			sums[i].has_text |= to_all && !is_unknown(cells_get(row, i));
			continue;
		}
		*(to_all ? &sums[i].all : &sums[i].recent) += number;
		*(to_all ? &sums[i].all_count : &sums[i].recent_count) += 1;
	}
}

static enum aside_kind kind_of(const struct asides *asides, const struct sums *sums, bool set_apart)
{
	struct cells row = present(asides);
	enum label label = label_of(row);

	if (repeats(row, &asides->names) || repeats(row, &asides->tags) ||
	    repeats(row, &asides->units))
		return ASIDE_HEADER;
	if (is_footnote(asides) || (set_apart && is_sentence(asides)))
		return ASIDE_FOOTNOTE;
	if (label && is_total(asides, label, sums))
		return ASIDE_TOTAL;
	return label == LABEL_WHOLE && !cells_get(row, asides->geometry->lat).size ? ASIDE_DOUBT
	                                                                           : ASIDE_NONE;
}

/* Two passes, since a grand total may stand above its rows. */
static void search(struct asides *asides, size_t from)
{
	size_t width = asides->names.cells.count;
	struct sums *sums = calloc(width + 1, sizeof(*sums));
	struct rows *rows = asides->rows;
	bool set_apart = false;

	asides->failed |= !sums;
	if (!sums)
		return;
	for (seek(rows, from); rows->next(rows);)
		if (!label_of(present(asides)))
			add_to_sums(present(asides), sums, width, true);
	seek(rows, from);
	for (size_t index = from; rows->next(rows); index++) {
		enum aside_kind kind =
			row_filled(rows) ? kind_of(asides, sums, set_apart) : ASIDE_NONE;

		set_apart = !row_filled(rows) || kind == ASIDE_TOTAL || kind == ASIDE_FOOTNOTE;
		if (kind)
			add(asides, index, rows->place, kind);
		if (kind != ASIDE_TOTAL)
			add_to_sums(present(asides), sums, width, false);
		for (size_t i = 0; kind == ASIDE_TOTAL && i < width; i++) {
			sums[i].recent = 0;
			sums[i].recent_count = 0;
		}
	}
	free(sums);
}

/* A quick test that lets most tables do without the search. */
static bool could_be_aside(const struct asides *asides)
{
	struct cells row = present(asides);

	return repeats(row, &asides->names) || label_of(row) || is_footnote(asides) ||
	       is_sentence(asides);
}

static int compare_index(const void *index, const void *aside)
{
	size_t a = *(const size_t *)index, b = ((const struct aside *)aside)->index;

	return (a > b) - (a < b);
}

bool asides_has(struct asides *asides, size_t index)
{
	size_t count = asides->found.count;
	size_t from = count ? asides->found.at[count - 1].index + 1 : asides->first_row;
	const struct aside *aside;

	if (!asides->searched && index >= from && could_be_aside(asides)) {
		asides->searched = true;
		search(asides, from);
		seek(asides->rows, index + 1);
	}
	if (!asides->found.count)
		return false;
	aside = bsearch(&index, asides->found.at, asides->found.count, sizeof(*aside),
	                compare_index);
	return aside && aside->kind != ASIDE_DOUBT;
}

void asides_summarize(const struct asides *asides, struct buffer *out)
{
	static const char *const fates[ASIDE_KINDS] = {
		[ASIDE_TAGS] = "of HXL tags, and left out",
		[ASIDE_UNITS] = "of units, and left out",
		[ASIDE_HEADER] = "repeating the header, and left out",
		[ASIDE_TOTAL] = "of totals, and left out",
		[ASIDE_FOOTNOTE] = "of notes, and left out",
		[ASIDE_DOUBT] =
			"labelled as a total, but kept, since no column of numbers adds up to it",
	};

	for (enum aside_kind kind = ASIDE_TAGS; kind < ASIDE_KINDS; kind++) {
		size_t count = 0, listed = 0;

		vector_for_each(aside, &asides->found)
			count += aside->kind == kind;
		if (!count)
			continue;
		put_format(out, "  %zu %s: %s%s", count, fates[kind], asides->rows->unit,
		           count > 1 ? "s" : "");
		vector_for_each(aside, &asides->found)
			if (aside->kind == kind && listed++ < MAX_LISTED)
				put_format(out, "%s %" PRIu64, listed > 1 ? "," : "", aside->place);
		put_text(out, count > MAX_LISTED ? ", ..." : "");
		put_text(out, kind == ASIDE_DOUBT ? "\n" : " (--all-rows keeps them)\n");
	}
}

void asides_free(struct asides *asides)
{
	struct saved_row *saved[] = { &asides->names, &asides->tags, &asides->units };

	for (size_t i = 0; i < ARRAY_SIZE(saved); i++) {
		buffer_free(&saved[i]->text);
		vector_free(&saved[i]->cells);
	}
	vector_free(&asides->found);
}
