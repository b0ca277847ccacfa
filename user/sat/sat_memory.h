/* The SAT in plain memory, for the simulator and for hosts that cannot load BPF. */
#pragma once

#include "sat/sat.h"

/* NULL when memory has run out. */
struct sat *sat_memory_new(const struct sat_identity *identity, uint32_t capacity);
void sat_memory_free(struct sat *sat);

/* Pops the parser's oldest event, like the BPF ring buffer. Call it after each datagram. */
bool sat_memory_news(struct sat *sat, struct sat_news *news);
