#include "cli/gpsd.h"

#include <json-c/json.h>

#include "cli/log.h"

#define DIAL_GAP_US (2 * SECOND_US)

enum {
	LINE_MAX_BYTES = 16 * KIB,
	MODE_2D_FIX = 2,
};

static bool read_number(json_object *report, const char *key, double *number)
{
	json_object *value = json_object_object_get(report, key);

	*number = json_object_get_double(value);
	return json_object_is_type(value, json_type_double) ||
	       json_object_is_type(value, json_type_int);
}

/* Some receivers claim a fix at 0, 0 until they have one. */
static void take_report(struct gpsd *gpsd, json_object *report, uint64_t now_us)
{
	const char *class = json_object_get_string(json_object_object_get(report, "class"));
	struct point place;
	bool has_fix;
	double mode;

	if (!class || strcmp(class, "TPV") != 0)
		return;
	has_fix = read_number(report, "mode", &mode) && mode >= MODE_2D_FIX &&
	          read_number(report, "lon", &place.lon) &&
	          read_number(report, "lat", &place.lat) && (place.lon != 0 || place.lat != 0);
	if (has_fix != gpsd->has_fix)
		log_line("gpsd %s: %s", gpsd->name,
		         has_fix ? "it has a fix" : "the fix is lost; the last position stands");
	gpsd->has_fix = has_fix;
	gpsd->has_complained = false;
	if (has_fix)
		mesh_set_position(gpsd->mesh, place, now_us);
}

static void on_bytes(void *owner, struct bytes bytes, uint64_t now_us)
{
	struct gpsd *gpsd = owner;

	while (bytes.size) {
		size_t before = bytes.size;
		struct bytes part = bytes_split(&bytes, '\n');
		json_object *report;

		gpsd->line.failed |= gpsd->line.size + part.size > LINE_MAX_BYTES;
		put_bytes(&gpsd->line, part);
		if (part.size == before)
			return;
		put_u8(&gpsd->line, 0);
		report = gpsd->line.failed ? NULL
		                           : json_tokener_parse((const char *)gpsd->line.data);
		if (json_object_is_type(report, json_type_object))
			take_report(gpsd, report, now_us);
		json_object_put(report);
		buffer_clear(&gpsd->line);
	}
}

static void on_close(void *owner, const char *reason, uint64_t now_us)
{
	struct gpsd *gpsd = owner;

	if (!gpsd->has_complained)
		log_line("gpsd %s: %s", gpsd->name, reason);
	gpsd->has_complained = true;
	gpsd->stream = NULL;
}

uint64_t gpsd_on_time(struct gpsd *gpsd, uint64_t now_us)
{
	static const struct stream_handler handler = { on_bytes, .on_close = on_close };
	const struct address *address;

	if (!gpsd->resolver || gpsd->stream)
		return NEVER;
	if (now_us < gpsd->dial_due_us)
		return gpsd->dial_due_us;
	gpsd->dial_due_us = now_us + DIAL_GAP_US;
	address = resolver_next(gpsd->resolver);
	gpsd->stream = address ? loop_connect(gpsd->loop, address) : NULL;
	if (gpsd->stream) {
		buffer_clear(&gpsd->line);
		gpsd->stream->handler = &handler;
		gpsd->stream->owner = gpsd;
		put_text(&gpsd->stream->out, "?WATCH={\"enable\":true,\"json\":true};\n");
		gpsd->stream->driver->flush(gpsd->stream);
	}
	return gpsd->dial_due_us;
}

void gpsd_close(struct gpsd *gpsd)
{
	if (gpsd->stream)
		gpsd->stream->driver->close(gpsd->stream, false);
	resolver_free(gpsd->resolver);
	buffer_free(&gpsd->line);
}
