/* Compares and merges features field by field. The geometry is one field. */
#pragma once

#include "base/buffer.h"
#include "base/fault.h"

/* In place of a property's name, which as JSON text always starts with a quote. */
#define GEOMETRY_FIELD LITERAL("geometry")

/* The JSON text of a field's value; empty if the feature has no such field. */
struct bytes feature_field(struct bytes feature, struct bytes name);

/* A field that is absent is the same as one that is null. */
bool field_values_equal(struct bytes one, struct bytes other);

/* Visits each field in which two states differ. An absent value is empty. */
typedef void field_change_fn(void *context, struct bytes name, struct bytes was, struct bytes is);
void feature_each_change(struct bytes before, struct bytes after, field_change_fn *visit,
                         void *context);

/*
 * Appends `current` with each field in which `after` differs from `before`. If `takes` is not NULL,
 * it is asked once about each such field, and may leave it as it is in `current`.
 */
typedef bool field_choice_fn(void *context, struct bytes name, struct bytes was, struct bytes is);
void feature_merge(struct buffer *out, struct bytes current, struct bytes before,
                   struct bytes after, field_choice_fn *takes, void *context);

/*
 * Appends a feature with a JSON merge patch (RFC 7396) applied, as JSON for submission_read(). The
 * fault is for the client.
 */
bool feature_patch(struct buffer *out, struct bytes feature, struct bytes patch,
                   struct fault *fault);
