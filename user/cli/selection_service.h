/*
 * How an origin answers CALL_SELECT: on the computer's thread, from a connection of its own, with
 * the indexes that another thread keeps.
 */
#pragma once

#include "cli/computer.h"

struct selection_service;

/* NULL on failure. `store_path` must outlast it. */
struct selection_service *selection_service_new(struct computer *computer, const char *store_path,
                                                struct fault *fault);
/* Close the computer first. Takes NULL. */
void selection_service_free(struct selection_service *service);

/* Tells it that something has been committed to the store. */
void selection_service_note_change(struct selection_service *service);
/* Starts any work on the indexes that is due. Call it often. */
void selection_service_poll(struct selection_service *service, uint64_t now_us);
