/* A study as one SVG: a panel for each main measure, with bars or, for a sweep, lines. */
#include "scenarios/study.h"

enum {
	COLUMNS = 3,
	PANEL_WIDTH = 300,
	PANEL_HEIGHT = 230,
	LEGEND_HEIGHT = 34,
	MARGIN = 48,
	TOP = 28,
	WIDTH = PANEL_WIDTH - MARGIN - 18,
	HEIGHT = PANEL_HEIGHT - TOP - 46,
};

struct panel {
	enum metric metric;
	double unit;
};

/* Okabe and Ito's, which stay apart for the colour-blind. */
static const char *const colours[MAX_SCHEMES] = { "#999999", "#e69f00", "#56b4e9", "#0072b2",
	                                          "#cc79a7", "#009e73", "#000000", "#d55e00" };

struct canvas {
	FILE *out;
	const struct study *study;
	const struct panel *panel;
	double top_value;
};

static double y_of(const struct canvas *canvas, double value)
{
	return HEIGHT * (1 - MAX(value, 0) / canvas->panel->unit / canvas->top_value);
}

static double x_of(const struct sweep *sweep, unsigned point)
{
	double first = sweep->values[0], last = sweep->values[sweep->count - 1];

	return 10 + (WIDTH - 20) * (sweep->values[point] - first) / (last - first);
}

static struct summary summary_of(const struct canvas *canvas, unsigned point, unsigned scheme)
{
	return canvas->study->summaries[point][scheme][canvas->panel->metric];
}

/* From zero, in steps of 1, 2 or 5 times a power of ten. */
static void draw_scale(struct canvas *canvas)
{
	double most = 1e-3, step;
	unsigned steps;

	for (unsigned point = 0; point < canvas->study->sweep->count; point++) {
		for_each_bit(scheme, canvas->study->schemes) {
			struct summary summary = summary_of(canvas, point, scheme);

			most = fmax(most, (summary.mean + summary.spread) / canvas->panel->unit);
		}
	}
	step = pow(10, floor(log10(most / 5)));
	step *= most / step > 25 ? 10 : most / step > 10 ? 5 : most / step > 5 ? 2 : 1;
	steps = (unsigned)ceil(most / step);
	canvas->top_value = steps * step;
	for (unsigned i = 0; i <= steps; i++) {
		double y = y_of(canvas, i * step * canvas->panel->unit);

		fprintf(canvas->out,
		        "<path d='M0 %.1fh%d' stroke='#ddd'/><text x='-6' y='%.1f' "
		        "text-anchor='end'>%g</text>\n",
		        y, WIDTH, y + 4, i * step);
	}
}

static void draw_spread(const struct canvas *canvas, double x, struct summary summary,
                        const char *colour)
{
	if (summary.spread > 0)
		fprintf(canvas->out, "<path d='M%.1f %.1fV%.1f' stroke='%s'/>\n", x,
		        y_of(canvas, summary.mean - summary.spread),
		        y_of(canvas, summary.mean + summary.spread), colour);
}

static void draw_bars(const struct canvas *canvas)
{
	double pitch = (double)WIDTH / __builtin_popcount(canvas->study->schemes), x = pitch / 2;

	for_each_bit(scheme, canvas->study->schemes) {
		struct summary summary = summary_of(canvas, 0, scheme);

		fprintf(canvas->out,
		        "<path d='M%.1f %dV%.1f' stroke='%s' stroke-width='%.1f'/>"
		        "<text transform='translate(%.1f %d)rotate(-35)' "
		        "text-anchor='end'>%s</text>\n",
		        x, HEIGHT, y_of(canvas, summary.mean), colours[scheme], pitch * 0.7, x + 6,
		        HEIGHT + 11, canvas->study->scenario->schemes[scheme].name);
		draw_spread(canvas, x, summary, "#666");
		x += pitch;
	}
}

static void draw_lines(const struct canvas *canvas)
{
	const struct sweep *sweep = canvas->study->sweep;

	for_each_bit(scheme, canvas->study->schemes) {
		fprintf(canvas->out, "<polyline fill='none' stroke-width='2' stroke='%s' points='",
		        colours[scheme]);
		for (unsigned point = 0; point < sweep->count; point++)
			fprintf(canvas->out, "%.1f,%.1f ", x_of(sweep, point),
			        y_of(canvas, summary_of(canvas, point, scheme).mean));
		fputs("'/>\n", canvas->out);
		for (unsigned point = 0; point < sweep->count; point++)
			draw_spread(canvas, x_of(sweep, point), summary_of(canvas, point, scheme),
			            colours[scheme]);
	}
	for (unsigned point = 0; point < sweep->count; point++)
		fprintf(canvas->out, "<text x='%.1f' y='%d' text-anchor='middle'>%g</text>\n",
		        x_of(sweep, point), HEIGHT + 15, sweep->values[point]);
	fprintf(canvas->out, "<text x='%d' y='%d' text-anchor='middle'>%s</text>\n", WIDTH / 2,
	        HEIGHT + 31, sweep->axis);
}

void plot_svg(const struct study *study, FILE *out)
{
	int top = study->sweep->axis ? LEGEND_HEIGHT : 0, legend_x = MARGIN;

	fprintf(out,
	        "<svg xmlns='http://www.w3.org/2000/svg' width='%d' height='%d' "
	        "font-family='sans-serif' "
	        "font-size='11'>\n<rect width='100%%' height='100%%' fill='white'/>\n",
	        COLUMNS * PANEL_WIDTH, top + PANELS / COLUMNS * PANEL_HEIGHT);
	for_each_bit(scheme, top ? study->schemes : 0) {
		fprintf(out,
		        "<path d='M%d 18h18' stroke='%s' stroke-width='3'/><text x='%d' "
		        "y='22'>%s</text>\n",
		        legend_x, colours[scheme], legend_x + 23,
		        study->scenario->schemes[scheme].name);
		legend_x += 100;
	}
	for (int i = 0; i < PANELS; i++) {
		enum metric metric = study->scenario->plotted[i];
		const char *label = metric_names[metric].label;
		struct panel panel = { metric, metric == TRAFFIC_BYTES || metric == RADIO_BYTES
			                               ? 1000
			                               : 1 };
		struct canvas canvas = { out, study, &panel };

		fprintf(out,
		        "<g transform='translate(%d %d)'><text y='-10' "
		        "font-weight='bold'>%s%s</text>\n",
		        i % COLUMNS * PANEL_WIDTH + MARGIN, top + i / COLUMNS * PANEL_HEIGHT + TOP,
		        label, panel.unit > 1 ? " (thousands)" : "");
		draw_scale(&canvas);
		(study->sweep->axis ? draw_lines : draw_bars)(&canvas);
		fputs("</g>\n", out);
	}
	fputs("</svg>\n", out);
}
