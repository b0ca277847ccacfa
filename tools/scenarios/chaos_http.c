#include "scenarios/chaos_http.h"
#include "routes/router.h"

#include "base/text.h"

static void flush(struct stream *stream)
{
}

/* The client reads all at once. */
static size_t nothing(const struct stream *stream)
{
	return 0;
}

static void pause_reading(struct stream *stream, bool paused)
{
}

static void close_stream(struct stream *stream, bool linger)
{
	container_of(stream, struct http_client, stream)->is_open = false;
}

static void reset(struct stream *stream)
{
	buffer_clear(&stream->out);
	close_stream(stream, false);
}

static void await_reply(struct http_client *client)
{
	struct station *station = client->station;

	for (station_poll(station); client->is_open; station_poll(station)) {
		if (api_next_deadline_us(client->api) <= station_now_us(station))
			api_on_time(client->api, station_now_us(station));
		else
			agenda_step(&station->world->air.agenda);
	}
}

unsigned http_client_get(struct http_client *client, struct bytes target, struct bytes *reply)
{
	static const struct stream_driver driver = { flush,        nothing, pause_reading,
		                                     close_stream, nothing, reset };
	static const struct api_host host = { "none", "none", "gateway", .max_connections = 1,
		                              .client_bytes = 16 * MIB };
	uint64_t now_us = station_now_us(client->station);
	struct buffer request = { 0 };
	struct bytes head;

	if (!client->api)
		client->api = api_new(client->station->mesh, &host, route_request);
	/* In HTTP/1.0 a reply has no chunks, and ends when the connection does. */
	put_text(&request, "GET ");
	put_bytes(&request, target);
	put_text(&request, " HTTP/1.0\r\n\r\n");
	must(client->api && !request.failed);
	buffer_clear(&client->stream.out);
	client->stream.driver = &driver;
	client->is_open = true;
	api_accept(client->api, &client->stream, now_us);
	must(client->is_open);
	client->stream.handler->on_bytes(client->stream.owner, buffer_bytes(&request), now_us);
	await_reply(client);
	buffer_free(&request);
	head = *reply = buffer_bytes(&client->stream.out);
	return (unsigned)number_after(&head, "HTTP/1.1 ");
}

void http_client_free(struct http_client *client)
{
	api_free(client->api, station_now_us(client->station));
	client->api = NULL;
	buffer_free(&client->stream.out);
}

bool skip_past(struct bytes *text, const char *mark)
{
	const uint8_t *at = text->size ? memmem(text->data, text->size, mark, strlen(mark)) : NULL;

	if (at)
		*text = BYTES(at + strlen(mark),
		              text->size - (size_t)(at - text->data) - strlen(mark));
	return at;
}

uint64_t number_after(struct bytes *text, const char *mark)
{
	uint64_t number = 0;

	if (!skip_past(text, mark))
		return 0;
	for (; text->size && *text->data >= '0' && *text->data <= '9'; text->data++, text->size--)
		number = number * 10 + (uint64_t)(*text->data - '0');
	return number;
}
