/* A gateway's `edits.sqlite`: the records of its ledger, each under a key. */
#pragma once

#include "base/fault.h"
#include "edit/journal.h"

struct journal_file;

typedef void journal_record_fn(void *context, struct bytes key, struct bytes record);

/*
 * Opens the file in a directory that exists, and visits its records: by kind, and within a kind in
 * the order of saving. A damaged file is read as far as it can be, and then moved aside for an
 * empty one, which sets `was_damaged`. NULL on failure.
 */
struct journal_file *journal_file_open(const char *directory, journal_record_fn *take,
                                       void *context, bool *was_damaged, struct fault *fault);
void journal_file_close(struct journal_file *file);

/* Commits a job's changes durably, or sets its error. */
void journal_file_run(struct journal_file *file, struct journal_job *job);
