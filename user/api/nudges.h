/*
 * Finds out whether a client has gone while its reply waits. One that has closed its socket looks
 * the same as one that has only stopped sending, until it is written to: then it resets the
 * connection, and the next write fails. A *nudge* is therefore one byte that the reply can take
 * whatever it turns out to be.
 */
#pragma once

#include "base/util.h"

/* How every reply starts. Before the head is written, nudges are taken from this. */
#define STATUS_LINE_START "HTTP/1.1 "

struct api;

void nudges_on_time(struct api *api, uint64_t now_us);
uint64_t nudges_next_deadline_us(const struct api *api);
