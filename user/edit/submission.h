/* The GeoJSON feature that a client has sent, checked and put in the form that a store keeps. */
#pragma once

#include "base/buffer.h"
#include "base/fault.h"

/* Each part is JSON text. All zeros to begin with. */
struct submission {
	struct buffer id; /* empty if it has none */
	struct buffer geometry, properties;
};

/* The fault is for the client. Owes submission_free() either way. */
bool submission_read(struct submission *submission, struct bytes body, struct fault *fault);
void submission_free(struct submission *submission);

struct json_object;

/* Parses any JSON body, strictly. The caller owes json_object_put() either way. */
bool body_parse(struct bytes body, struct json_object **value, struct fault *fault);
