/*
 * test_sliding.c
 *		A full sliding store evicts its idlest items.
 *
 * The clock stands still in most of these, so the order of the calls alone must decide.
 */
#include "harness.h"

typedef struct Case
{
	uint64_t bytes;
	uint32_t len;
} Case;

/* Records that share a page, that span two, and that have a chain. */
static const Case cases[] = {{32 * KB, 20},  {256 * KB, 64}, {2 * MB, 64},
							 {2 * MB, 1500}, {2 * MB, 9000}, {8 * MB, 300000}};

static uint32_t
create_full(Store *store, Case test, bool sliding)
{
	uint32_t count;

	store_create_shard(store, test.bytes, false);
	store->sliding = sliding;
	count = fill(store, 0, test.len);
	store->evict = store->sliding = true;
	return count;
}

static StoreStatus
touch_at(const Store *store, uint32_t number, Ticks now)
{
	NumberedKey space;

	return shard_touch(store, key_for(store, number, &space), now);
}

static void
touch_every(const Store *store, uint32_t first, uint32_t end, uint32_t step)
{
	for (uint32_t number = first; number < end; number += step)
		CHECK_EQUAL(touch_at(store, number, NOW), STORE_OK);
}

static void
put_every(const Store *store, uint32_t first, uint32_t end, uint32_t step, uint32_t len)
{
	for (uint32_t number = first; number < end; number += step)
		CHECK_EQUAL(put(store, number, len), STORE_OK);
}

static uint32_t
percent_held(const Store *store, uint32_t first, uint32_t end, uint32_t step, uint32_t len)
{
	uint32_t held = 0;
	uint32_t count = 0;

	for (uint32_t number = first; number < end; number += step, count++)
		held += holds(store, number, len, 0);
	return count > 0 ? held * 100 / count : 0;
}

/* Adds a third as many new items, all of which must stay, in a store that must stay full. */
static void
add_a_third(const Store *store, uint32_t count, uint32_t len)
{
	put_every(store, count, count + count / 3, 1, len);
	CHECK_EQUAL(percent_held(store, count, count + count / 3, 1, len), 100);
	CHECK_THAT(store_items(store) * 100, >=, count * 96);
	check_sound(store);
}

static void
new_items_outlast_those_that_were_read_before(void)
{
	for (size_t i = 0; i < LENGTH_OF(cases); i++)
	{
		Store store;
		uint32_t count = create_full(&store, cases[i], true);

		touch_every(&store, 0, count, 1);
		add_a_third(&store, count, cases[i].len);
		CHECK_THAT(percent_held(&store, count * 6 / 10, count, 1, cases[i].len), >=, 99);
		store_destroy(&store);
	}
}

/* The idle and the busy share every page.  A write is a use, as a read is. */
static void
one_late_use_outweighs_many_early_ones(void)
{
	for (size_t i = 0; i < 2 * LENGTH_OF(cases); i++)
	{
		uint32_t len = cases[i / 2].len;
		Store store;
		uint32_t count = create_full(&store, cases[i / 2], true);

		for (int round = 0; round < 4; round++)
			touch_every(&store, 0, count, 2);
		if (i % 2)
			touch_every(&store, 1, count, 2);
		else
			put_every(&store, 1, count, 2, len);
		add_a_third(&store, count, len);
		CHECK_THAT(percent_held(&store, 1, count, 2, len), >=, 98);
		store_destroy(&store);
	}
}

static void
first_written_stay_if_last_read(void)
{
	for (size_t i = 0; i < LENGTH_OF(cases); i++)
	{
		Store store;
		uint32_t count = create_full(&store, cases[i], true);

		touch_every(&store, 0, count / 2, 1);
		add_a_third(&store, count, cases[i].len);
		CHECK_THAT(percent_held(&store, 0, count / 2, 1, cases[i].len), >=, 98);
		store_destroy(&store);
	}
}

/* Neither the shortest lifetime nor the nearest deadline decides. */
static void
idle_items_go_whatever_their_lifetime(void)
{
	Store store;
	uint32_t count = create_full(&store, (Case){MB, 64}, true);

	for (uint32_t number = 0; number < count; number++)
		CHECK_EQUAL(put_at(&store, number, 64, NOW - (number % 2 ? 5 : 6),
						   number % 2 ? 100 : TICKS_FOREVER),
					STORE_OK);
	add_a_third(&store, count, 64);
	CHECK_THAT(percent_held(&store, 1, count, 2, 64), >=, 98);
	store_destroy(&store);
}

/* Each first touch needs room, and the item that it is for is the idlest of all. */
static void
items_from_before_sliding_are_kept_by_a_touch(void)
{
	Store store;
	uint32_t count = create_full(&store, (Case){64 * KB, 64}, false);
	uint32_t touched = 0;

	for (uint32_t number = 0; number < count; number++)
	{
		if (!holds(&store, number, 64, 0))
			continue;
		CHECK_EQUAL(touch_at(&store, number, NOW + 1), STORE_OK);
		touched++;
	}
	CHECK_THAT(store_evictions(&store), >, 0);
	CHECK_THAT(touched * 100, >=, count * 80);
	check_sound(&store);
	store_destroy(&store);
}

/* Exact LRU is an array of the times of last use: an item is held if few others came after it. */
static void
evictions_are_close_to_exact_lru(void)
{
	Store store;
	uint32_t count = create_full(&store, (Case){256 * KB, 64}, true);
	uint32_t keys = 3 * count;
	uint32_t *last_use = allocate(keys * sizeof(uint32_t));
	uint32_t recent = 0;
	uint32_t lost = 0;
	uint64_t seed = 1;

	for (uint32_t step = 1; step <= 50 * count; step++)
	{
		uint32_t number = random_below(&seed, 1 + random_below(&seed, keys));

		if (touch_at(&store, number, NOW) == STORE_ABSENT)
			CHECK_EQUAL(put(&store, number, 64), STORE_OK);
		last_use[number] = step;
	}
	for (uint32_t number = 0; number < keys; number++)
	{
		uint32_t later = 0;

		for (uint32_t other = 0; other < keys; other++)
			later += last_use[other] > last_use[number];
		if (later < count * 3 / 4)
		{
			recent++;
			lost += !holds(&store, number, 64, 0);
		}
	}
	CHECK_EQUAL(recent, count * 3 / 4);
	CHECK_THAT(lost * 100, <=, recent);
	free(last_use);
	store_destroy(&store);
}

/* As when a sliding map is loaded into a smaller size, with its items in no order of age. */
static void
restoring_too_much_keeps_the_most_recent(void)
{
	const uint32_t count = 20011;
	Store store;

	store_create_shard(&store, MB, EVICT_ANY);
	store.sliding = true;
	for (uint32_t i = 0; i < count; i++)
	{
		uint32_t age = i * 7919 % count;
		ItemInfo info = {.version = 1, .value_len = 64, .updated_at = NOW / TICKS_PER_SECOND - age};
		NumberedKey space;

		info.accessed_at = info.updated_at;
		CHECK_EQUAL(shard_restore(&store, key_for(&store, age, &space), NOW, noise(age), &info),
					STORE_OK);
	}
	CHECK_THAT(store_items(&store), >, 7000);
	for (uint32_t age = 0; age < store_items(&store) * 4 / 5; age++)
		CHECK(holds(&store, age, 64, 0));
	check_sound(&store);
	store_destroy(&store);
}

const Test sliding_tests[] = {
	TEST(new_items_outlast_those_that_were_read_before),
	TEST(one_late_use_outweighs_many_early_ones),
	TEST(first_written_stay_if_last_read),
	TEST(idle_items_go_whatever_their_lifetime),
	TEST(items_from_before_sliding_are_kept_by_a_touch),
	TEST(evictions_are_close_to_exact_lru),
	TEST(restoring_too_much_keeps_the_most_recent),
	{0},
};
