#include "sim/selections.h"

#include "cache/catalog.h"
#include "select/evaluation.h"
#include "sim/station.h"

struct loader {
	struct object_source objects;
	struct mesh_store *store;
	uint32_t layer;
	struct buffer body;
};

static struct bytes load(struct object_source *objects, uint32_t id)
{
	struct loader *loader = container_of(objects, struct loader, objects);

	buffer_clear(&loader->body);
	return loader->store->load(loader->store, loader->layer, id, &loader->body)
	               ? buffer_bytes(&loader->body)
	               : LITERAL("");
}

static enum selection_status evaluate(struct station *station, const struct question *question,
                                      struct buffer *reply)
{
	const struct version *version =
		catalog_version(mesh_catalog(station->mesh), question->layer, question->version);
	struct loader loader = { { load }, station->driver.store, question->layer };
	struct evaluation evaluation;
	enum selection_status status;

	if (!version)
		return SELECTION_FAILED;
	status = evaluation_begin(&evaluation, question, &version->head, &version->description,
	                          &loader.objects);
	while (status == SELECTION_DONE && !evaluation_step(&evaluation, reply))
		continue;
	evaluation_free(&evaluation);
	buffer_free(&loader.body);
	return status;
}

static bool serve(struct call_service *service, struct bytes request, void **state,
                  struct buffer *reply, uint64_t now_us)
{
	enum selection_status status = SELECTION_NOT_UNDERSTOOD;
	struct question question;

	if (question_decode(&question, request))
		status = evaluate(container_of(service, struct station, selections), &question,
		                  reply);
	if (status != SELECTION_DONE)
		put_u8(reply, (uint8_t)status);
	return true;
}

void selections_serve(struct station *station)
{
	station->selections = (struct call_service){ .serve = serve, .subject = CALL_SELECT };
	calls_add_service(mesh_calls(station->mesh), &station->selections);
}
