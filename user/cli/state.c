#include "cli/state.h"

#include "cli/log.h"
#include "policy/keep.h"

/* Queries wait while a save is written, so a large one goes in steps. */
enum {
	STEP_BYTES = MIB
};
#define STEP_GAP_US (100 * MILLISECOND_US)
/* Kept areas do not wait for --save-interval. After a failure they are tried this often. */
#define AREAS_RETRY_US (5 * SECOND_US)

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

static bool put_areas(struct keeper *keeper, struct bytes record)
{
	return shelf_put_areas(shelf_of(keeper), record);
}

static void load_areas(struct state *state, const char *directory)
{
	struct kept_areas *kept = kept_areas_of(mesh_policies(state->mesh));
	struct buffer record = { 0 };

	kept->has_disk = true;
	shelf_get_areas(state->shelf, &record);
	if (!keep_decode(kept, buffer_bytes(&record)))
		log_line("warning: %s: the list of kept areas is damaged; check 'cairn keep list'",
		         directory);
	buffer_free(&record);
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

	*state = (struct state){ { get, put, drop, drop_heads, put_head, put_areas },
		                 shelf_open(directory, &was_damaged, fault),
		                 mesh,
		                 interval_us,
		                 now_us,
		                 .has_strays = true };
	if (!state->shelf)
		return fail(fault, "%s (--state-dir)", fault->text);
	if (was_damaged)
		log_line("warning: %s: the saved cache was damaged; starting with an empty one, "
		         "and no kept areas",
		         directory);
	load_areas(state, directory);
	shelf_each_head(state->shelf, take_head, state);
	damaged = mesh_restore(mesh, &state->keeper);
	keep_look(mesh_policies(mesh), now_us);
	if (damaged)
		log_line("warning: %s: %zu saved items failed verification, and are left out",
		         directory, damaged);
	state->due_us = now_us + interval_us;
	return true;
}

/* Returns whether another step is due. */
static bool save_step(struct state *state, uint64_t now_us)
{
	struct policies *policies = mesh_policies(state->mesh);
	struct fault fault;
	bool saved;

	if (!mesh_needs_saving(state->mesh) && !keep_awaits_saving(policies))
		return false;
	saved = shelf_begin(state->shelf) &&
	        (!state->has_strays || shelf_drop_unwanted(state->shelf, is_saved, state->mesh)) &&
	        (!kept_areas_of(policies)->is_unsaved ||
	         mesh_save_areas(state->mesh, &state->keeper)) &&
	        mesh_save(state->mesh, &state->keeper, STEP_BYTES);
	saved = shelf_end(state->shelf, saved, &fault);
	if (!saved)
		mesh_forget_saves(state->mesh);
	if (!saved && !state->failing)
		log_line("warning: the cache is not being saved: %s (--state-dir)", fault.text);
	else if (saved && state->failing)
		log_line("the cache is being saved again");
	state->failing = state->has_strays = !saved;
	state->stepped_us = now_us;
	keep_note_save(policies, saved ? NULL : fault.text, now_us);
	return saved && (mesh_needs_saving(state->mesh) || kept_areas_of(policies)->is_unsaved);
}

uint64_t state_on_time(struct state *state, uint64_t now_us)
{
	if (!state->shelf)
		return NEVER;
	if (keep_awaits_saving(mesh_policies(state->mesh)))
		state->due_us =
			MIN(state->due_us,
		            state->stepped_us + (state->failing ? AREAS_RETRY_US : STEP_GAP_US));
	if (now_us >= state->due_us)
		state->due_us =
			now_us + (save_step(state, now_us) ? STEP_GAP_US : state->interval_us);
	return state->due_us;
}

void state_close(struct state *state)
{
	while (state->shelf && save_step(state, state->stepped_us))
		continue;
	shelf_close(state->shelf);
}
