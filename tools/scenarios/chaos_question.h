/* Asks a gateway over HTTP, follows the next links, and checks the answer by brute force. */
#pragma once

#include "scenarios/chaos.h"
#include "scenarios/chaos_http.h"

struct question {
	enum question_kind {
		QUESTION_WINDOW,
		QUESTION_NEAREST, /* the first page alone */
		QUESTION_RADIUS,  /* a nearest query, paged to its end */
		QUESTION_ID,
		QUESTION_JOIN, /* of the layer with itself */
		QUESTION_LISTING,
	} kind;
	struct spot at;
	double reach_m; /* half the side of a window, or the radius */
	uint32_t page_size, name;
};

struct response {
	bool is_whole, is_wrong;
	uint64_t version;
	unsigned pages;
	struct truth got; /* the features' names; a pair's two are in one number */
};

/* `response` is zeros at first, and can be used again. Free its `got` in the end. */
void question_ask(const struct question *question, struct http_client *client,
                  struct response *response);

/* Whether the right answer differs between that version and the one before. */
bool question_is_changed_by(const struct question *question, struct chaos *chaos, uint64_t version);
