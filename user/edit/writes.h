/* Carries an edit to the origin, hop by hop, and brings back the verdict and the new head. */
#pragma once

#include "cache/catalog.h"
#include "edit/condition.h"
#include "tree/edit.h"

struct write_request {
	const struct version *version;
	struct edit edit; /* write_start() fills in the tags, nonce and base version */
	struct write_key key;
	/* On VERDICT_DONE the catalog has the new version, so the next query sees the edit. */
	void (*on_verdict)(void *context, const struct verdict *verdict, uint64_t now_us);
	void *context;
	struct condition condition; /* on the feature's fingerprint; none for a creation */
};

struct peers;
struct searches;
struct write;
struct writes;

/*
 * Copies the edit. `on_verdict` is never called before this returns. NULL past MAX_WRITES or
 * WRITES_MAX_BYTES.
 */
struct write *write_start(struct writes *writes, const struct write_request *request,
                          uint64_t now_us);

/* `on_verdict` will not be called. The edit may still be applied. */
void write_cancel(struct write *write);

/* VERDICT_DONE if a write could be tried now; else VERDICT_OFF or VERDICT_UNREACHABLE. */
enum verdict_kind writes_outlook(struct writes *writes, uint32_t origin, uint64_t now_us);

/* The version in which this gateway last removed the feature of that id; 0 if it recalls none. */
uint64_t writes_removed_in(const struct writes *writes, uint32_t layer, struct bytes name);

/* The functions below are for user/mesh. writes_new() returns NULL when out of memory. */
struct writes *writes_new(struct peers *peers, struct searches *searches);
void writes_free(struct writes *writes);
/* Schedules every write to be advanced at the next writes_run(). */
void writes_poll(struct writes *writes);
bool writes_are_due(const struct writes *writes);
void writes_run(struct writes *writes, uint64_t now_us);
