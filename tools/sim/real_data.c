/* Objects from a store: its first layer, moved to the equator with its distances kept. */
#include "cli/log.h"
#include "geo/sphere.h"
#include "sim/agenda.h"
#include "sim/dataset.h"
#include "store/store.h"
#include "tree/feature.h"

#define MOST_SIDE_M 1e6

struct reading {
	struct store *store;
	struct head head;
	struct rect extent;
	struct dataset *dataset; /* NULL while it only counts */
	unsigned count;
};

static void take_head(void *context, struct bytes signed_head, struct bytes description)
{
	struct reading *reading = context;
	struct head head;

	if (head_open(&head, signed_head) &&
	    (!reading->head.version || !strcmp(head.name, reading->head.name)))
		reading->head = head;
}

static struct spot spot_in(struct rect extent, struct rect box)
{
	return (struct spot){ ((box.west + box.east) / 2 - extent.west) * DEGREE * EARTH_RADIUS_M *
		                      cos(extent.south * DEGREE),
		              ((box.south + box.north) / 2 - extent.south) * DEGREE *
		                      EARTH_RADIUS_M };
}

/* Its whole text is the payload, so it has its real size and compresses as it would. */
static void add_feature(struct reading *reading, struct box box, struct bytes feature)
{
	struct point point = point_at(spot_in(reading->extent, box_to_rect(box)));
	struct dataset *dataset = reading->dataset;
	struct buffer text = { 0 };

	dataset_open_feature(&text, reading->count, point);
	put_bytes(&text, feature_geometry(feature));
	put_text(&text, "\"}}");
	dataset->object_bytes += text.size;
	must(!text.failed && vector_push(&dataset->points, point) &&
	     vector_push(&dataset->bodies, text));
}

static bool read_below(struct reading *reading, const struct entry *entry, unsigned level)
{
	struct buffer body = { 0 };
	struct node node = { 0 };
	bool read;

	if (box_is_empty(entry->box))
		return true;
	read = store_load(reading->store, layer_tag(&reading->head.key, reading->head.name),
	                  entry->id, &body) &&
	       (!level || node_decode(&node, buffer_bytes(&body)));
	reading->count += !level;
	if (read && !level && reading->dataset)
		add_feature(reading, entry->box, buffer_bytes(&body));
	for (size_t i = 0; read && i < node.count; i++)
		read = read_below(reading, &node.entries[i], level - 1);
	buffer_free(&body);
	return read;
}

static bool read_store(struct reading *reading, const char *path, struct fault *fault)
{
	bool read;

	reading->store = store_open(path, fault);
	read = reading->store && store_each_head(reading->store, take_head, reading, fault);
	reading->extent = box_to_rect(reading->head.root.box);
	read = read &&
	       ((reading->head.root.id &&
	         read_below(reading, &reading->head.root, reading->head.root_level) &&
	         reading->count) ||
	        fail(fault, "%s: its first layer is damaged, or has no geometry (--store)", path));
	store_close(reading->store);
	return read;
}

bool model_fit_store(struct model *model, struct fault *fault)
{
	struct reading reading = { 0 };
	struct spot corner;

	if (!read_store(&reading, model->store, fault))
		return false;
	corner =
		spot_in(reading.extent, (struct rect){ reading.extent.east, reading.extent.north,
	                                               reading.extent.east, reading.extent.north });
	model->side_m = fmax(fmax(corner.x, corner.y), 1);
	model->objects = reading.count;
	return model->side_m <= MOST_SIDE_M ||
	       fail(fault, "%s: its first layer is over 1,000 km across (--store)", model->store);
}

void dataset_read_store(struct dataset *dataset, const struct model *model)
{
	struct reading reading = { .dataset = dataset };
	struct fault fault;

	if (!read_store(&reading, model->store, &fault))
		exit(log_failure(&fault));
	must(reading.count == model->objects);
}
