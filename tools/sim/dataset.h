/* The objects of a simulated world, their signed tree, and the answers by brute force. */
#pragma once

#include "base/fault.h"
#include "base/vector.h"
#include "mesh/mesh.h"
#include "sim/model.h"
#include "tree/query.h"

#define DATASET_LAYER "objects"

/* An object's feature id and its serial id are both its index plus one. */
struct dataset {
	struct mesh_store store;
	VECTOR(struct buffer) bodies; /* objects, then nodes */
	VECTOR(struct point) points;
	size_t object_bytes;
	struct public_key key;
	struct buffer head, description;
};

extern const struct signing_key dataset_key;

unsigned dataset_fanout(const struct model *model);

struct truth {
	VECTOR(uint32_t) ids; /* nearest first, or by id */
};

void truth_sort(struct truth *truth);

/* The square lies on the equator. */
struct point point_at(struct spot spot);

struct spot spot_of(struct point point);

/* real_data.c: adds the features of `model->store`, each as the point in the middle of its box. */
void dataset_read_store(struct dataset *dataset, const struct model *model);
/* Sets the side of the square to that of the data. */
bool model_fit_store(struct model *model, struct fault *fault);

void dataset_init(struct dataset *dataset, const struct model *model);
void dataset_free(struct dataset *dataset);

/* A feature's text up to its payload, which a quote and two braces end. */
void dataset_open_feature(struct buffer *text, uint32_t name, struct point point);
/* Gives a copy of the body the next serial id. */
bool dataset_keep(struct dataset *dataset, struct bytes body);
void dataset_sign(struct dataset *dataset, const struct head *head);

/* Empty if there is none. */
static inline struct bytes dataset_body(const struct dataset *dataset, uint32_t id)
{
	return id && id <= dataset->bodies.count ? buffer_bytes(&dataset->bodies.at[id - 1])
	                                         : LITERAL("");
}

/* The great-circle distance between two objects. */
double dataset_metres_between(const struct dataset *dataset, uint32_t one, uint32_t other);

/* Shares no code with the traversal. */
void dataset_answer(const struct dataset *dataset, const struct query *query, struct truth *truth);
