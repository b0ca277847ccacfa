#include "cli/state.h"

#include "cli/log.h"

/* Queries wait while a save is written, so a large one goes in steps. */
enum {
	STEP_BYTES = MIB
};
#define STEP_GAP_US (100 * MILLISECOND_US)

static struct shelf *shelf_of(struct keeper *keeper)
{
	return container_of(keeper, struct state, keeper)->shelf;
}

static bool get(struct keeper *keeper, uint32_t layer, uint32_t id, struct buffer *body)
{
	return shelf_get(shelf_of(keeper), layer, id, body);
}

static bool put(struct keeper *keeper, uint32_t layer, uint32_t id, struct bytes body)
{
	return shelf_put(shelf_of(keeper), layer, id, body);
}

static bool drop(struct keeper *keeper, uint32_t layer, uint32_t id)
{
	return shelf_drop(shelf_of(keeper), layer, id);
}

static bool drop_heads(struct keeper *keeper)
{
	return shelf_drop_heads(shelf_of(keeper));
}

static bool put_head(struct keeper *keeper, struct bytes head, struct bytes description)
{
	return shelf_put_head(shelf_of(keeper), head, description);
}

static void take_head(void *context, struct bytes head, struct bytes description)
{
	struct state *state = context;

	mesh_restore_head(state->mesh, head, description, state->due_us);
}

static bool is_saved(void *mesh, uint32_t layer, uint32_t id)
{
	return mesh_has_saved(mesh, layer, id);
}

bool state_load(struct state *state, const char *directory, struct mesh *mesh, uint64_t interval_us,
                uint64_t now_us, struct fault *fault)
{
	bool was_damaged;
	size_t damaged;

	*state = (struct state){ { get, put, drop, drop_heads, put_head },
		                 shelf_open(directory, &was_damaged, fault),
		                 mesh,
		                 interval_us,
		                 now_us,
		                 .has_strays = true };
	if (!state->shelf)
		return fail(fault, "%s (--state-dir)", fault->text);
	if (was_damaged)
		log_line("warning: %s: the saved cache was damaged; starting with an empty one",
		         directory);
	shelf_each_head(state->shelf, take_head, state);
	damaged = mesh_restore(mesh, &state->keeper);
	if (damaged)
		log_line("warning: %s: %zu saved items failed verification, and are left out",
		         directory, damaged);
	state->due_us = now_us + interval_us;
	return true;
}

/* Returns whether another step is due. */
static bool save_step(struct state *state)
{
	struct fault fault;
	bool saved;

	if (!mesh_needs_saving(state->mesh))
		return false;
	saved = shelf_begin(state->shelf) &&
	        (!state->has_strays || shelf_drop_unwanted(state->shelf, is_saved, state->mesh)) &&
	        mesh_save(state->mesh, &state->keeper, STEP_BYTES);
	saved = shelf_end(state->shelf, saved, &fault);
	if (!saved)
		mesh_forget_saves(state->mesh);
	if (!saved && !state->failing)
		log_line("warning: the cache is not being saved: %s (--state-dir)", fault.text);
	else if (saved && state->failing)
		log_line("the cache is being saved again");
	state->failing = state->has_strays = !saved;
	return saved && mesh_needs_saving(state->mesh);
}

uint64_t state_on_time(struct state *state, uint64_t now_us)
{
	if (!state->shelf)
		return NEVER;
	if (now_us >= state->due_us)
		state->due_us = now_us + (save_step(state) ? STEP_GAP_US : state->interval_us);
	return state->due_us;
}

void state_close(struct state *state)
{
	while (state->shelf && save_step(state))
		continue;
	shelf_close(state->shelf);
}
