#include "cli/options.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/text.h"
#include "cli/log.h"
#include "cli/settings.h"

enum {
	HELP_COLUMN = 32
};

/* The flags' texts point into it for as long as the program runs. */
static struct settings settings;

void options_refuse_at(const struct command_line *line, const char *text, const char *format, ...)
{
	unsigned number = settings_line_of(&settings, text);
	struct fault fault;
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(fault.text, sizeof(fault.text), format, arguments);
	va_end(arguments);
	if (number)
		fault_set(&fault, "%s, line %u: %s", settings.path, number, fault.text);
	log_line("%s (see 'cairn %s --help')", fault.text, line->name);
	exit(EXIT_USAGE);
}

static void print_flag(const struct flag *flag, bool shows_default)
{
	int width = printf("  --%s %s", flag->name, flag->argument ? flag->argument : "");
	struct bytes help = bytes_of(flag->help);

	if (width >= HELP_COLUMN) {
		putchar('\n');
		width = 0;
	}
	for (; help.size; width = 0) {
		struct bytes row = bytes_split(&help, '\n');

		printf("%*s%.*s", HELP_COLUMN - width, "", (int)row.size, row.data);
		if (shows_default && (flag->kind == FLAG_COUNT || flag->kind == FLAG_NUMBER))
			printf(" (%g)", flag->kind == FLAG_COUNT ? *(unsigned *)flag->value
			                                         : *(double *)flag->value);
		putchar('\n');
	}
}

static void print_help(const struct command_line *line)
{
	bool optional = false;

	printf("Usage: cairn %s", line->name);
	if (line->operand)
		printf(" %s", line->operand);
	for (const struct flag *flag = line->flags; flag->name; flag++) {
		if (flag->required)
			printf(" --%s %s", flag->name, flag->argument);
		optional |= !flag->required;
	}
	printf("%s\n\n%s\n", optional ? " [options]" : "", line->about);
	if (line->flags->name)
		putchar('\n');
	for (const struct flag *flag = line->flags; flag->name; flag++)
		print_flag(flag, line->shows_defaults);
	if (line->example)
		printf("\nExample:\n  %s\n", line->example);
}

static bool parse_size(struct bytes text, double *bytes)
{
	static const char units[] = "KMG";
	const char *unit;

	if (!scan_number(&text, bytes))
		return false;
	unit = text.size ? memchr(units, text.data[0] & ~0x20, sizeof(units) - 1) : NULL;
	if (unit) {
		*bytes *= (double)(1U << 10 * (unit - units + 1));
		text = BYTES(text.data + 1, text.size - 1);
	}
	return !text.size || bytes_equal(text, LITERAL("B")) ||
	       (unit && bytes_equal(text, LITERAL("iB")));
}

static void set_number(const struct command_line *line, const struct flag *flag, const char *text)
{
	static const char *const expected[] = {
		[FLAG_COUNT] = "a whole number",
		[FLAG_NUMBER] = "a number",
		[FLAG_SIZE] = "a size such as 64M, in bytes",
		[FLAG_SECONDS] = "a number of seconds",
	};
	double number;
	bool parsed = flag->kind == FLAG_SIZE ? parse_size(bytes_of(text), &number)
	                                      : parse_number(bytes_of(text), &number);

	if (!parsed || number < flag->min || number > flag->max ||
	    (flag->kind == FLAG_COUNT && number != (unsigned)number))
		options_refuse_at(line, text, "--%s: '%s' is not %s from %.15g to %.15g",
		                  flag->name, text, expected[flag->kind], flag->min, flag->max);
	if (flag->kind == FLAG_COUNT)
		*(unsigned *)flag->value = (unsigned)number;
	else if (flag->kind == FLAG_SIZE)
		*(size_t *)flag->value = (size_t)number;
	else if (flag->kind == FLAG_SECONDS)
		*(uint64_t *)flag->value = (uint64_t)(number * 1e6 + 0.5);
	else
		*(double *)flag->value = number;
}

static void set_choice(const struct command_line *line, const struct flag *flag, const char *text)
{
	struct bytes choices = bytes_of(flag->argument);

	for (unsigned index = 0; choices.size; index++) {
		if (bytes_equal(bytes_split(&choices, '|'), bytes_of(text))) {
			*(unsigned *)flag->value = index;
			return;
		}
	}
	options_refuse_at(line, text, "--%s: '%s' is not one of %s", flag->name, text,
	                  flag->argument);
}

static void set_value(const struct command_line *line, const struct flag *flag, const char *text)
{
	if (flag->kind == FLAG_TEXT || flag->kind == FLAG_SETTINGS) {
		*(const char **)flag->value = text;
	} else if (flag->kind == FLAG_TEXTS) {
		struct texts *texts = flag->value;

		if (texts->count >= MIN(flag->max, TEXTS_MAX))
			options_refuse_at(line, text, "--%s: at most %u can be given", flag->name,
			                  texts->count);
		texts->at[texts->count++] = text;
	} else if (flag->kind == FLAG_CHOICE) {
		set_choice(line, flag, text);
	} else {
		set_number(line, flag, text);
	}
}

/* The end of the table if there is none. */
static const struct flag *find_flag(const struct command_line *line, struct bytes name)
{
	const struct flag *flag = line->flags;

	while (flag->name && !bytes_equal(name, bytes_of(flag->name)))
		flag++;
	return flag;
}

static uint64_t bit_of(const struct command_line *line, const struct flag *flag)
{
	return UINT64_C(1) << (flag - line->flags);
}

/* Returns the flags that it gives. What the command line has given is checked, and not kept. */
static uint64_t take_settings(const struct command_line *line, const char *path,
                              uint64_t overridden)
{
	const char *name, *value;
	struct fault fault;
	uint64_t given = 0;

	if (!settings_open(&settings, path, &fault))
		options_refuse(line, "%s", fault.text);
	while (settings_next(&settings, &name, &value)) {
		const struct flag *known = find_flag(line, bytes_of(name));
		struct texts discarded = { 0 };
		struct flag flag = *known;

		if (!value || !*value)
			options_refuse_at(line, name, "'%.60s' is not of the form NAME = VALUE",
			                  name);
		if (!flag.name || flag.kind == FLAG_SETTINGS || !strcmp(name, "check"))
			options_refuse_at(line, name, "there is no setting '%.60s'", name);
		if (given & bit_of(line, known) && flag.kind != FLAG_TEXTS)
			options_refuse_at(line, name, "%s is set twice", name);
		given |= bit_of(line, known);
		if (overridden & bit_of(line, known))
			flag.value = &discarded;
		if (flag.kind != FLAG_SWITCH)
			set_value(line, &flag, value);
		else if (!strcmp(value, "true") || !strcmp(value, "false"))
			*(bool *)flag.value = value[0] == 't';
		else
			options_refuse_at(line, name, "%s is true or false", name);
	}
	return given;
}

/* Takes the flag at argv[*at] and its value, which may start with a dash as a longitude does. */
static const struct flag *take_flag(const struct command_line *line, char **argv, int *at)
{
	const char *word = argv[*at], *value = strchr(word, '=');
	struct bytes name = BYTES(word, value ? (size_t)(value - word) : strlen(word));
	const struct flag *flag =
		find_flag(line, bytes_skip(&name, LITERAL("--")) ? name : LITERAL(""));
	if (!flag->name)
		options_refuse(line, "unknown option '%s'", word);
	if (flag->kind == FLAG_SWITCH) {
		if (value)
			options_refuse(line, "--%s takes no value", flag->name);
		*(bool *)flag->value = true;
		return flag;
	}
	value = value ? value + 1 : argv[++*at];
	if (!value || !*value || !strncmp(value, "--", 2))
		options_refuse(line, "--%s needs a value: %s", flag->name, flag->argument);
	set_value(line, flag, value);
	return flag;
}

void options_parse(const struct command_line *line, int argc, char **argv)
{
	const struct flag *last = NULL;
	bool flags_ended = false;
	uint64_t given = 0;

	for (int at = 1; at < argc; at++) {
		const char *word = argv[at];

		if (!flags_ended && (!strcmp(word, "--help") || !strcmp(word, "-h"))) {
			print_help(line);
			exit(EXIT_DONE);
		} else if (!flags_ended && !strcmp(word, "--")) {
			flags_ended = true;
		} else if (!flags_ended && word[0] == '-' && word[1]) {
			last = take_flag(line, argv, &at);
			given |= bit_of(line, last);
		} else if (line->operands && line->operands->count < TEXTS_MAX) {
			line->operands->at[line->operands->count++] = word;
		} else if (line->operand_value && !*line->operand_value) {
			*line->operand_value = word;
		} else if (last && last->kind == FLAG_TEXTS) {
			set_value(line, last, word);
		} else {
			options_refuse(line, "unexpected argument '%s'", word);
		}
	}
	if (line->operand_value && !*line->operand_value)
		options_refuse(line, "%s is missing", line->operand);
	for (const struct flag *flag = line->flags; flag->name; flag++)
		if (flag->kind == FLAG_SETTINGS && *(const char **)flag->value)
			given |= take_settings(line, *(const char **)flag->value, given);
	for (const struct flag *flag = line->flags; flag->name; flag++)
		if (flag->required && !(given & bit_of(line, flag)))
			options_refuse(line, "--%s %s is required", flag->name, flag->argument);
}
