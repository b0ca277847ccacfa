/* A saved cache in memory, which lasts for one restart. */
#include "mesh/keeping.h"
#include "scenarios/chaos.h"

struct saved_head {
	struct buffer head, description;
};

struct memory {
	struct keeper keeper;
	VECTOR(struct buffer) bodies; /* by serial id, since there is one layer */
	VECTOR(struct saved_head) heads;
};

static struct memory *memory_of(struct keeper *keeper)
{
	return container_of(keeper, struct memory, keeper);
}

static struct buffer *body_of(struct keeper *keeper, uint32_t id)
{
	struct memory *memory = memory_of(keeper);

	while (memory->bodies.count <= id)
		must(vector_push(&memory->bodies, (struct buffer){ 0 }));
	return &memory->bodies.at[id];
}

static bool get(struct keeper *keeper, uint32_t layer, uint32_t id, struct buffer *body)
{
	const struct buffer *saved = body_of(keeper, id);

	if (saved->size)
		put_bytes(body, buffer_bytes(saved));
	return saved->size;
}

static bool drop(struct keeper *keeper, uint32_t layer, uint32_t id)
{
	buffer_clear(body_of(keeper, id));
	return true;
}

static bool put(struct keeper *keeper, uint32_t layer, uint32_t id, struct bytes body)
{
	drop(keeper, layer, id);
	put_bytes(body_of(keeper, id), body);
	return !body_of(keeper, id)->failed;
}

static bool drop_heads(struct keeper *keeper)
{
	vector_for_each(saved, &memory_of(keeper)->heads) {
		buffer_free(&saved->head);
		buffer_free(&saved->description);
	}
	vector_free(&memory_of(keeper)->heads);
	return true;
}

static bool put_head(struct keeper *keeper, struct bytes head, struct bytes description)
{
	struct saved_head saved = { 0 };

	put_bytes(&saved.head, head);
	put_bytes(&saved.description, description);
	must(vector_push(&memory_of(keeper)->heads, saved));
	return true;
}

void keeper_restart(struct station *station)
{
	struct memory memory = { { get, put, drop, drop_heads, put_head } };

	mesh_forget_saves(station->mesh);
	must(mesh_save(station->mesh, &memory.keeper, SIZE_MAX));
	chaos_restart(station);
	vector_for_each(saved, &memory.heads)
		mesh_restore_head(station->mesh, buffer_bytes(&saved->head),
		                  buffer_bytes(&saved->description), station_now_us(station));
	must(!mesh_restore(station->mesh, &memory.keeper));
	station_poll(station);
	drop_heads(&memory.keeper);
	vector_for_each(body, &memory.bodies)
		buffer_free(body);
	vector_free(&memory.bodies);
}
