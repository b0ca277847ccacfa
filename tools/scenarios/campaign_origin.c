/*
 * The origin of a campaign is the daemon's own code, on a real store. The linker replaces only
 * the store's clock and the writer's thread. So a run can be repeated, and a kill can come before a
 * commit, or between that and the reply.
 */
#include "io/worker.h"
#include "scenarios/campaign.h"
#include "sim/dataset.h"
#include "store/database.h"

#define POLL_US (200 * MILLISECOND_US)
#define STEP_US (40 * MILLISECOND_US)

__typeof__(worker_new) __wrap_worker_new;
__typeof__(worker_submit) __wrap_worker_submit;
__typeof__(worker_free) __wrap_worker_free;
__typeof__(database_clock_us) __wrap_database_clock_us;

/* The writer submits one job at a time. */
static struct {
	struct station *station;
	struct worker_hooks hooks;
	struct timer timer;
	struct list *job;
	bool has_run;
} thread;

uint64_t __wrap_database_clock_us(const struct database *database)
{
	return SECOND_US + (thread.station ? world_now_us(thread.station->world) : 0);
}

static void set_timer(struct timer *timer, uint64_t after_us)
{
	struct world *world = thread.station->world;

	agenda_set(&world->air.agenda, timer,
	           after_us == NEVER ? NEVER : world_now_us(world) + after_us);
}

static void take_step(struct timer *timer)
{
	struct list *job = thread.job;

	if (!thread.has_run) {
		thread.hooks.run(thread.hooks.context, job);
		thread.has_run = true;
		set_timer(timer, STEP_US);
		return;
	}
	thread.job = NULL;
	thread.hooks.on_done(thread.hooks.context, job, station_now_us(thread.station));
	station_poll(thread.station);
}

struct worker *__wrap_worker_new(struct loop *loop, struct worker_hooks hooks, struct fault *fault)
{
	thread.hooks = hooks;
	thread.timer.fire = take_step;
	return (struct worker *)&thread;
}

void __wrap_worker_submit(struct worker *worker, struct list *job)
{
	must(!thread.job);
	thread.job = job;
	thread.has_run = false;
	set_timer(&thread.timer, STEP_US);
}

void __wrap_worker_free(struct worker *worker, void (*discard)(struct list *job))
{
	set_timer(&thread.timer, NEVER);
	if (thread.job)
		discard(thread.job);
	thread.job = NULL;
}

static void issue_token(struct campaign *campaign, unsigned slot)
{
	struct issued_token token = { 0 };

	random_fill(&campaign->random, &token.key, sizeof(token.key));
	campaign->tokens_in_use[slot] = (unsigned)campaign->tokens.count;
	scratch_store_add_token(&campaign->store, campaign->tokens_in_use[slot], &token.key);
	must(vector_push(&campaign->tokens, token));
}

void origin_replace_token(struct campaign *campaign, unsigned slot)
{
	scratch_store_revoke(&campaign->store, campaign->tokens_in_use[slot]);
	campaign->tokens.at[campaign->tokens_in_use[slot]].is_revoked = true;
	issue_token(campaign, slot);
}

void origin_create(struct campaign *campaign)
{
	struct public_key key = public_key_of(&dataset_key);

	scratch_store_create(&campaign->store);
	campaign->settings.trusted[campaign->settings.trusted_count++] = key;
	campaign->layer = layer_tag(&key, SCRATCH_LAYER);
	for (unsigned slot = 0; slot < CAMPAIGN_TOKENS; slot++)
		issue_token(campaign, slot);
}

static void poll_store(struct timer *timer)
{
	backing_poll(&campaign_of(thread.station)->backing, 0, station_now_us(thread.station));
	station_poll(thread.station);
	set_timer(timer, POLL_US);
}

/* No version is collected, since the audit reads them all. */
void origin_start(struct station *station, struct mesh_settings settings)
{
	struct campaign *campaign = campaign_of(station);
	struct backing_settings terms = { campaign->store.path, .grace_s = UINT32_MAX };
	struct fault fault;

	thread.station = station;
	must_succeed(backing_open(&campaign->backing, &terms, &fault), &fault);
	station_start(station, settings);
	must_succeed(backing_start(&campaign->backing, NULL, station->mesh, &fault), &fault);
	campaign->origin_timer.fire = poll_store;
	poll_store(&campaign->origin_timer);
}
