#include "sim/agenda.h"

#include "cli/log.h"
#include "cli/options.h"

void must(bool had_memory)
{
	if (had_memory)
		return;
	log_line("out of memory");
	exit(EXIT_FAILED);
}

void *must_allocate(size_t count, size_t size)
{
	void *memory = calloc(MAX(count, 1), size);

	must(memory);
	return memory;
}

static bool is_before(const struct timer *a, const struct timer *b)
{
	return a->due_us == b->due_us ? a->order < b->order : a->due_us < b->due_us;
}

static void place(struct agenda *agenda, struct timer *timer, size_t position)
{
	agenda->heap.at[position - 1] = timer;
	timer->position = position;
}

static void sift(struct agenda *agenda, struct timer *timer, size_t at)
{
	struct timer **heap = agenda->heap.at;

	for (; at > 1 && is_before(timer, heap[at / 2 - 1]); at /= 2)
		place(agenda, heap[at / 2 - 1], at);
	for (size_t child = 2 * at; child <= agenda->heap.count; at = child, child *= 2) {
		child += child < agenda->heap.count && is_before(heap[child], heap[child - 1]);
		if (!is_before(heap[child - 1], timer))
			break;
		place(agenda, heap[child - 1], at);
	}
	place(agenda, timer, at);
}

static void cancel(struct agenda *agenda, struct timer *timer)
{
	struct timer *last = agenda->heap.at[--agenda->heap.count];

	if (last != timer)
		sift(agenda, last, timer->position);
	timer->position = 0;
}

void agenda_set(struct agenda *agenda, struct timer *timer, uint64_t due_us)
{
	due_us = MAX(due_us, agenda->now_us);
	if (timer->position && due_us == NEVER)
		cancel(agenda, timer);
	if (due_us == NEVER || (timer->position && timer->due_us == due_us))
		return;
	timer->due_us = due_us;
	timer->order = agenda->orders++;
	if (!timer->position)
		must(vector_push(&agenda->heap, timer));
	sift(agenda, timer, timer->position ? timer->position : agenda->heap.count);
}

bool agenda_step(struct agenda *agenda)
{
	struct timer *timer = agenda->heap.count ? agenda->heap.at[0] : NULL;

	if (!timer)
		return false;
	cancel(agenda, timer);
	agenda->now_us = timer->due_us;
	timer->fire(timer);
	return true;
}
