/*
 * Counts what the shelf holds of a promise, and lists what it lacks. A whole subtree is not
 * entered unless it crosses the area's border, so the cost follows the edge and not the size.
 */
#include "shelf/shelf_internal.h"

struct survey {
	struct shelf *shelf;
	uint32_t layer;
	struct window window;
	struct kept_tally tally;
	struct disk_job *listing; /* NULL if it only counts */
	uint64_t from_key;
};

static bool is_skipped(const struct disk_job *job, uint64_t key)
{
	vector_for_each(range, &job->skipped)
		if (key >= range->first && key <= range->last)
			return true;
	return false;
}

static void note_gap(struct survey *survey, const struct lead *lead, double features)
{
	double share = window_share_of_box(&survey->window, lead->entry.box);
	struct disk_job *job = survey->listing;

	if (job && !survey->tally.gaps)
		job->key = lead->key;
	if (job && !is_skipped(job, lead->key))
		shelf_note(survey->shelf, vector_push(&job->leads, *lead));
	survey->tally.gaps++;
	survey->tally.lacking += MAX(features * share, 1);
	survey->tally.lacking_inside += share == 1 ? features : 0;
}

static bool is_wanted(const struct survey *survey, const struct lead *lead)
{
	return !box_is_empty(lead->entry.box) &&
	       window_meets_box(&survey->window, lead->entry.box) &&
	       last_key_of(lead) >= survey->from_key &&
	       (!survey->listing || survey->listing->leads.count < REMAINDER_MAX_ENTRIES);
}

/* The places that a compact form leaves out, and that the area may need. */
static uint32_t hidden_places(const struct survey *survey, const struct form *form)
{
	uint32_t places = 0;

	for_each_bit(place, form->starts) {
		const struct entry *part = &form->parts[part_index(form->starts, place)];

		if (!part->id && window_meets_box(&survey->window, part->box))
			places |= part_places(form->starts, form->count, place);
	}
	return places;
}

/* `features` estimates how many lie below the lead. */
static void descend(struct survey *survey, const struct lead *lead, double features)
{
	struct lead again = *lead;
	struct summary summary;
	struct form form;
	bool is_here = node_of_entry(survey->shelf, survey->layer, &lead->entry, &summary);

	if (is_here && summary_is_whole(&summary) &&
	    (survey->listing || window_covers_box(&survey->window, lead->entry.box))) {
		survey->tally.bytes += summary.bytes;
		survey->tally.features += summary.features;
		return;
	}
	if (!is_here ||
	    !shelf_form(survey->shelf, (struct node_key){ survey->layer, lead->entry.id },
	                lead->level, &lead->entry.hash, &form)) {
		note_gap(survey, lead, features);
		return;
	}
	again.places = hidden_places(survey, &form);
	if (again.places) {
		note_gap(survey, &again, features);
		return;
	}
	survey->tally.bytes += summary.own_bytes;
	for_each_bit(place, form.starts) {
		struct lead child = { form.parts[part_index(form.starts, place)],
			              path_key(lead->key, lead->level, place),
			              NEVER,
			              lead->entry.id,
			              .place = (uint8_t)place,
			              .level = (uint8_t)(lead->level - 1) };

		if (!is_wanted(survey, &child))
			continue;
		if (child.level)
			descend(survey, &child, features / form.count);
		else if (summary.held & BIT(place))
			survey->tally.features++;
		else
			note_gap(survey, &child, 1);
	}
}

static struct kept_tally run(struct survey survey, const struct promise *promise)
{
	struct lead root = lead_of_root(&promise->root, promise->root_level);

	survey.layer = promise->layer;
	window_init(&survey.window, promise->area);
	if (root.entry.id && is_wanted(&survey, &root))
		descend(&survey, &root, (double)promise->layer_features);
	return survey.tally;
}

bool shelf_survey(struct shelf *shelf, struct disk_job *job)
{
	bool commits = false;

	vector_for_each(promise, &job->promises) {
		promise->tally = run((struct survey){ shelf }, promise);
		commits |= promise->commits_when_whole && !promise->tally.gaps;
	}
	return commits;
}

void shelf_list_gaps(struct shelf *shelf, struct disk_job *job)
{
	run((struct survey){ shelf, .listing = job, .from_key = job->key }, job->promises.at);
}
