/* Carries an edit to the origin, hop by hop, and its verdict back with the head that it made. */
#pragma once

#include "cache/catalog.h"
#include "tree/edit.h"

struct write_request {
	const struct version *version;
	struct edit edit; /* its tags, nonce and base are filled in here */
	struct write_key key;
	/* After VERDICT_DONE the catalog has the new version, so the writer's next query sees it.
	 */
	void (*on_verdict)(void *context, const struct verdict *verdict, uint64_t now_us);
	void *context;
};

struct peers;
struct write;
struct writes;

/* Copies the edit, and never answers at once. NULL past MAX_WRITES or WRITES_MAX_BYTES. */
struct write *write_start(struct writes *writes, const struct write_request *request,
                          uint64_t now_us);

/* `on_verdict` will not be called. The edit may still be applied. */
void write_cancel(struct write *write);

/* VERDICT_DONE if a write could be tried now; else VERDICT_OFF or VERDICT_UNREACHABLE. */
enum verdict_kind writes_outlook(struct writes *writes, uint32_t origin, uint64_t now_us);

/* The rest is for whoever assembles the gateway. NULL when memory has run out. */
struct writes *writes_new(struct peers *peers);
void writes_free(struct writes *writes);
/* Has every write looked at again, the next time that the mesh settles. */
void writes_poll(struct writes *writes);
bool writes_are_due(const struct writes *writes);
void writes_run(struct writes *writes, uint64_t now_us);
