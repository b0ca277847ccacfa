#include "cli/selection_service.h"

#include "select/evaluation.h"
#include "store/versions.h"

struct selecting {
	struct computation computation;
	struct stored_version version;
	struct evaluation evaluation;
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
	if (computation->must_end)
		evaluation_cut_short(&selecting->evaluation, &computation->reply);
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
	return has_replied;
}

static void clear(struct computation *computation)
{
	struct selecting *selecting = container_of(computation, struct selecting, computation);

	evaluation_free(&selecting->evaluation);
	stored_version_free(&selecting->version);
}

bool selection_service_start(struct selection_service *service, struct computer *computer,
                             const char *store_path, struct fault *fault)
{
	*service = (struct selection_service){
		{ sizeof(struct selecting), SELECTION_BUSY, run, clear },
		store_open(store_path, fault)
	};
	if (service->store)
		computer_add_service(computer, &service->computing, CALL_SELECT);
	return service->store;
}

void selection_service_close(struct selection_service *service)
{
	store_close(service->store);
}
