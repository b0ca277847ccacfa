/* Saves and restores a gateway's catalog and cache, in storage that the driver provides. */
#pragma once

#include "mesh/mesh.h"

struct keeper {
	/* Appends an item's body; false if there is none. */
	bool (*get)(struct keeper *keeper, uint32_t layer, uint32_t id, struct buffer *body);
	/* Each of the rest returns false if the storage has failed. */
	bool (*put)(struct keeper *keeper, uint32_t layer, uint32_t id, struct bytes body);
	bool (*drop)(struct keeper *keeper, uint32_t layer, uint32_t id);
	bool (*drop_heads)(struct keeper *keeper);
	/* A layer's heads come oldest first, the order that mesh_restore_head() needs. */
	bool (*put_head)(struct keeper *keeper, struct bytes head, struct bytes description);
	/* Replaces the record of the kept areas. Only mesh_save_areas() needs it. */
	bool (*put_areas)(struct keeper *keeper, struct bytes record);
};

/* Gives back one saved head. Call it for each, in the order of saving, before mesh_restore(). */
void mesh_restore_head(struct mesh *mesh, struct bytes signed_head, struct bytes description,
                       uint64_t now_us);

/*
 * Call after passing the saved heads to mesh_restore_head(). Loads their trees into the cache, as
 * far as they fit, checking each item's hash. Returns how many items failed the check.
 */
size_t mesh_restore(struct mesh *mesh, struct keeper *keeper);

/* Whether the item is cached, and is marked as saved or belongs to a kept area. */
bool mesh_has_saved(const struct mesh *mesh, uint32_t layer, uint32_t id);

/* Whether anything has changed since the last save. */
bool mesh_needs_saving(const struct mesh *mesh);

/* Writes what has changed, up to about `max_bytes`. After any failure, call mesh_forget_saves(). */
bool mesh_save(struct mesh *mesh, struct keeper *keeper, size_t max_bytes);
void mesh_forget_saves(struct mesh *mesh);

/* Writes the kept areas, and the heads that they rely on. */
bool mesh_save_areas(struct mesh *mesh, struct keeper *keeper);
