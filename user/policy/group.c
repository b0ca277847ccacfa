/* Elects group masters. segments.c handles usage reports and placement. */
#include "policy/group.h"

uint64_t group_period_us(const struct policies *policies)
{
	return 5 * policies->context->settings.beacon_interval_us;
}

static void stop(struct policies *policies)
{
	struct group *group = group_of(policies);

	vector_free(&group->used);
	vector_free(&group->placed);
	vector_free(&group->ranking);
}

/* Delays the election a little, so that a burst of changes causes only one. */
static void elect_soon(struct policies *policies, uint64_t now_us)
{
	struct group *group = group_of(policies);

	if (policies->context->settings.groups && !group->elect_due_us)
		group->elect_due_us = now_us + policies->context->settings.beacon_interval_us / 4;
	if (group->elect_due_us)
		context_wake_at(policies->context, group->elect_due_us);
}

static void on_neighbor(struct policies *policies, unsigned slot, enum neighbor_event event,
                        uint64_t now_us)
{
	struct group *group = group_of(policies);

	group->master &= ~BIT(slot);
	group->placement_digests[slot] = 0;
	vector_for_each(ranked, &group->ranking)
		ranked->uses[slot] = 0;
	elect_soon(policies, now_us);
}

static bool take_role(void *owner, struct link *link, struct reader *in, uint64_t now_us)
{
	struct policies *policies = owner;

	role_of(policies, link)->degree = (unsigned)read_varint(in, MAX_NEIGHBORS);
	role_of(policies, link)->is_master = read_varint(in, 1);
	elect_soon(policies, now_us);
	return !in->failed;
}

static bool outranks(const struct policies *policies, const struct link *link, unsigned degree,
                     uint64_t boot)
{
	return role_of(policies, link)->degree == degree ? link->hello.boot > boot
	                                                 : role_of(policies, link)->degree > degree;
}

/* A gateway follows a master with more neighbors than it has, and is otherwise a master itself. */
static signature_t choose_master(const struct policies *policies, unsigned degree, uint64_t now_us)
{
	const struct link *best = NULL;

	for (unsigned slot = 0; slot < MAX_NEIGHBORS; slot++) {
		const struct link *link = policies->peers->neighbors[slot];

		if (!link_is_usable(link, now_us) || link->absent ||
		    !role_of(policies, link)->is_master ||
		    !outranks(policies, link, degree, policies->context->settings.boot))
			continue;
		if (group_of(policies)->master == BIT(slot))
			return BIT(slot);
		if (!best ||
		    outranks(policies, link, role_of(policies, best)->degree, best->hello.boot))
			best = link;
	}
	return best ? BIT(best->slot) : 0;
}

static void elect(struct policies *policies, uint64_t now_us)
{
	struct group *group = group_of(policies);
	unsigned degree = neighbors_count(policies->peers);
	signature_t master = choose_master(policies, degree, now_us);
	bool has_news = group->told_master != !master || (!master && group->told_degree != degree);
	struct buffer *out = context_compose(policies->context);

	group->status.role_changes += master != group->master || group->status.is_master != !master;
	group->master = master;
	group->status.is_master = group->told_master = !master;
	group->told_degree = degree;
	if (master)
		group->ranking.count = 0;
	put_varint(out, degree);
	put_varint(out, !master);
	/* Tell everyone of a change. Tell a new neighbor only if we are a master to follow. */
	for (unsigned slot = 0; slot < MAX_NEIGHBORS; slot++) {
		struct link *link = policies->peers->neighbors[slot];

		if (link && (has_news || (!master && !role_of(policies, link)->is_told))) {
			link_send_composed(link, FRAME_ROLE, now_us);
			role_of(policies, link)->is_told = true;
		}
	}
}

static void on_time(struct policies *policies, uint64_t now_us)
{
	struct group *group = group_of(policies);
	bool reports = now_us >= group->report_due_us;

	if (!policies->context->settings.groups || !policies->context->driver->sat)
		return;
	if (reports || (group->elect_due_us && now_us >= group->elect_due_us)) {
		group->elect_due_us = 0;
		elect(policies, now_us);
	}
	if (reports) {
		group->report_due_us = now_us + group_period_us(policies);
		group_report(policies, now_us);
	}
	context_wake_at(policies->context, group->report_due_us);
	if (group->elect_due_us)
		context_wake_at(policies->context, group->elect_due_us);
}

/* A member's miss goes to the master, whose SAT covers the whole group. */
static bool last_helpers(struct policies *policies, signature_t usable, signature_t *slots)
{
	struct group *group = group_of(policies);

	*slots = group->master & usable;
	group->status.master_asked += *slots != 0;
	return group->master;
}

static void report(const struct policies *policies, struct policy_status *status)
{
	const struct group *group = group_of(policies);

	status->group = group->status;
	status->master_slot = group->master ? __builtin_ctz(group->master) : -1;
}

const struct policy policy_group = {
	.state_bytes = sizeof(struct group),
	.stop = stop,
	.on_time = on_time,
	.on_neighbor = on_neighbor,
	.on_used = group_note,
	.last_helpers = last_helpers,
	.report = report,
	.link.state_bytes = sizeof(struct group_role),
	.link.frames = { [FRAME_ROLE] = take_role,
	                 [FRAME_USAGE] = group_take_usage,
	                 [FRAME_PLACEMENT] = group_take_placement },
};
