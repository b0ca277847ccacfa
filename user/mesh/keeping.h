/* What a driver does for the disk tier. cache/disk.h has the core's side. */
#pragma once

#include "cache/disk.h"
#include "mesh/mesh.h"

/* Gives back a job that `driver->submit` took, in the order of submission. */
void mesh_on_disk(struct mesh *mesh, struct disk_job *job, uint64_t now_us);

/*
 * A start has four steps: the record of the kept areas; each saved head, oldest first; then
 * mesh_restore(), twice. The driver runs all jobs to their end after each call of that.
 */
bool mesh_restore_areas(struct mesh *mesh, struct bytes record);
void mesh_restore_head(struct mesh *mesh, struct bytes signed_head, struct bytes description,
                       uint64_t now_us);

enum restore_step {
	RESTORE_HOLDINGS, /* learn what the disk holds */
	RESTORE_CACHE,    /* fill the memory cache, and look at the kept areas */
};

void mesh_restore(struct mesh *mesh, enum restore_step step, uint64_t now_us);

/* Submits what must be saved before a stop, and starts no work after that. */
void mesh_save(struct mesh *mesh, uint64_t now_us);

const struct disk *mesh_disk(const struct mesh *mesh);
