/* Command lines: one table for each command gives its parsing, its checks and its --help. */
#pragma once

#include "base/fault.h"

enum exit_status {
	EXIT_DONE = 0,
	EXIT_FAILED = 1,
	EXIT_USAGE = 2,
	EXIT_INCOMPLETE = 3,
};

enum {
	TEXTS_MAX = 128
};

struct texts {
	const char *at[TEXTS_MAX];
	unsigned count;
};

/* Each kind names the type that `value` points to. */
enum flag_kind {
	FLAG_SWITCH,   /* bool */
	FLAG_TEXT,     /* const char * */
	FLAG_TEXTS,    /* struct texts: repeat the flag or give it several words, up to `max` */
	FLAG_COUNT,    /* unsigned, from `min` to `max` */
	FLAG_NUMBER,   /* double, from `min` to `max` */
	FLAG_SIZE,     /* size_t, from `min` to `max`, with an optional K, M or G */
	FLAG_SECONDS,  /* uint64_t microseconds, from `min` to `max` seconds */
	FLAG_CHOICE,   /* unsigned: which of the words that `argument` lists between bars */
	FLAG_SETTINGS, /* const char *: a file that gives the other flags, where the line does not
	                */
};

struct flag {
	const char *name;     /* without dashes; NULL ends a table */
	const char *argument; /* as --help shows it */
	const char *help;
	enum flag_kind kind;
	void *value; /* keeps what it holds unless the flag is given */
	double min, max;
	bool required;
};

struct command_line {
	const char *name;    /* "import" */
	const char *operand; /* the name of the one operand, if there is one */
	const char **operand_value;
	struct texts *operands; /* in its place, for any number of them */
	const char *about;
	const char *example;
	const struct flag *flags; /* at most 64 */
	bool shows_defaults;      /* --help adds the value that each number has */
};

/* Parses argv[1] onward. Exits after --help, and after a message on wrong usage. */
void options_parse(const struct command_line *line, int argc, char **argv);

/* Reports wrong usage that the table cannot express, and exits. */
#define options_refuse(line, ...) options_refuse_at(line, NULL, __VA_ARGS__)
/* The same for a text that a flag gave. If that is from a settings file, its line is named. */
_Noreturn void options_refuse_at(const struct command_line *line, const char *text,
                                 const char *format, ...) PRINTF_LIKE(3);
