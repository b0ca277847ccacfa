#include "mesh/core.h"

uint64_t group_period_us(const struct mesh *mesh)
{
	return 5 * mesh->settings.beacon_interval_us;
}

void group_free(struct group *group)
{
	vector_free(&group->used);
	vector_free(&group->placed);
	vector_free(&group->ranking);
}

/* Changes that come close together make one election. */
static void elect_soon(struct mesh *mesh, uint64_t now_us)
{
	if (mesh->settings.groups && !mesh->group.elect_due_us)
		mesh->group.elect_due_us = now_us + mesh->settings.beacon_interval_us / 4;
	if (mesh->group.elect_due_us)
		mesh_wake_at(mesh, mesh->group.elect_due_us);
}

void group_on_change(struct mesh *mesh, unsigned slot, uint64_t now_us)
{
	struct group *group = &mesh->group;

	group->master &= ~BIT(slot);
	group->placement_digests[slot] = 0;
	vector_for_each(ranked, &group->ranking)
		ranked->uses[slot] = 0;
	elect_soon(mesh, now_us);
}

bool group_take_role(struct link *link, struct reader *in, uint64_t now_us)
{
	link->role.degree = (unsigned)read_varint(in, MAX_NEIGHBORS);
	link->role.is_master = read_varint(in, 1);
	elect_soon(link->mesh, now_us);
	return !in->failed;
}

static bool outranks(const struct link *link, unsigned degree, uint64_t boot)
{
	return link->role.degree == degree ? link->hello.boot > boot : link->role.degree > degree;
}

/* A gateway follows a master with more neighbors than it has, and is otherwise a master itself. */
static signature_t choose_master(const struct mesh *mesh, unsigned degree, uint64_t now_us)
{
	const struct link *best = NULL;

	for (unsigned slot = 0; slot < MAX_NEIGHBORS; slot++) {
		const struct link *link = mesh->neighbors[slot];

		if (!link_is_usable(link, now_us) || link->absent || !link->role.is_master ||
		    !outranks(link, degree, mesh->settings.boot))
			continue;
		if (mesh->group.master == BIT(slot))
			return BIT(slot);
		if (!best || outranks(link, best->role.degree, best->hello.boot))
			best = link;
	}
	return best ? BIT(best->slot) : 0;
}

static void elect(struct mesh *mesh, uint64_t now_us)
{
	struct group *group = &mesh->group;
	unsigned degree = neighbors_count(mesh);
	signature_t master = choose_master(mesh, degree, now_us);
	bool has_news = group->told_master != !master || (!master && group->told_degree != degree);
	struct buffer *out = mesh_compose(mesh);

	group->status.role_changes += master != group->master || group->status.is_master != !master;
	group->master = master;
	group->status.is_master = group->told_master = !master;
	group->told_degree = degree;
	if (master)
		group->ranking.count = 0;
	put_varint(out, degree);
	put_varint(out, !master);
	/* Only masters are followed, so a newcomer need not hear of a member. */
	for (unsigned slot = 0; slot < MAX_NEIGHBORS; slot++) {
		struct link *link = mesh->neighbors[slot];

		if (link && (has_news || (!master && !link->role.is_told))) {
			link_send_composed(link, FRAME_ROLE, now_us);
			link->role.is_told = true;
		}
	}
}

void group_on_time(struct mesh *mesh, uint64_t now_us)
{
	struct group *group = &mesh->group;
	bool reports = now_us >= group->report_due_us;

	if (!mesh->settings.groups || !mesh->driver->sat)
		return;
	if (reports || (group->elect_due_us && now_us >= group->elect_due_us)) {
		group->elect_due_us = 0;
		elect(mesh, now_us);
	}
	if (reports) {
		group->report_due_us = now_us + group_period_us(mesh);
		group_report(mesh, now_us);
	}
	mesh_wake_at(mesh, group->report_due_us);
	if (group->elect_due_us)
		mesh_wake_at(mesh, group->elect_due_us);
}
