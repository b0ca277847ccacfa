#include "cli/overview_service.h"

#include "store/versions.h"
#include "tile/exact.h"
#include "tile/overview.h"
#include "tree/feature.h"

struct overview_service {
	struct computing_service computing;
	struct store *store;
};

struct unread {
	struct box box;
	uint32_t id;
	unsigned level;
};

/* The tree is walked once to see whether the features are few, and again to make the overview. */
struct surveying {
	struct computation computation;
	struct stored_version version;
	struct frame frame;
	bool has_begun;
	VECTOR(struct unread) stack;
	uint64_t features, bytes;
	struct overview *overview; /* NULL in the first walk */
};

static struct store *store_of(const struct surveying *surveying)
{
	return container_of(surveying->computation.service, struct overview_service, computing)
	        ->store;
}

static bool push(struct surveying *surveying, const struct entry *entry, unsigned level)
{
	return !entry->id || !window_meets_box(&surveying->frame.window, entry->box) ||
	       vector_push(&surveying->stack, (struct unread){ entry->box, entry->id, level });
}

static bool start_at_root(struct surveying *surveying)
{
	surveying->stack.count = 0;
	return push(surveying, &surveying->version.head.root, surveying->version.head.root_level);
}

static bool start_overview(struct surveying *surveying)
{
	surveying->overview =
		overview_new(&surveying->frame, &surveying->version.description, false);
	return surveying->overview && start_at_root(surveying);
}

static enum overview_status begin(struct surveying *surveying)
{
	struct overview_question question;

	surveying->has_begun = true;
	if (!overview_read_question(&question, buffer_bytes(&surveying->computation.request)))
		return OVERVIEW_NOT_UNDERSTOOD;
	if (!store_read_version(store_of(surveying), question.layer, question.version,
	                        &surveying->version) ||
	    !hash_equal(&surveying->version.head.root.hash, &question.root))
		return OVERVIEW_FAILED;
	frame_init(&surveying->frame, question.address);
	return (question.insists ? start_overview(surveying) : start_at_root(surveying))
	               ? OVERVIEW_DONE
	               : OVERVIEW_FAILED;
}

static bool take_feature(struct surveying *surveying, struct bytes text)
{
	if (surveying->overview)
		return overview_add(surveying->overview, text) || start_at_root(surveying);
	if (!window_meets_shape(&surveying->frame.window, feature_geometry(text)))
		return true;
	surveying->bytes += text.size;
	return exact_is_possible(surveying->frame.address, ++surveying->features,
	                         surveying->bytes) ||
	       start_overview(surveying);
}

/* Reads one node or feature. False if the store or memory fails. */
static bool step(struct surveying *surveying)
{
	struct object_source *objects = &surveying->version.objects;
	struct unread next;
	struct bytes body;
	struct node node;

	/* Most points need no reading, since their leaf has their boxes. */
	do {
		if (!surveying->stack.count)
			return true;
		next = surveying->stack.at[--surveying->stack.count];
	} while (!next.level && surveying->overview &&
	         overview_add_box(surveying->overview, next.box));
	body = objects->load(objects, next.id);
	if (!next.level)
		return body.size && take_feature(surveying, body);
	if (!node_decode(&node, body) || node.level != next.level)
		return false;
	for (unsigned place = node.count; place--;)
		if (!push(surveying, &node.entries[place], next.level - 1))
			return false;
	return true;
}

static bool survey(struct surveying *surveying, uint64_t until_us)
{
	enum overview_status status = surveying->has_begun ? OVERVIEW_DONE : begin(surveying);
	struct buffer *reply = &surveying->computation.reply;

	while (status == OVERVIEW_DONE && surveying->stack.count) {
		if (!step(surveying))
			status = OVERVIEW_FAILED;
		else if (surveying->computation.must_end)
			status = OVERVIEW_BUSY;
		else if (computer_clock_us() >= until_us)
			return false;
	}
	put_u8(reply, (uint8_t)status);
	if (status != OVERVIEW_DONE)
		return true;
	put_u8(reply, surveying->overview ? VERDICT_OVERVIEW : VERDICT_CUT_EXACTLY);
	if (surveying->overview)
		overview_finish(surveying->overview, reply);
	return true;
}

static bool run(struct computation *computation, uint64_t until_us)
{
	struct surveying *surveying = container_of(computation, struct surveying, computation);
	bool has_replied;

	store_begin_reading(store_of(surveying));
	has_replied = survey(surveying, until_us);
	store_end_reading(store_of(surveying));
	return has_replied;
}

static void clear(struct computation *computation)
{
	struct surveying *surveying = container_of(computation, struct surveying, computation);

	overview_free(surveying->overview);
	vector_free(&surveying->stack);
	stored_version_free(&surveying->version);
}

struct overview_service *overview_service_new(struct computer *computer, const char *store_path,
                                              struct fault *fault)
{
	struct overview_service *service = malloc(sizeof(*service));

	if (!service) {
		fault_set(fault, "out of memory");
		return NULL;
	}
	*service =
		(struct overview_service){ { sizeof(struct surveying), OVERVIEW_BUSY, run, clear },
		                           store_open(store_path, fault) };
	if (!service->store) {
		free(service);
		return NULL;
	}
	computer_add_service(computer, &service->computing, CALL_OVERVIEW);
	return service;
}

void overview_service_free(struct overview_service *service)
{
	if (!service)
		return;
	store_close(service->store);
	free(service);
}
