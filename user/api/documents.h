/* The replies that need nothing but what is here: each writes a body and sends it. */
#pragma once

#include "api/session.h"

/* metadata.c */
void document_landing(struct session *session);
void document_conformance(struct session *session, bool writable);
void document_collections(struct session *session);
void document_collection(struct session *session, const struct version *version);
/* schemas.c */
void document_schema(struct session *session, const struct version *version);
void document_feature_schema(struct session *session, const struct version *version);
void document_queryables(struct session *session, const struct version *version);

/* openapi.c */
void document_openapi(struct session *session, bool writable);

/* status.c */
void document_status(struct session *session, uint64_t now_us);

/* metrics.c */
void document_metrics(struct session *session, uint64_t now_us);

/* web.c: false unless the request is for a part of the map. */
bool document_web(struct session *session);

/* coverage.c. This one may wait for the neighbors. */
void coverage_answer(struct session *session, const struct parameters *parameters, uint64_t now_us);
/* Sends the reply if the wait is over. */
bool coverage_go_on(struct session *session, uint64_t now_us);

/* policies.c */
/* The members of /status that are the policies'. */
void document_policies(struct buffer *body, const struct mesh *mesh);
/* A POST starts seeding; either method tells how far the last has come. */
void document_seed(struct session *session, const struct parameters *parameters, uint64_t now_us);
