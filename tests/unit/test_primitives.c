/* The small parts, each against something that shares no code with it. */
#include <sodium.h>
#include <stdio.h>

#include "base/text.h"
#include "geo/orient.h"
#include "geo/sphere.h"
#include "http/html.h"
#include "siphash.h"
#include "support.h"
#include "tree/head.h"
#include "tree/ranking.h"

static void siphash_equals_libsodiums_at_every_length(void **state)
{
	uint8_t key[16], message[208], expected[8];

	randombytes_buf_deterministic(message, sizeof(message),
	                              (uint8_t[randombytes_SEEDBYTES]){ 1 });
	for (uint32_t size = 0; size <= 200; size++) {
		struct siphash hash;

		memcpy(key, message + size / 2, sizeof(key));
		crypto_shorthash(expected, message, size, key);
		siphash_start(&hash, le64_load(key), le64_load(key + 8));
		for (size_t word = 0; word < size / 8; word++)
			siphash_word(&hash, le64_load(message + 8 * word));
		assert_int_equal(siphash_finish(&hash, le64_load(message + (size & ~7U)), size),
		                 le64_load(expected));
	}
}

static void numbers_read_as_strtod_reads_them_and_are_written_whole(void **state)
{
	struct buffer written = { 0 };
	uint64_t seed = 1;

	for (unsigned trial = 0; trial < 50000; trial++) {
		char text[64];
		double value;

		snprintf(text, sizeof(text), "%.*f", (int)draw(&seed, 20),
		         draw_between(&seed, -360, 360));
		assert_true(parse_number(bytes_of(text), &value) && value == strtod(text, NULL));
		buffer_clear(&written);
		put_number(&written, value);
		put_u8(&written, 0);
		assert_true(strtod((const char *)written.data, NULL) == value);
	}
	buffer_free(&written);
}

static void a_table_agrees_with_an_array(void **state)
{
	static char present[500];
	struct table table = { 0 };
	uint64_t seed = 1;

	for (unsigned step = 0; step < 100000; step++) {
		uint64_t key = draw(&seed, sizeof(present));

		assert_ptr_equal(table_get(&table, key), present[key] ? &present[key] : NULL);
		present[key] = (char)draw(&seed, 2);
		if (present[key])
			assert_true(table_put(&table, key, &present[key]));
		else
			table_remove(&table, key);
	}
	table_free(&table);
}

/* Points on the diagonal give a line whose sides are known without any arithmetic. */
static void orientation_is_right_one_ulp_from_a_line(void **state)
{
	uint64_t seed = 1;

	for (unsigned trial = 0; trial < 20000; trial++) {
		double low = draw_between(&seed, -80, -1), high = draw_between(&seed, 1, 80);
		double on = draw_between(&seed, -1, 1);
		struct point a = { low, low }, b = { high, high };

		assert_int_equal(orientation(a, b, (struct point){ on, on }), 0);
		assert_int_equal(orientation(a, b, (struct point){ on, nextafter(on, 9) }), 1);
		assert_int_equal(orientation(a, b, (struct point){ on, nextafter(on, -9) }), -1);
	}
}

static void the_bounds_of_a_box_hold_for_every_point_in_it(void **state)
{
	uint64_t seed = 1;

	for (unsigned trial = 0; trial < 20000; trial++) {
		struct point corners[3];
		struct vantage from;
		struct rect rect;
		for (size_t i = 0; i < 3; i++) {
			corners[i].lon = draw_between(&seed, -180, 180);
			corners[i].lat = fmax(-90, fmin(90, draw_between(&seed, -99, 99)));
		}
		for (size_t i = 0; trial % 2 && i < 2; i++) {
			corners[i].lon = corners[2].lon + corners[i].lon / (double)(trial * trial);
			corners[i].lat = corners[2].lat *
			                 (1 - fabs(corners[i].lat) / 90 / (double)(trial * trial));
		}
		from = vantage_at(corners[2]);
		rect = rect_between(corners[0], corners[1]);
		assert_true(distance_floor_m(&from, rect) <=
		            distance_to_rect_m(&from, rect) + 1e-4);
		for (unsigned sample = 0; sample < 8; sample++) {
			struct point in = { draw_between(&seed, rect.west, rect.east), rect.north };
			double metres;

			if (sample % 2)
				in = (struct point){ rect.west,
					             draw_between(&seed, rect.south, rect.north) };
			metres = distance_to_point_m(&from, in);
			assert_true(distance_to_rect_m(&from, rect) <= metres + 1e-4);
			assert_true(distance_across_rect_m(&from, rect) >= metres - 1e-4);
		}
	}
}

/* Small boxes near the place, or any, with some that are empty or past the antimeridian. */
static struct item *draw_node(uint64_t *seed, struct point near)
{
	double scale = pow(10, draw_between(seed, -6, 2.5));
	size_t count = 1 + (size_t)draw(seed, NODE_MAX_ENTRIES);
	struct entry entries[NODE_MAX_ENTRIES];
	struct buffer body = { 0 };
	struct item *node;

	for (size_t i = 0; i < count; i++) {
		struct point corners[2];

		for (size_t at = 0; at < 2; at++)
			corners[at] = (struct point){
				fmax(-360, fmin(360, near.lon + draw_between(seed, -scale, scale))),
				fmax(-90, fmin(90, near.lat + draw_between(seed, -scale, scale)))
			};
		entries[i] = (struct entry){ draw(seed, 20)
			                             ? box_around(rect_between(
							       corners[0], corners[draw(seed, 2)]))
			                             : BOX_EMPTY,
			                     1 };
	}
	node_encode(&body, 1, entries, count);
	node = item_new(2, 1, buffer_bytes(&body));
	buffer_free(&body);
	return node;
}

static void vectors_agree_with_one_box_at_a_time(void **state)
{
	uint64_t seed = 1;

	for (unsigned trial = 0; trial < 5000; trial++) {
		struct point near = { draw_between(&seed, -180, 180),
			              draw_between(&seed, -90, 90) };
		struct item *node = draw_node(&seed, near);
		struct query query = { .has_window = true,
			               .window = { near.lon, near.lat,
			                           draw_between(&seed, -180, 180), 90 } };
		struct vantage from = vantage_at(near);
		struct ranking ranking, plain;
		uint32_t ranked = 0, parts;
		struct sieve sieve;

		sieve_init(&sieve, &query);
		parts = sieve_parts(&sieve, node);
		rank_parts(&ranking, node, &from);
		rank_parts_plainly(&plain, node, &from);
		assert_memory_equal(&ranking, &plain, sizeof(plain));
		for (unsigned i = 0; i < node->count; i++) {
			struct box box = node->content[rank_index(ranking.ranks[i])].box;
			double metres = rank_metres(ranking.ranks[i]);

			ranked |= BIT(rank_index(ranking.ranks[i]));
			assert_int_equal(parts >> i & 1,
			                 !sieve_excludes(&sieve, node->content[i].box));
			assert_true(!i || rank_metres(ranking.ranks[i - 1]) <= metres);
			assert_true(box_is_empty(box) ||
			            metres <= distance_to_rect_m(&from, box_to_rect(box)) + 1e-4);
		}
		assert_int_equal(ranked, places_of(0, node->count));
		item_release(node);
	}
}

static void no_changed_byte_of_a_head_passes(void **state)
{
	struct head head = { .name = "wells", .version = 3, .root.box = BOX_EMPTY }, opened;
	struct buffer signed_head = { 0 };

	head_sign(&signed_head, &head, &(struct signing_key){ { 9 } });
	assert_true(head_open(&opened, buffer_bytes(&signed_head)) && opened.version == 3);
	for (size_t at = 0; at < signed_head.size; at++) {
		assert_false(head_open(&opened, BYTES(signed_head.data, at)));
		signed_head.data[at] ^= 1;
		assert_false(head_open(&opened, buffer_bytes(&signed_head)));
		signed_head.data[at] ^= 1;
	}
	buffer_free(&signed_head);
}

static void text_stays_text_in_html(void **state)
{
	struct buffer out = { 0 };

	html_element(&out, "p", LITERAL("<b a='1'>&\"\0\xffé"));
	html_link(&out, LITERAL("http://h"), LITERAL("/\"><"), LITERAL("<"));
	html_link(&out, LITERAL("javascript:x()"), LITERAL(""), LITERAL("plain"));
	put_u8(&out, 0);
	assert_string_equal((const char *)out.data,
	                    "<p>&#60;b a=&#39;1&#39;&#62;&#38;&#34;\uFFFD\uFFFDé</p>"
	                    "<a href=\"http://h/&#34;&#62;&#60;\">&#60;</a>plain");
	buffer_free(&out);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(siphash_equals_libsodiums_at_every_length),
		cmocka_unit_test(numbers_read_as_strtod_reads_them_and_are_written_whole),
		cmocka_unit_test(a_table_agrees_with_an_array),
		cmocka_unit_test(orientation_is_right_one_ulp_from_a_line),
		cmocka_unit_test(the_bounds_of_a_box_hold_for_every_point_in_it),
		cmocka_unit_test(vectors_agree_with_one_box_at_a_time),
		cmocka_unit_test(text_stays_text_in_html),
		cmocka_unit_test(no_changed_byte_of_a_head_passes),
	};

	return cmocka_run_group_tests(tests, start_sodium, NULL);
}
