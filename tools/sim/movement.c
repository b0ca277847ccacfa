#include "sim/movement.h"

static struct spot random_spot(struct random *random, const struct model *model)
{
	double x = random_between(random, 0, model->side_m);

	return (struct spot){ x, random_between(random, 0, model->side_m) };
}

void movement_init(struct movement *movement, const struct model *model, unsigned whose, bool fixed)
{
	*movement = (struct movement){ .random = random_for(model->seed, FOR_MOVEMENT, whose) };
	movement->to = random_spot(&movement->random, model);
	movement->leaves_s = fixed || model->speed_max == 0 ? INFINITY : 0;
}

struct spot movement_spot(struct movement *movement, const struct model *model, uint64_t now_us)
{
	double now_s = (double)now_us * 1e-6, share;

	while (now_s >= movement->leaves_s) {
		double speed =
			random_between(&movement->random, model->speed_min, model->speed_max);

		movement->from = movement->to;
		movement->to = random_spot(&movement->random, model);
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
