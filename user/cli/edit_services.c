#include "cli/edit_services.h"

#include <unistd.h>

#include "cli/backing.h"
#include "cli/log.h"
#include "cli/store_jobs.h"

/* A short import or a new token should not turn a waiting client away. */
#define BUSY_PATIENCE_US (3 * SECOND_US)
#define BUSY_GAP_US (50 * MILLISECOND_US)

static bool refuse(struct buffer *reply, enum call_status status, const char *reason)
{
	buffer_clear(reply);
	put_u8(reply, (uint8_t)status);
	put_text(reply, reason);
	return true;
}

static struct reader arguments_of(struct bytes request)
{
	return (struct reader){ BYTES(request.data + 1, request.size - 1) };
}

static bool report(const struct delivery_job *own, struct buffer *reply)
{
	if (own->job.is_busy)
		return refuse(reply, CALL_BUSY, "an import is writing to the origin's store");
	if (own->job.has_failed)
		return refuse(reply, CALL_FAILED, own->job.fault.text);
	if (own->delivery.warning.text[0])
		log_line("warning: some edits stay pending: %s", own->delivery.warning.text);
	put_u8(reply, CALL_DONE);
	put_bytes(reply, buffer_bytes(&own->delivery.receipt));
	return true;
}

static bool serve_delivery(struct call_service *service, struct bytes request, void **state,
                           struct buffer *reply, uint64_t now_us)
{
	struct backing *backing = container_of(service, struct backing, services.deliver);
	struct delivery_job *own = *state;

	if (!own) {
		if (backing->settings.is_read_only)
			return refuse(reply, CALL_READ_ONLY,
			              "the origin serves a copy (--read-only)");
		if (access(backing->settings.path, W_OK))
			return refuse(reply, CALL_READ_ONLY,
			              "the origin may not write to its store");
		own = *state = delivery_job_new(arguments_of(request).rest);
		if (!own)
			return refuse(reply, CALL_BUSY, "the origin is short of memory");
		own->arrived_us = now_us;
	} else if (own->job.stage == JOB_DONE &&
	           (!own->job.is_busy || now_us >= own->arrived_us + BUSY_PATIENCE_US)) {
		return report(own, reply);
	} else if (own->job.stage != JOB_DONE || now_us < own->tried_us + BUSY_GAP_US) {
		return false; /* the job's end or backing_poll() brings it back */
	}
	own->tried_us = now_us;
	writer_submit(&backing->writer, &own->job);
	return false;
}

static void release_delivery(struct call_service *service, void *state)
{
	writer_abandon(&((struct delivery_job *)state)->job);
}

/* It reads the store itself, so that a token works the moment that it is made. */
static bool serve_roster(struct call_service *service, struct bytes request, void **state,
                         struct buffer *reply, uint64_t now_us)
{
	struct backing *backing = container_of(service, struct backing, services.roster);
	struct reader in = arguments_of(request);
	uint64_t known = read_varint(&in, INT64_MAX);
	struct buffer record = { 0 };
	struct public_key signer;
	struct fault fault;

	if (store_roster(backing->store, &record, &fault)) {
		in = signed_open(buffer_bytes(&record), KIND_ROSTER, &signer);
		put_u8(reply, CALL_DONE);
		if (read_varint(&in, INT64_MAX) > known)
			put_bytes(reply, buffer_bytes(&record));
	} else {
		refuse(reply, CALL_FAILED, fault.text);
	}
	buffer_free(&record);
	return true;
}

static bool serve_conflicts(struct call_service *service, struct bytes request, void **state,
                            struct buffer *reply, uint64_t now_us)
{
	struct backing *backing = container_of(service, struct backing, services.conflicts);
	struct reader in = arguments_of(request);
	struct conflict_page page = { 0 };
	struct fault fault;

	page.layer = read_u32(&in);
	page.below = read_varint(&in, INT64_MAX);
	page.limit = read_varint(&in, UINT32_MAX);
	if (in.failed || !page.limit) {
		refuse(reply, CALL_FAILED, "the request is malformed");
	} else if (!store_list_conflicts(backing->store, &page, &fault)) {
		refuse(reply, CALL_FAILED, fault.text);
	} else {
		put_u8(reply, CALL_DONE);
		put_varint(reply, page.next);
		put_bytes(reply, buffer_bytes(&page.json));
	}
	buffer_free(&page.json);
	return true;
}

static bool serve_losers(struct call_service *service, struct bytes request, void **state,
                         struct buffer *reply, uint64_t now_us)
{
	struct backing *backing = container_of(service, struct backing, services.losers);
	struct reader in = arguments_of(request);
	uint64_t cursor = read_varint(&in, INT64_MAX);
	struct buffer receipt = { 0 };
	struct fault fault;
	size_t empty_size;

	signed_begin(&receipt, KIND_RECEIPT);
	empty_size = receipt.size;
	if (!store_put_losers(backing->store, &cursor, &receipt, &fault)) {
		refuse(reply, CALL_FAILED, fault.text);
	} else {
		put_u8(reply, CALL_DONE);
		put_varint(reply, cursor);
		if (receipt.size > empty_size) {
			signed_end(&receipt, mesh_own_store(backing->mesh)->key);
			put_bytes(reply, buffer_bytes(&receipt));
		}
	}
	reply->failed |= receipt.failed;
	buffer_free(&receipt);
	return true;
}

void edit_services_start(struct backing *backing)
{
	struct edit_services *services = &backing->services;
	struct calls *calls = mesh_calls(backing->mesh);

	*services = (struct edit_services){ { serve_delivery, release_delivery, CALL_DELIVER },
		                            { serve_roster, NULL, CALL_ROSTER },
		                            { serve_conflicts, NULL, CALL_CONFLICTS },
		                            { serve_losers, NULL, CALL_LOSERS } };
	calls_add_service(calls, &services->deliver);
	calls_add_service(calls, &services->roster);
	calls_add_service(calls, &services->conflicts);
	calls_add_service(calls, &services->losers);
}
