#include "cli/selection_service.h"

#include "cli/indexer.h"
#include "indexes/reader.h"

enum {
	/* A question that reads this many features has the indexes made that it lacks. */
	FEATURES_WORTH_AN_INDEX = 4096
};

struct selection_service {
	struct computing_service computing;
	struct store *store;
	struct indexer indexer;
	struct index_reader indexes;
};

struct selecting {
	struct computation computation;
	struct stored_version version;
	struct evaluation evaluation;
	struct buffer lacking; /* names of indexes */
	bool has_begun;
};

static struct selection_service *service_of(const struct selecting *selecting)
{
	return container_of(selecting->computation.service, struct selection_service, computing);
}

/* The store's own table of ids is the index for a name. */
static void aim_at_name(struct selecting *selecting, struct bytes name)
{
	struct candidates candidates = { 0 };

	if (stored_version_find(&selecting->version, name, &candidates))
		scan_begin(&selecting->evaluation.scan, &candidates, UINT32_MAX);
	vector_free(&candidates);
}

static enum selection_status begin(struct selecting *selecting)
{
	struct stored_version *version = &selecting->version;
	enum selection_status status;
	struct question question;

	selecting->has_begun = true;
	if (!question_decode(&question, buffer_bytes(&selecting->computation.request)))
		return SELECTION_NOT_UNDERSTOOD;
	if (!question.version || !store_read_version(service_of(selecting)->store, question.layer,
	                                             question.version, version))
		return SELECTION_FAILED;
	status = evaluation_begin(&selecting->evaluation, &question, &version->head,
	                          &version->description, &version->objects);
	if (status == SELECTION_DONE && question.name.size)
		aim_at_name(selecting, question.name);
	else if (status == SELECTION_DONE)
		index_reader_equip(&service_of(selecting)->indexes, &selecting->evaluation, version,
		                   &selecting->lacking);
	return status;
}

static bool evaluate(struct selecting *selecting, uint64_t until_us)
{
	enum selection_status status = selecting->has_begun ? SELECTION_DONE : begin(selecting);
	struct computation *computation = &selecting->computation;

	if (status != SELECTION_DONE) {
		put_u8(&computation->reply, (uint8_t)status);
		return true;
	}
	do {
		if (evaluation_step(&selecting->evaluation, &computation->reply))
			return true;
	} while (computer_clock_us() < until_us);
	if (computation->is_late &&
	    evaluation_cut_short(&selecting->evaluation, &computation->reply))
		return true;
	if (computation->must_end)
		put_u8(&computation->reply, SELECTION_BUSY);
	return computation->must_end;
}

static bool run(struct computation *computation, uint64_t until_us)
{
	struct selecting *selecting = container_of(computation, struct selecting, computation);
	struct selection_service *service = service_of(selecting);
	bool has_replied;

	store_begin_reading(service->store);
	has_replied = evaluate(selecting, until_us);
	store_end_reading(service->store);
	index_reader_pause(&service->indexes);
	if (selecting->lacking.size &&
	    selecting->evaluation.scan.tested >= FEATURES_WORTH_AN_INDEX) {
		index_requests_add(&service->indexer.requests, buffer_bytes(&selecting->lacking),
		                   false);
		buffer_clear(&selecting->lacking);
	}
	return has_replied;
}

static void clear(struct computation *computation)
{
	struct selecting *selecting = container_of(computation, struct selecting, computation);

	evaluation_free(&selecting->evaluation);
	buffer_free(&selecting->lacking);
	stored_version_free(&selecting->version);
}

struct selection_service *selection_service_new(struct computer *computer, const char *store_path,
                                                struct fault *fault)
{
	struct selection_service *service = malloc(sizeof(*service));

	if (!service) {
		fault_set(fault, "out of memory");
		return NULL;
	}
	*service = (struct selection_service){ { sizeof(struct selecting), SELECTION_BUSY, run,
		                                 clear },
		                               store_open(store_path, fault) };
	if (!service->store ||
	    !indexer_open(&service->indexer, computer->loop, store_path, fault)) {
		selection_service_free(service);
		return NULL;
	}
	store_enlarge_cache(service->store);
	service->indexes =
		(struct index_reader){ service->indexer.path, &service->indexer.requests };
	computer_add_service(computer, &service->computing, CALL_SELECT);
	return service;
}

void selection_service_free(struct selection_service *service)
{
	if (!service)
		return;
	index_reader_close(&service->indexes);
	indexer_close(&service->indexer);
	store_close(service->store);
	free(service);
}

void selection_service_note_change(struct selection_service *service)
{
	indexer_note_change(&service->indexer);
}

void selection_service_poll(struct selection_service *service, uint64_t now_us)
{
	indexer_poll(&service->indexer, now_us);
}
