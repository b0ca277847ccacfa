#include "indexes/requests.h"

#include "cairn_limits.h"

enum {
	/* What does not fit is asked for again by the next question that needs it. */
	MAX_WANTED_BYTES = 64 * KIB
};

void index_requests_add(struct index_requests *requests, struct bytes names, bool is_damaged)
{
	pthread_mutex_lock(&requests->lock);
	requests->is_due = true;
	requests->is_damaged |= is_damaged;
	if (requests->wanted.size + names.size <= MAX_WANTED_BYTES)
		put_bytes(&requests->wanted, names);
	pthread_mutex_unlock(&requests->lock);
}

bool index_requests_are_due(struct index_requests *requests)
{
	bool is_due;

	pthread_mutex_lock(&requests->lock);
	is_due = requests->is_due;
	pthread_mutex_unlock(&requests->lock);
	return is_due;
}

bool index_requests_take(struct index_requests *requests, struct buffer *names)
{
	bool is_damaged;

	pthread_mutex_lock(&requests->lock);
	is_damaged = requests->is_damaged;
	*names = requests->wanted;
	requests->wanted = (struct buffer){ 0 };
	requests->is_due = requests->is_damaged = false;
	pthread_mutex_unlock(&requests->lock);
	return is_damaged;
}
