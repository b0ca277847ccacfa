#include "context/context.h"

#include <arpa/inet.h>
#include <stdarg.h>
#include <stdio.h>

void context_init(struct context *context, const struct mesh_settings *settings,
                  struct mesh_driver *driver, uint64_t now_us)
{
	*context =
		(struct context){ .settings = *settings, .driver = driver, .deadline_us = now_us };
	for (unsigned i = 0; i < settings->trusted_count; i++)
		context->origins[i] = origin_tag(&settings->trusted[i]);
}

void context_free(struct context *context)
{
	buffer_free(&context->composed);
	buffer_free(&context->loaded);
}

bool context_trusts(const struct context *context, uint32_t origin)
{
	for (unsigned i = 0; i < context->settings.trusted_count; i++)
		if (context->origins[i] == origin)
			return true;
	return false;
}

const struct mesh_interface *context_interface(const struct context *context, uint32_t ifindex)
{
	for (size_t i = 0; ifindex && i < MAX_INTERFACES; i++)
		if (context->interfaces[i].ifindex == ifindex)
			return &context->interfaces[i];
	return NULL;
}

void context_format_peer(const struct context *context, const struct peer_key *peer, char *text,
                         size_t size)
{
	const struct mesh_interface *interface = context_interface(context, peer->ifindex);
	char address[INET6_ADDRSTRLEN];

	inet_ntop(AF_INET6, peer->address, address, sizeof(address));
	if (interface)
		snprintf(text, size, "%s%%%s", address, interface->name);
	else
		snprintf(text, size, "%s%%%u", address, peer->ifindex);
}

void context_log(struct context *context, const char *format, ...)
{
	va_list arguments;
	char line[512];

	va_start(arguments, format);
	vsnprintf(line, sizeof(line), format, arguments);
	va_end(arguments);
	context->driver->log(context->driver, line);
}
