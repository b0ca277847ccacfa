/* How an origin answers CALL_SELECT: on the computer's thread, from a connection of its own. */
#pragma once

#include "cli/computer.h"
#include "store/store.h"

struct selection_service {
	struct computing_service computing;
	struct store *store;
};

/* Owes selection_service_close() even if it fails. */
bool selection_service_start(struct selection_service *service, struct computer *computer,
                             const char *store_path, struct fault *fault);
/* Close the computer first. Takes one that is all zeros. */
void selection_service_close(struct selection_service *service);
