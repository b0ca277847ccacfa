/* Tells a browser from a program, by the Accept header. */
#pragma once

#include "base/bytes.h"

/* Whether it names text/html, and ranks it above JSON. A tie goes to JSON. */
bool accept_prefers_html(struct bytes header);
