/* Carries a gateway's catalog and cache over a restart, through storage that its driver lends. */
#pragma once

#include "mesh/mesh.h"

struct keeper {
	/* Appends an item's body; false if there is none. */
	bool (*get)(struct keeper *keeper, uint32_t layer, uint32_t id, struct buffer *body);
	/* Each of the rest returns false if the storage has failed. */
	bool (*put)(struct keeper *keeper, uint32_t layer, uint32_t id, struct bytes body);
	bool (*drop)(struct keeper *keeper, uint32_t layer, uint32_t id);
	bool (*drop_heads)(struct keeper *keeper);
	/* Each layer's come oldest first, which is the order for mesh_publish(). */
	bool (*put_head)(struct keeper *keeper, struct bytes head, struct bytes description);
};

/*
 * After the saved heads are published: caches what hangs from them, as far as it fits and each
 * item matches its hash. Returns how many did not match.
 */
size_t mesh_restore(struct mesh *mesh, struct keeper *keeper);

/* Whether the cache has the item, and counts on the keeper to have it too. */
bool mesh_has_saved(const struct mesh *mesh, uint32_t layer, uint32_t id);

/* Whether anything has changed since the last save. */
bool mesh_needs_saving(const struct mesh *mesh);

/* Writes what has changed, up to about `max_bytes`. After any failure, call mesh_forget_saves(). */
bool mesh_save(struct mesh *mesh, struct keeper *keeper, size_t max_bytes);
void mesh_forget_saves(struct mesh *mesh);
