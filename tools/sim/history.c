#include "sim/history.h"

#include "base/text.h"
#include "geo/shape.h"
#include "sim/agenda.h"
#include "tree/description.h"
#include "tree/feature.h"
#include "tree/update.h"

struct reviser {
	struct tree_updater updater;
	struct dataset *dataset;
};

static struct history *history_of(struct mesh_store *store)
{
	return container_of(store, struct history, store);
}

static bool load(struct mesh_store *store, uint32_t layer, uint32_t id, struct buffer *body)
{
	struct mesh_store *first = &history_of(store)->dataset.store;

	return first->load(first, layer, id, body);
}

static bool keep(struct tree_builder *builder, uint32_t id, struct bytes body)
{
	return dataset_keep(container_of(builder, struct reviser, updater.builder)->dataset, body);
}

static bool load_node(struct tree_updater *updater, uint32_t id, struct node *node)
{
	return node_decode(
		node, dataset_body(container_of(updater, struct reviser, updater)->dataset, id));
}

static bool never_collect(struct tree_updater *updater, uint32_t id)
{
	return true;
}

static bool is_in(const struct incarnation *incarnation, uint64_t version)
{
	return incarnation->born <= version && version < incarnation->died;
}

/* Each returns how many entries it has given: 0 or 1. */
static size_t bury(struct history *history, uint32_t name, struct entry *entry)
{
	vector_for_each(old, &history->incarnations) {
		if (old->name == name && old->died == NEVER) {
			old->died = history->head.version;
			return feature_entry(entry, old->id,
			                     dataset_body(&history->dataset, old->id));
		}
	}
	return 0;
}

static size_t bear(struct history *history, uint32_t name, struct bytes text, struct entry *entry)
{
	uint32_t id = (uint32_t)history->dataset.bodies.count + 1;
	struct rect at;

	if (!text.size)
		return 0;
	must(shape_bounds(feature_geometry(text), &at) && dataset_keep(&history->dataset, text) &&
	     vector_push(&history->incarnations,
	                 (struct incarnation){
				 name, id, { at.west, at.south }, history->head.version, NEVER }));
	return feature_entry(entry, id, text);
}

/* A listing over HTTP ends at the description's count, so that must follow the changes. */
static void describe(struct history *history)
{
	struct description description = { .extent = box_to_rect(history->head.root.box) };
	struct buffer *encoded = &history->dataset.description;

	vector_for_each(each, &history->incarnations)
		description.count += each->died == NEVER;
	buffer_clear(encoded);
	description_encode(encoded, &description);
	history->head.description = hash_object(DOMAIN_DESCRIPTION, 0, buffer_bytes(encoded));
}

/* An edit names its feature in digits, and removes it if it has no body. */
static bool apply(struct mesh_store *store, const struct edit *edit, void **state,
                  struct verdict *verdict)
{
	struct history *history = history_of(store);
	struct dataset *dataset = &history->dataset;
	struct head *head = &history->head;
	struct reviser reviser = { { { keep, 0, history->fanout, head->root, head->root_level },
		                     load_node,
		                     never_collect },
		                   dataset };
	struct entry removed, added;
	size_t removed_count, added_count;
	struct bytes digits = edit->name;
	uint64_t name = 0;
	bool worn;

	bytes_skip(&digits, LITERAL("\""));
	parse_unsigned(bytes_split(&digits, '"'), &name);
	head->version++;
	removed_count = bury(history, (uint32_t)name, &removed);
	added_count = bear(history, (uint32_t)name, edit->body, &added);
	reviser.updater.builder.next_id = (uint32_t)dataset->bodies.count + 1;
	worn = tree_is_worn(++history->churn, dataset->points.count);
	must((worn ? tree_repack : tree_update)(&reviser.updater, &removed, removed_count, &added,
	                                        added_count));
	history->churn = worn ? 0 : history->churn;
	head->root = reviser.updater.builder.root;
	head->root_level = reviser.updater.builder.root_level;
	describe(history);
	dataset_sign(dataset, head);
	*verdict = (struct verdict){ VERDICT_DONE, "", head->version, buffer_bytes(&dataset->head),
		                     buffer_bytes(&dataset->description) };
	return true;
}

void history_init(struct history *history, const struct model *model)
{
	*history = (struct history){ .store = { .load = load, .write = apply },
		                     .fanout = dataset_fanout(model) };
	dataset_init(&history->dataset, model);
	must(head_open(&history->head, buffer_bytes(&history->dataset.head)));
	history->head.ttl_s = 30;
	history->store.key = &dataset_key;
	for (uint32_t id = 1; id <= model->objects; id++)
		must(vector_push(&history->incarnations,
		                 (struct incarnation){ id, id, history->dataset.points.at[id - 1],
		                                       1, NEVER }));
}

void history_free(struct history *history)
{
	dataset_free(&history->dataset);
	vector_free(&history->incarnations);
}

void history_put_feature(struct buffer *out, uint32_t name, struct point point, uint64_t note)
{
	dataset_open_feature(out, name, point);
	put_unsigned(out, note);
	put_text(out, "\"}}");
}

void history_answer(const struct history *history, uint64_t version, const struct query *query,
                    struct truth *truth)
{
	const struct incarnation *by_name[HISTORY_NAMES + 1] = { 0 };
	VECTOR(uint32_t) ids = { 0 };
	struct dataset then = { 0 };

	/* In the order of their names, which is how ties go. */
	vector_for_each(each, &history->incarnations)
		if (is_in(each, version))
			by_name[each->name] = each;
	for (size_t name = 1; name <= HISTORY_NAMES; name++)
		if (by_name[name])
			must(vector_push(&then.points, by_name[name]->point) &&
			     vector_push(&ids, by_name[name]->id));
	dataset_answer(&then, query, truth);
	vector_for_each(place, &truth->ids)
		*place = ids.at[*place - 1];
	if (!query->has_near)
		truth_sort(truth);
	vector_free(&ids);
	vector_free(&then.points);
}

static int by_serial_id(const void *id, const void *incarnation)
{
	return COMPARE(*(const uint32_t *)id, ((const struct incarnation *)incarnation)->id);
}

bool history_has(const struct history *history, uint64_t version, uint32_t id)
{
	const struct incarnation *found =
		bsearch(&id, history->incarnations.at, history->incarnations.count, sizeof(*found),
	                by_serial_id);

	return found && is_in(found, version);
}

struct bytes history_text(const struct history *history, uint64_t version, uint32_t name)
{
	vector_for_each(each, &history->incarnations)
		if (each->name == name && is_in(each, version))
			return dataset_body(&history->dataset, each->id);
	return LITERAL("");
}
