#include "sim/trial.h"

void trace_world(struct trial *trial)
{
	const struct dataset *dataset = trial->dataset;
	struct world *world = &trial->world;

	fprintf(trial->trace, "{\"clients\":%u,\"cache_bytes\":%zu,\"in_range\":[",
	        trial->model->clients, trial->cache_bytes);
	for (unsigned one = 0, pairs = 0; one < world->count; one++)
		for (unsigned other = one + 1; other < world->count; other++)
			if (radio_reaches(&world->stations[one].radio,
			                  &world->stations[other].radio))
				fprintf(trial->trace, "%s[%u,%u]", pairs++ ? "," : "", one, other);
	fputs("],\"objects\":[", trial->trace);
	for (size_t i = 0; i < dataset->points.count; i++)
		fprintf(trial->trace, "%s[%.17g,%.17g,%zu]", i ? "," : "",
		        dataset->points.at[i].lon, dataset->points.at[i].lat,
		        dataset->bodies.at[i].size);
	fputs("]}\n", trial->trace);
}

void trace_query(const struct client *client)
{
	const struct query *query = &client->query;
	FILE *out = client->trial->trace;

	fprintf(out, "{\"client\":%td,\"query\":\"", client - client->trial->clients);
	if (query->has_near)
		fprintf(out, "near=%.17g,%.17g", query->near.lon, query->near.lat);
	else
		fprintf(out, "bbox=%.17g,%.17g,%.17g,%.17g", query->window.west,
		        query->window.south, query->window.east, query->window.north);
	fprintf(out, "&limit=%u\"}\n", query->limit);
}
