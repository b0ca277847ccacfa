/* What users ask. */
#include "sim/trial.h"

enum {
	STRAYS = 5 /* queries that follow each one on a popular spot */
};

static struct query window_of(struct spot south_west, double side_m)
{
	return (struct query){
		.has_window = true,
		.window = rect_between(
			point_at(south_west),
			point_at((struct spot){ south_west.x + side_m, south_west.y + side_m })),
		.until = NEVER,
		.limit = UINT32_MAX
	};
}

static struct query nearest_to(struct point place, unsigned count)
{
	return (struct query){ .has_near = true, .near = place, .until = NEVER, .limit = count };
}

/* Each kind is as likely. Windows have areas spread evenly about the mean. */
static struct query about_the_user(struct client *client, struct spot at)
{
	const struct model *model = client->trial->model;
	double half_m = sqrt(model->window_m2 * random_between(&client->random, 0, 2)) / 2;
	unsigned kinds = model->workload == WORKLOAD_JOINS ? 3 : 2;
	uint64_t choice = random_word(&client->random);

	if (model->roam_m > 0) {
		at.x += random_normal(&client->random, model->roam_m);
		at.y += random_normal(&client->random, model->roam_m);
	}
	client->is_join = choice % kinds == 2;
	if (choice % kinds == 1)
		return nearest_to(point_at(at), 1 + (uint32_t)(choice / kinds % model->k_max));
	return window_of((struct spot){ at.x - half_m, at.y - half_m }, 2 * half_m);
}

/* The mean of k goes from twice `k_max` down to 1, and up again. */
static struct query with_the_tide(struct client *client, struct spot at)
{
	const struct model *model = client->trial->model;
	double phase = fmod((double)world_now_us(&client->trial->world) * 1e-6 / model->tide_s, 1);
	double mean = 1 + (2.0 * model->k_max - 1) * fabs(1 - 2 * phase);

	return nearest_to(point_at(at),
	                  (unsigned)lround(random_between(&client->random, 1, 2 * mean - 1)));
}

/* One object on each visit to the data's square, by Beta(2, 8): the second least of nine draws. */
static bool on_a_visit(struct client *client, struct spot at)
{
	const struct model *model = client->trial->model;
	bool was_visiting = client->is_visiting;
	double least = 1, second = 1;

	client->is_visiting =
		fmax(fabs(at.x - model->side_m / 2), fabs(at.y - model->side_m / 2)) <=
		(model->data_side_m > 0 ? model->data_side_m : model->side_m) / 2;
	if (was_visiting || !client->is_visiting)
		return false;
	for (int i = 0; i < 9; i++) {
		double draw = random_between(&client->random, 0, 1);

		second = fmin(second, fmax(least, draw));
		least = fmin(least, draw);
	}
	client->query =
		nearest_to(client->trial->dataset->points.at[(size_t)(second * model->objects)], 1);
	return true;
}

static struct query on_a_spot(struct client *client)
{
	const struct model *model = client->trial->model;
	struct random spot =
		random_for(model->seed, FOR_SPOTS, random_rank(&client->random, model->spots));
	double side_m = sqrt(model->window_m2), room_m = fmax(model->side_m - side_m, 0);
	double x = random_between(&spot, 0, room_m);
	struct query query =
		window_of((struct spot){ x, random_between(&spot, 0, room_m) }, side_m);

	client->spot_window = query.window;
	client->strays_left = model->workload == WORKLOAD_SPOTS ? 0 : STRAYS;
	return query;
}

/* To somewhere near; to a wider window, by a power law; or to the next window along. */
static struct query astray(struct client *client)
{
	const struct model *model = client->trial->model;
	struct spot at =
		spot_of((struct point){ client->spot_window.west, client->spot_window.south });
	struct random *random = &client->random;
	double side_m = sqrt(model->window_m2);

	client->strays_left--;
	if (model->workload == WORKLOAD_RELAXED)
		return window_of(at,
		                 side_m * fmin(pow(1 - random_between(random, 0, 1), -1.0 / 3), 4));
	if (model->workload == WORKLOAD_CONSECUTIVE) {
		*(random_below(random, 2) ? &at.x : &at.y) += side_m;
		return window_of(at, side_m * random_between(random, 0.5, 1.5));
	}
	at.x += random_normal(random, 1.5 * side_m);
	at.y += random_normal(random, 1.5 * side_m);
	return window_of(at, side_m);
}

bool workload_next(struct client *client)
{
	struct spot at = radio_spot(&client->station->radio);
	unsigned workload = client->trial->model->workload;

	if (workload == WORKLOAD_VISITS)
		return on_a_visit(client, at);
	if (workload >= WORKLOAD_SPOTS)
		client->query = client->strays_left ? astray(client) : on_a_spot(client);
	else
		client->query = workload == WORKLOAD_TIDE ? with_the_tide(client, at)
		                                          : about_the_user(client, at);
	return true;
}
