#include "mesh/keeping.h"

#include "mesh/mesh_internal.h"
#include "policy/keep.h"
#include "policy/upkeep.h"

bool mesh_restore_areas(struct mesh *mesh, struct bytes record)
{
	struct kept_areas *kept = kept_areas_of(mesh->policies);
	bool is_sound = keep_decode(kept, record);

	/* Saving what was read also ends the disk's promises to the areas that were not. */
	kept->changes += !is_sound;
	return is_sound;
}

void mesh_restore_head(struct mesh *mesh, struct bytes signed_head, struct bytes description,
                       uint64_t now_us)
{
	const struct version *found = NULL;
	struct version *version;
	struct head head;

	if (mesh_publish(mesh, signed_head, description, now_us) && head_open(&head, signed_head))
		found = catalog_version(&mesh->catalog, layer_tag(&head.key, head.name),
		                        head.version);
	if (!found)
		return;
	version = catalog_edit(&mesh->catalog, found);
	version->restored = version->is_saved = true;
	/* Until the disk has counted, so that the heads that follow do not push it out. */
	catalog_add_stock(&mesh->catalog, version, 1);
	keep_hold_restored(mesh->policies, version);
}

void mesh_restore(struct mesh *mesh, enum restore_step step, uint64_t now_us)
{
	if (step == RESTORE_HOLDINGS) {
		disk_send_heads(&mesh->disk, true, now_us);
		return;
	}
	vector_for_each(layer, &mesh->catalog.layers) {
		for (struct version **at = layer->versions; *at; at++) {
			(*at)->stock *= (*at)->is_stored;
			(*at)->used = (*at)->stock;
		}
	}
	upkeep_start(mesh->policies, now_us);
	keep_look(mesh->policies, now_us);
}

void mesh_save(struct mesh *mesh, uint64_t now_us)
{
	keep_save(mesh->policies, now_us);
	disk_commit(&mesh->disk, now_us);
}

const struct disk *mesh_disk(const struct mesh *mesh)
{
	return &mesh->disk;
}
