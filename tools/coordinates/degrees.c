#include "coordinates/degrees.h"

#include <ctype.h>
#include <math.h>
#include <strings.h>

#include "base/text.h"

enum {
	MAX_PAIR_BYTES = 120
};

static void advance(struct bytes *text, size_t size)
{
	*text = BYTES(text->data + size, text->size - size);
}

void skip_blanks(struct bytes *text)
{
	if (!text->size || isgraph(text->data[0]))
		return;
	while (bytes_skip(text, LITERAL(" ")) || bytes_skip(text, LITERAL("\t")) ||
	       bytes_skip(text, LITERAL("\xc2\xa0")))
		continue;
}

static bool is_digit_at(struct bytes text, size_t at)
{
	return at < text.size && isdigit(text.data[at]);
}

static size_t digits_end(struct bytes text, size_t at)
{
	while (is_digit_at(text, at))
		at++;
	return at;
}

/* With no sign, and either decimal mark. */
static bool take_amount(struct bytes *text, double *amount, bool *has_fraction)
{
	size_t whole = digits_end(*text, 0), size = whole;
	char plain[64];

	*has_fraction = size < text->size && (text->data[size] == '.' || text->data[size] == ',');
	if (*has_fraction)
		size = digits_end(*text, size + 1);
	if (size == *has_fraction)
		return false;
	if (size + 1 < text->size && tolower(text->data[size]) == 'e') {
		size_t at = size + 1 + (text->data[size + 1] == '-' || text->data[size + 1] == '+');

		size = is_digit_at(*text, at) ? digits_end(*text, at) : size;
	}
	if (size > sizeof(plain))
		return false;
	memcpy(plain, text->data, size);
	if (*has_fraction)
		plain[whole] = '.';
	advance(text, size);
	return parse_number(BYTES(plain, size), amount);
}

static char take_side(struct bytes *text)
{
	/* Each starts with the side that it means. Longer spellings come first. */
	static const char *const spellings[] = {
		"Nnorth", "Nnorte", "Nnord", "Ssouth", "Ssud",  "Ssüd",  "Ssur",   "Ssul",
		"Eeast",  "Eleste", "Eeste", "Eest",   "Eost",  "Wwest", "Wouest", "Woeste",
		"Wovest", "Nс.ш.",  "Sю.ш.", "Eв.д.",  "Wз.д.", "NС",    "SЮ",     "EВ",
		"WЗ",     "Nn",     "Ss",    "Ee",     "Ww",    "Oo",
	};

	if (!text->size || text->data[0] < 'A')
		return 0;
	for (size_t i = 0; i < ARRAY_SIZE(spellings); i++) {
		size_t size = strlen(spellings[i] + 1);

		if (size <= text->size &&
		    !strncasecmp((const char *)text->data, spellings[i] + 1, size)) {
			advance(text, size);
			skip_blanks(text);
			return spellings[i][0];
		}
	}
	return 0;
}

char side_read(struct bytes text)
{
	char side;

	skip_blanks(&text);
	side = take_side(&text);
	return (char)(text.size ? 0 : side);
}

/* An s means seconds only after an m for minutes. Otherwise it is south. */
static void skip_unit(struct bytes *text, bool saw_m)
{
	static const char *const units[] = { " ",  "\xc2\xa0", "°",   "º", "˚",   "'",
		                             "\"", "′",        "″",   "’", "”",   "´",
		                             ":",  "degrees",  "deg", "d", "min", "sec" };

	if (saw_m)
		bytes_skip(text, LITERAL("s"));
	if (bytes_skip(text, LITERAL("-")) && !is_digit_at(*text, 0)) {
		*text = BYTES(text->data - 1, text->size + 1);
		return;
	}
	for (size_t i = 0; text->size && i < ARRAY_SIZE(units);)
		i = bytes_skip(text, bytes_of(units[i])) ? 0 : i + 1;
}

static bool take_minutes_and_seconds(struct bytes *text, struct angle *angle)
{
	bool saw_m = false, has_fraction = angle->has_fraction;

	for (unsigned per_degree = 60; text->size; per_degree *= 60) {
		size_t before = text->size;
		double part;

		/* After a fraction, a hyphen makes a range and not a part. */
		if (has_fraction && text->data[0] == '-')
			return false;
		skip_unit(text, saw_m);
		if (angle->parts == 2 && bytes_skip(text, LITERAL("m"))) {
			saw_m = true;
			skip_blanks(text);
		}
		if (text->size == before || !is_digit_at(*text, 0))
			break;
		if (++angle->parts > 3 || !take_amount(text, &part, &has_fraction) || part >= 60)
			return false;
		angle->amount += part / per_degree;
	}
	return true;
}

bool angle_read(struct bytes text, struct angle *angle)
{
	skip_blanks(&text);
	*angle = (struct angle){ .parts = 1, .side = take_side(&text) };
	angle->minus = bytes_skip(&text, LITERAL("-")) || bytes_skip(&text, LITERAL("−")) ||
	               bytes_skip(&text, LITERAL("–"));
	if (!angle->minus)
		bytes_skip(&text, LITERAL("+"));
	angle->digits = (unsigned)digits_end(text, 0);
	angle->is_padded = angle->digits > 1 && text.data[0] == '0';
	if (!take_amount(&text, &angle->amount, &angle->has_fraction) ||
	    !take_minutes_and_seconds(&text, angle))
		return false;
	if (!angle->side)
		angle->side = take_side(&text);
	skip_blanks(&text);
	return !text.size && !(angle->minus && (angle->side == 'N' || angle->side == 'E'));
}

/* Whether two angles look like coordinates, and not like one number cut in two. */
static bool is_pair(const struct angle pair[2], bool by_space)
{
	if (pair[0].side || pair[1].side)
		return pair[0].side && pair[1].side &&
		       side_axis(pair[0].side) != side_axis(pair[1].side);
	if (pair[0].parts != pair[1].parts || (pair[0].parts > 1 && by_space))
		return false;
	return pair[0].parts > 1 || pair[0].has_fraction || pair[1].has_fraction;
}

/* Tries each place where the text could be cut in two, at one of `marks` or, with none, anywhere.
 */
static bool cut_pair(struct bytes text, const char *marks, struct angle pair[2])
{
	for (size_t at = 1; at + 1 < text.size; at++) {
		size_t next = at + (marks != NULL);

		if ((!marks || strchr(marks, text.data[at])) &&
		    angle_read(BYTES(text.data, at), &pair[0]) &&
		    angle_read(BYTES(text.data + next, text.size - next), &pair[1]) &&
		    (marks || pair[0].side) && is_pair(pair, marks && *marks == ' '))
			return true;
	}
	return false;
}

bool angle_read_pair(struct bytes text, struct angle pair[2])
{
	if (text.size > 2 && strchr("([", text.data[0]) && strchr(")]", text.data[text.size - 1]))
		text = BYTES(text.data + 1, text.size - 2);
	bytes_skip(&text, LITERAL("geo:"));
	return text.size <= MAX_PAIR_BYTES &&
	       (cut_pair(text, ";/|", pair) || cut_pair(text, " ", pair) ||
	        cut_pair(text, ",", pair) || cut_pair(text, NULL, pair));
}

bool angle_unpack(struct angle *angle, enum digit_layout layout)
{
	double seconds = 0, minutes, rest = angle->amount;

	if (angle->parts > 1 || layout < LAYOUT_MINUTES)
		return true;
	if (layout == LAYOUT_SECONDS) {
		seconds = fmod(rest, 100);
		rest = floor(rest / 100);
	}
	minutes = fmod(rest, 100);
	angle->amount = floor(rest / 100) + minutes / 60 + seconds / 3600;
	return minutes < 60 && seconds < 60;
}

unsigned odk_take_position(struct bytes *text, double position[AXES])
{
	struct bytes numbers = bytes_split(text, ';');
	unsigned count = 0;

	skip_blanks(text);
	for (skip_blanks(&numbers); numbers.size; skip_blanks(&numbers), count++) {
		double number;

		if (count == 4 || !parse_number(bytes_split(&numbers, ' '), &number))
			return 0;
		if (count < AXES)
			position[count ? AXIS_LON : AXIS_LAT] = number;
	}
	return count >= 2 && fabs(position[AXIS_LAT]) <= 90 && fabs(position[AXIS_LON]) <= 180
	               ? count
	               : 0;
}
