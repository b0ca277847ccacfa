#include "sim/dataset.h"

#include "base/text.h"
#include "geo/sphere.h"
#include "sim/agenda.h"
#include "sim/random.h"
#include "tree/build.h"
#include "tree/description.h"

enum {
	ENTRY_BYTES = 32 /* about what a node's encoding takes for each */
};

const struct signing_key dataset_key = { { 1 } };

unsigned dataset_fanout(const struct model *model)
{
	return (unsigned)MIN(model->page_bytes / ENTRY_BYTES, NODE_MAX_ENTRIES);
}

struct point point_at(struct spot spot)
{
	return (struct point){ spot.x / (EARTH_RADIUS_M * DEGREE),
		               spot.y / (EARTH_RADIUS_M * DEGREE) };
}

struct spot spot_of(struct point point)
{
	return (struct spot){ point.lon * EARTH_RADIUS_M * DEGREE,
		              point.lat * EARTH_RADIUS_M * DEGREE };
}

/* A town's objects lie about its middle, over a fiftieth of the square. */
static struct spot place_object(struct random *random, const struct model *model)
{
	double side_m = model->data_side_m > 0 ? model->data_side_m : model->side_m;
	double margin_m = (model->side_m - side_m) / 2;
	struct random town = random_for(model->seed, FOR_SPOTS,
	                                model->towns ? random_rank(random, model->towns) : 0);
	struct spot spot;

	spot.x = margin_m + random_between(model->towns ? &town : random, 0, side_m);
	spot.y = margin_m + random_between(model->towns ? &town : random, 0, side_m);
	if (model->towns) {
		spot.x += random_normal(random, side_m / 50);
		spot.y += random_normal(random, side_m / 50);
	}
	return spot;
}

void dataset_open_feature(struct buffer *text, uint32_t name, struct point point)
{
	put_format(text,
	           "{\"type\":\"Feature\",\"id\":%u,\"geometry\":{\"type\":\"Point\","
	           "\"coordinates\":[",
	           name);
	put_number(text, point.lon);
	put_u8(text, ',');
	put_number(text, point.lat);
	put_text(text, "]},\"properties\":{\"payload\":\"");
}

/* The payload is random bytes, so that compression flatters no scheme. */
static void add_object(struct dataset *dataset, struct random *random, const struct model *model,
                       size_t bytes)
{
	struct point point = point_at(place_object(random, model));
	struct buffer text = { 0 };
	uint8_t *payload;

	dataset_open_feature(&text, (uint32_t)dataset->points.count + 1, point);
	bytes = MAX(MIN(bytes, FEATURE_MAX_BYTES), text.size + 3) - text.size - 3;
	payload = buffer_room(&text, bytes + 3);
	must(payload);
	random_fill(random, payload, bytes);
	text.size += bytes;
	put_text(&text, "\"}}");
	dataset->object_bytes += text.size;
	must(vector_push(&dataset->points, point) && vector_push(&dataset->bodies, text));
}

struct planter {
	struct tree_builder builder;
	struct dataset *dataset;
};

bool dataset_keep(struct dataset *dataset, struct bytes body)
{
	struct buffer copy = { 0 };

	put_bytes(&copy, body);
	return !copy.failed && vector_push(&dataset->bodies, copy);
}

static bool keep_node(struct tree_builder *builder, uint32_t id, struct bytes body)
{
	return dataset_keep(container_of(builder, struct planter, builder)->dataset, body);
}

void dataset_sign(struct dataset *dataset, const struct head *head)
{

	buffer_clear(&dataset->head);
	head_sign(&dataset->head, head, &dataset_key);
	dataset->key = public_key_of(&dataset_key);
}

static bool load(struct mesh_store *store, uint32_t layer, uint32_t id, struct buffer *body)
{
	put_bytes(body, dataset_body(container_of(store, struct dataset, store), id));
	return body->size;
}

static void publish(struct dataset *dataset, const struct model *model)
{
	struct planter planter = { { keep_node, model->objects + 1, dataset_fanout(model) },
		                   dataset };
	struct entry *entries = must_allocate(model->objects, sizeof(*entries));
	struct head head = { .name = DATASET_LAYER, .version = 1 };

	for (uint32_t i = 0; i < model->objects; i++)
		must(feature_entry(&entries[i], i + 1, buffer_bytes(&dataset->bodies.at[i])));
	must(tree_build(&planter.builder, entries, model->objects));
	free(entries);
	head.root = planter.builder.root;
	head.root_level = planter.builder.root_level;
	description_encode(&dataset->description,
	                   &(struct description){ model->objects, box_to_rect(head.root.box) });
	head.description = hash_object(DOMAIN_DESCRIPTION, 0, buffer_bytes(&dataset->description));
	dataset_sign(dataset, &head);
}

void dataset_init(struct dataset *dataset, const struct model *model)
{
	struct random random = random_for(model->seed, FOR_OBJECTS, 0);
	double weight = 0;

	*dataset = (struct dataset){ .store.load = load };
	for (unsigned rank = 1; rank <= model->objects; rank++)
		weight += pow(rank, -model->zipf);
	if (model->store)
		dataset_read_store(dataset, model);
	for (unsigned rank = 1; !model->store && rank <= model->objects; rank++)
		add_object(dataset, &random, model,
		           (size_t)(model->object_kb * KIB * model->objects *
		                    pow(rank, -model->zipf) / weight));
	publish(dataset, model);
}

void dataset_free(struct dataset *dataset)
{
	vector_for_each(body, &dataset->bodies)
		buffer_free(body);
	vector_free(&dataset->bodies);
	vector_free(&dataset->points);
	buffer_free(&dataset->head);
	buffer_free(&dataset->description);
}

static int by_value(const void *a, const void *b)
{
	return COMPARE(*(const uint32_t *)a, *(const uint32_t *)b);
}

void truth_sort(struct truth *truth)
{
	if (truth->ids.count)
		qsort(truth->ids.at, truth->ids.count, sizeof(uint32_t), by_value);
}

static double millimetres_between(struct point a, struct point b)
{
	double across = sin((a.lon - b.lon) * DEGREE / 2), up = sin((a.lat - b.lat) * DEGREE / 2);

	return round(
		2000 * EARTH_RADIUS_M *
		asin(sqrt(up * up + cos(a.lat * DEGREE) * cos(b.lat * DEGREE) * across * across)));
}

double dataset_metres_between(const struct dataset *dataset, uint32_t one, uint32_t other)
{
	return millimetres_between(dataset->points.at[one - 1], dataset->points.at[other - 1]) /
	       1000;
}

static void answer_nearest(const struct dataset *dataset, const struct query *query,
                           struct truth *truth)
{
	double *kept_mm = must_allocate(query->limit + 1, sizeof(double));

	for (uint32_t id = 1; id <= dataset->points.count; id++) {
		struct point point = dataset->points.at[id - 1];
		size_t at = truth->ids.count;
		double mm;

		/* No way between two places is shorter than their difference in latitude. */
		if (at == query->limit &&
		    fabs(point.lat - query->near.lat) * DEGREE * EARTH_RADIUS_M * 1000 >
		            kept_mm[at - 1] + 1)
			continue;
		mm = millimetres_between(query->near, point);
		must(vector_push(&truth->ids, id));
		for (; at && mm < kept_mm[at - 1]; at--) {
			kept_mm[at] = kept_mm[at - 1];
			truth->ids.at[at] = truth->ids.at[at - 1];
		}
		kept_mm[at] = mm;
		truth->ids.at[at] = id;
		truth->ids.count = MIN(truth->ids.count, query->limit);
	}
	free(kept_mm);
}

void dataset_answer(const struct dataset *dataset, const struct query *query, struct truth *truth)
{
	truth->ids.count = 0;
	if (query->has_near) {
		answer_nearest(dataset, query, truth);
		return;
	}
	vector_for_each(point, &dataset->points)
		if (point->lon >= query->window.west && point->lon <= query->window.east &&
		    point->lat >= query->window.south && point->lat <= query->window.north)
			must(vector_push(&truth->ids, (uint32_t)(point - dataset->points.at) + 1));
}
