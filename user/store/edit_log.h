/*
 * What a store remembers of field edits: how each was settled, which wrote each field last, and
 * what has lost. docs/store-format.md describes the tables. Private to store/.
 */
#pragma once

#include "edit/merge.h"
#include "store/queries.h"
#include "store/revision.h"

/* All zeros stands for no edit: the value is from an import, or from the write token. */
#define NO_EDIT ((struct edit_id){ { 0 } })
#define ID(id) BLOB(BYTES((id)->bytes, EDIT_ID_BYTES))

struct edit_id column_edit_id(sqlite3_stmt *row, int index);

/* The reason is valid until the next call. False if the edit was never settled. */
bool log_find(struct queries *queries, const struct edit_id *id, struct settlement *settlement);
/* `record` is empty for an unsound edit, whose text must never be shown. */
void log_settle(struct queries *queries, const struct settlement *settlement, uint32_t layer_tag,
                const char *author, struct bytes record);

/* One feature, in the version that is being made. */
struct logged {
	struct queries *queries;
	struct revision *revision;
	struct bytes id;
};

/* The edit that last wrote a field, or else the one that made the feature. */
struct edit_id log_writer(const struct logged *feature, struct bytes field);
/* An empty `field` is for a creation, and stands for every field. */
void log_set_writer(const struct logged *feature, struct bytes field, const struct edit_id *id);
void log_forget_writers(const struct logged *feature);

/*
 * Saves a feature as the source last gave it, and as field edits alone have left it. Each is empty
 * for no feature. `last` is the latest of those edits.
 */
void log_set_states(const struct logged *feature, struct bytes source, struct bytes edited,
                    const struct edit_id *last);

struct conflict {
	const char *cause;
	struct bytes field; /* empty if the values are whole features */
	struct edit_id loser, winner;
	struct bytes lost, won;
};

/* If the loser was settled as applied, this makes it EDIT_CONFLICT. */
void log_conflict(const struct logged *feature, const struct conflict *conflict);

/* Logs a conflict once for each different edit among `losers`. */
void log_lost_feature(const struct logged *feature, struct conflict conflict,
                      const struct edit_id *losers, size_t count);

/* For a revision that publishes nothing: what it has logged belongs to the version before. */
void log_stay_at_last_version(struct queries *queries, const struct revision *revision,
                              uint32_t layer_tag);
