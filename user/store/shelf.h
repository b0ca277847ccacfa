/* The SQLite file in a gateway's state directory. Nothing in it is trusted: the core checks it all.
 */
#pragma once

#include "base/buffer.h"
#include "base/fault.h"

struct shelf;

/*
 * Makes the directory and the file if need be. A damaged file is replaced by an empty one, and
 * `*was_damaged` says so. NULL on failure, as for a newer format or a second gateway.
 */
struct shelf *shelf_open(const char *directory, bool *was_damaged, struct fault *fault);
void shelf_close(struct shelf *shelf);

/* Changes go between these two. If `commit` is false or fails, none of them lasts. */
bool shelf_begin(struct shelf *shelf);
bool shelf_end(struct shelf *shelf, bool commit, struct fault *fault);

bool shelf_get(struct shelf *shelf, uint32_t layer, uint32_t id, struct buffer *body);
bool shelf_put(struct shelf *shelf, uint32_t layer, uint32_t id, struct bytes body);
bool shelf_drop(struct shelf *shelf, uint32_t layer, uint32_t id);

typedef bool shelf_wanted_fn(void *context, uint32_t layer, uint32_t id);
bool shelf_drop_unwanted(struct shelf *shelf, shelf_wanted_fn *is_wanted, void *context);

/* In the order in which they were put. */
typedef void shelf_head_fn(void *context, struct bytes head, struct bytes description);
void shelf_each_head(struct shelf *shelf, shelf_head_fn *take, void *context);
bool shelf_put_head(struct shelf *shelf, struct bytes head, struct bytes description);
bool shelf_drop_heads(struct shelf *shelf);

/* The record of the kept areas. The first appends nothing if there is none. */
void shelf_get_areas(struct shelf *shelf, struct buffer *record);
bool shelf_put_areas(struct shelf *shelf, struct bytes record);
