#include "sim/movement.h"

static struct spot random_spot(struct random *random, const struct model *model)
{
	double x = random_between(random, 0, model->side_m);

	return (struct spot){ x, random_between(random, 0, model->side_m) };
}

#define STREET_GAP_M 250.0
#define GROUP_RADIUS_M 50.0

enum {
	GROUP_SIZE = 5
};

static bool is_inside(struct spot spot, const struct model *model)
{
	return spot.x >= 0 && spot.y >= 0 && spot.x <= model->side_m && spot.y <= model->side_m;
}

/* On streets, half go straight on at a crossing, and a quarter turn each way. */
static struct spot next_waypoint(struct movement *movement, const struct model *model)
{
	static const double street_turns[] = { 0, 0, M_PI / 2, -M_PI / 2 };
	struct random *random = &movement->random;
	struct spot to;

	if (model->mobility == MOBILITY_WAYPOINT || model->mobility == MOBILITY_GROUP)
		return random_spot(random, model);
	do {
		double most_turn = model->mobility == MOBILITY_DIRECTED ? M_PI / 6 : M_PI;
		bool is_on_streets = model->mobility == MOBILITY_MANHATTAN;
		double leg_m =
			is_on_streets
				? fmin(STREET_GAP_M, model->side_m / 4)
				: random_between(random, 0, fmin(model->leg_m, model->side_m / 2));

		movement->heading += is_on_streets ? street_turns[random_below(random, 4)]
		                                   : random_between(random, -most_turn, most_turn);
		to = (struct spot){ movement->from.x + leg_m * cos(movement->heading),
			            movement->from.y + leg_m * sin(movement->heading) };
	} while (!is_inside(to, model));
	return to;
}

void movement_init(struct movement *movement, const struct model *model, unsigned whose, bool fixed)
{
	bool is_in_group = model->mobility == MOBILITY_GROUP && !fixed;
	struct random own = random_for(model->seed, FOR_GROUPS, whose);
	double gap_m = fmin(STREET_GAP_M, model->side_m / 4);

	*movement =
		(struct movement){ .random = random_for(model->seed, FOR_MOVEMENT,
		                                        is_in_group ? whose / GROUP_SIZE : whose) };
	movement->to = random_spot(&movement->random, model);
	if (is_in_group) {
		movement->offset.x = random_between(&own, -GROUP_RADIUS_M, GROUP_RADIUS_M);
		movement->offset.y = random_between(&own, -GROUP_RADIUS_M, GROUP_RADIUS_M);
	}
	if (model->mobility == MOBILITY_MANHATTAN)
		movement->to = (struct spot){ floor(movement->to.x / gap_m) * gap_m,
			                      floor(movement->to.y / gap_m) * gap_m };
	if (fixed && model->data_side_m > 0)
		movement->to = (struct spot){ model->side_m / 2, model->side_m / 2 };
	movement->leaves_s = fixed || model->speed_max == 0 ? INFINITY : 0;
}

static struct spot reference_spot(struct movement *movement, const struct model *model,
                                  uint64_t now_us)
{
	double now_s = (double)now_us * 1e-6, share;

	while (now_s >= movement->leaves_s) {
		double speed =
			random_between(&movement->random, model->speed_min, model->speed_max);

		movement->from = movement->to;
		movement->to = next_waypoint(movement, model);
		movement->left_s = movement->leaves_s;
		movement->arrives_s = movement->left_s + hypot(movement->to.x - movement->from.x,
		                                               movement->to.y - movement->from.y) /
		                                                 speed;
		movement->leaves_s =
			movement->arrives_s + random_between(&movement->random, 0, model->pause_s);
	}
	if (now_s >= movement->arrives_s)
		return movement->to;
	share = (now_s - movement->left_s) / (movement->arrives_s - movement->left_s);
	return (struct spot){ movement->from.x + (movement->to.x - movement->from.x) * share,
		              movement->from.y + (movement->to.y - movement->from.y) * share };
}

struct spot movement_spot(struct movement *movement, const struct model *model, uint64_t now_us)
{
	struct spot spot = reference_spot(movement, model, now_us);

	return (struct spot){ spot.x + movement->offset.x, spot.y + movement->offset.y };
}
