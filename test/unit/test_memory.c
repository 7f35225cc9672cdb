/*
 * test_memory.c
 *		How much a store holds, and what it gives up first.
 */
#include "harness.h"
#include "store/index.h"

/* The shard of a default map. */
#define USUAL_SHARD (2 * MB)

static const uint64_t shard_sizes[] = {32 * KB, 256 * KB, USUAL_SHARD};

static uint32_t
capacity(uint64_t bytes, uint32_t len)
{
	Store store;
	uint32_t count;

	store_create_shard(&store, bytes, false);
	count = fill(&store, 0, len);
	store_destroy(&store);
	return count;
}

static void
put_range(const Store *store, uint32_t first, uint32_t count, uint32_t len)
{
	for (uint32_t number = first; number < first + count; number++)
		CHECK_EQUAL(put(store, number, len), STORE_OK);
}

static void
finish(Store *store)
{
	check_sound(store);
	store_destroy(store);
}

/* The mean over a mapful of writes to a full store, in hundredths of a byte. */
static uint64_t
overhead_per_item(uint32_t len)
{
	Store store;
	uint32_t count;
	uint64_t items = 0;
	uint64_t overhead;

	store_create(&store, (StoreGeometry){.bytes = 2 * USUAL_SHARD, .shards = 2, .secret = len});
	count = fill(&store, 0, len);
	put_range(&store, count, count, len);
	for (uint32_t number = 2 * count; number < 3 * count; number++)
	{
		CHECK_EQUAL(put(&store, number, len), STORE_OK);
		items += store_items(&store);
	}
	CHECK(items > 0);
	overhead = 100 * store.geometry.bytes * count / items - 100 * (KEY_BYTES + len);
	note("%u-byte values: %.1f bytes per item beyond key and value", len, (double) overhead / 100);
	finish(&store);
	return overhead;
}

static void
small_items_cost_at_most_40_bytes(void)
{
	CHECK_THAT(overhead_per_item(8), <=, 100 * 40);
	CHECK_THAT(overhead_per_item(64), <=, 100 * 40);
}

static void
large_items_cost_at_most_a_tenth(void)
{
	static const uint32_t lens[] = {2100, 4000, 4040, 4096};

	for (size_t i = 0; i < LENGTH_OF(lens); i++)
		CHECK_THAT(overhead_per_item(lens[i]), <=, 10 * (KEY_BYTES + lens[i]));
}

static void
largest_value_replaces_a_small_one(void)
{
	for (size_t i = 0; i < 2 * LENGTH_OF(shard_sizes); i++)
	{
		Store store;

		store_create_shard(&store, shard_sizes[i / 2], i % 2);
		for (uint32_t round = 0; round < 3; round++)
		{
			const uint32_t lens[] = {store.max_value, store.max_value - store.page_bytes,
									 store.max_value, 1};

			for (size_t step = 0; step < LENGTH_OF(lens); step++)
			{
				CHECK_EQUAL(put(&store, 0, lens[step]), STORE_OK);
				CHECK(holds(&store, 0, lens[step], 0));
			}
		}
		finish(&store);
	}
}

static void
largest_value_fits_among_holes(void)
{
	for (size_t i = 0; i < LENGTH_OF(shard_sizes); i++)
	{
		Store store;
		uint32_t count;

		store_create_shard(&store, shard_sizes[i], true);
		count = fill(&store, 0, 20);
		for (uint32_t number = 0; number < count; number += 2)
			drop(&store, number);
		CHECK_EQUAL(put(&store, count + 1, store.max_value), STORE_OK);
		CHECK(holds(&store, count + 1, store.max_value, 0));
		finish(&store);
	}
}

static void
check_change_of_size(uint32_t before, uint32_t after)
{
	uint32_t fresh = capacity(USUAL_SHARD, after);
	Store store;
	uint32_t first;
	uint32_t held = 0;

	store_create_shard(&store, USUAL_SHARD, true);
	first = fill(&store, 0, before) + 1;
	put_range(&store, first, 2 * fresh, after);
	for (uint32_t number = first; number < first + 2 * fresh; number++)
		held += holds(&store, number, after, 0);
	note("%u-byte values after %u-byte ones: %u of %u", after, before, held, fresh);
	CHECK_THAT(held * 100, >=, fresh * 90);
	finish(&store);
}

static void
memory_follows_a_change_of_size(void)
{
	check_change_of_size(100, 4096);
	check_change_of_size(4096, 100);
}

static void
count_holds_over_100_mapfuls(void)
{
	Store store;
	uint32_t count;

	store_create_shard(&store, 256 * KB, true);
	count = fill(&store, 0, 100);
	for (uint32_t number = count; number < 100 * count; number++)
	{
		CHECK_EQUAL(put(&store, number, 100), STORE_OK);
		CHECK_THAT(shard_items(&store, 0) * 100, >=, count * 97);
	}
	finish(&store);
}

static void
rewrites_evict_no_cold_key(void)
{
	uint32_t cold = capacity(MB, 100) / 3;
	uint64_t seed = 1;
	Store store;

	store_create_shard(&store, MB, true);
	put_range(&store, 100, cold, 100);
	for (uint32_t i = 0; i < 1000000; i++)
		CHECK_EQUAL(put(&store, random_below(&seed, 100), random_below(&seed, i % 16 ? 200 : 6000)),
					STORE_OK);
	CHECK_EQUAL(store_evictions(&store), 0);
	for (uint32_t number = 100; number < 100 + cold; number++)
		CHECK(holds(&store, number, 100, 0));
	finish(&store);
}

static uint32_t
ref_of(const Store *store, uint32_t number)
{
	NumberedKey space;
	Record record;

	CHECK(index_find(store, shard_at(store, 0), key_for(store, number, &space), &record));
	return record.ref;
}

/* Gives each item a value of 32 to 96 bytes, and returns how many that moved. */
static uint32_t
vary_sizes(const Store *store, uint32_t count, uint64_t *seed)
{
	uint32_t moved = 0;

	for (uint32_t number = 0; number < count; number++)
	{
		uint32_t ref = ref_of(store, number);
		uint32_t len = 32 + random_below(seed, 65);

		CHECK_EQUAL(put(store, number, len), STORE_OK);
		CHECK(holds(store, number, len, 0));
		moved += ref_of(store, number) != ref;
	}
	return moved;
}

/* The room that they keep to grow in is given up when other items need it. */
static void
items_of_varying_size_stop_moving(void)
{
	for (int variant = 0; variant < 4; variant++)
	{
		uint32_t count = capacity(MB, 64) / 4;
		uint32_t fresh;
		uint64_t seed = 1;
		Store store;

		store_create_shard(&store, MB, variant % 2);
		store.sliding = variant / 2;
		fresh = fill(&store, 0, 64);
		shard_clear(&store, 0, &(uint32_t){0}, &(uint64_t){0});

		put_range(&store, 0, count, 64);
		for (int round = 0; round < 20; round++)
			vary_sizes(&store, count, &seed);
		CHECK_THAT(vary_sizes(&store, count, &seed) * 100, <=, count);
		check_sound(&store);

		fill(&store, count, 64);
		CHECK_THAT(store_items(&store) * 100, >=, fresh * 97);
		finish(&store);
	}
}

/* Expired items come first, last, in turn with the live ones, or at random. */
static bool
is_expired_one(uint32_t order, uint32_t number, uint32_t count)
{
	uint64_t seed = number;

	if (order < 2)
		return (number < count / 2) == (order == 0);
	return order == 2 ? number % 2 : random_below(&seed, 2);
}

static void
check_expired_go_first(uint32_t order, uint32_t len, bool evict)
{
	uint32_t count = capacity(USUAL_SHARD, len);
	Store store;

	store_create_shard(&store, USUAL_SHARD, evict);
	for (uint32_t number = 0; number < count; number++)
		CHECK_EQUAL(put_at(&store, number, len, NOW - 100,
						   is_expired_one(order, number, count) ? 1 + number % 100 : A_DAY),
					STORE_OK);
	put_range(&store, count, count / 4, len);
	for (uint32_t number = 0; number < count; number++)
		CHECK(is_expired_one(order, number, count) || holds(&store, number, len, 0));
	finish(&store);
}

static void
expired_items_go_before_live_ones(void)
{
	static const uint32_t lens[] = {100, 1500, 5000};

	for (uint32_t order = 0; order < 4; order++)
	{
		for (size_t i = 0; i < 2 * LENGTH_OF(lens); i++)
			check_expired_go_first(order, lens[i / 2], i % 2);
	}
}

static void
value_over_the_limit_changes_nothing(void)
{
	Store store;
	char *before = allocate(256 * KB);

	store_create_shard(&store, 256 * KB, true);
	fill(&store, 0, 100);
	memcpy(before, store.memory, 256 * KB);
	CHECK_EQUAL(put(&store, 1000, store.max_value + 1), STORE_TOO_LARGE);
	CHECK(memcmp(before, store.memory, 256 * KB) == 0);
	CHECK(holds(&store, 1000, 100, 0));
	free(before);
	finish(&store);
}

static void
full_store_keeps_what_was_just_written(void)
{
	uint64_t seed = 1;
	Store store;

	store_create_shard(&store, 256 * KB, true);
	for (uint32_t number = 0; number < 100000; number++)
	{
		uint32_t len = random_below(&seed, number % 64 ? 200 : 10000);

		CHECK_EQUAL(put(&store, number, len), STORE_OK);
		CHECK(holds(&store, number, len, READ_USE));
	}
	finish(&store);
}

static void
used_items_outlast_a_flood(void)
{
	uint32_t count = capacity(MB, 100);
	uint32_t hot = count / 2;
	uint32_t held = 0;
	Store store;

	store_create_shard(&store, MB, true);
	put_range(&store, 0, hot, 100);
	for (uint32_t number = 0; number < hot; number++)
		CHECK(holds(&store, number, 100, READ_USE));
	put_range(&store, hot, 5 * count, 100);
	for (uint32_t number = 0; number < hot; number++)
		held += holds(&store, number, 100, 0);

	/* One write moves only so many pages of used items before it evicts one. */
	CHECK_THAT(held * 100, >=, hot * 98);
	finish(&store);
}

/* Without eviction: refills after each round of scattered deletes. */
static void
check_holes_are_reused(uint64_t bytes, uint32_t len)
{
	uint32_t fresh = capacity(bytes, len);
	uint32_t *numbers = allocate(2 * fresh * sizeof(uint32_t));
	uint32_t least = fresh;
	uint32_t count = 0;
	uint32_t next = 0;
	uint64_t seed = len;
	Store store;

	store_create_shard(&store, bytes, false);
	for (uint32_t round = 0; round < 24; round++)
	{
		while (put(&store, next, len) == STORE_OK)
			numbers[count++] = next++;
		least = LESSER(least, count);
		for (uint32_t left = 1 + count / (4 << round % 6); left > 0; left--)
		{
			uint32_t victim = random_below(&seed, count);

			CHECK_EQUAL(drop(&store, numbers[victim]), STORE_OK);
			numbers[victim] = numbers[--count];
		}
	}
	CHECK_THAT(least * 100, >=, fresh * 97);
	free(numbers);
	finish(&store);
}

static void
holes_are_reused_without_eviction(void)
{
	static const uint32_t lens[] = {8, 100, 300, 440, 1000, 2100, 3000, 3900, 4030, 7000};

	for (size_t i = 0; i < LENGTH_OF(lens); i++)
	{
		check_holes_are_reused(MB, lens[i]);
		check_holes_are_reused(64 * KB, lens[i]);
	}
}

static void
full_store_takes_values_that_are_no_longer(void)
{
	static const uint32_t lens[] = {100, 440, 1000, 3000, 4030, 4100, 7000};

	for (size_t i = 0; i < LENGTH_OF(lens) * LENGTH_OF(shard_sizes); i++)
	{
		uint32_t len = lens[i % LENGTH_OF(lens)];
		Store store;
		uint32_t count;

		store_create_shard(&store, shard_sizes[i / LENGTH_OF(lens)], false);
		count = fill(&store, 0, len);
		for (uint32_t less = 0; less < len; less = 2 * less + 8)
			put_range(&store, 0, count, len - less);
		finish(&store);
	}
}

/* Tiny records between ones that nearly fill a page are the worst case for compaction. */
static uint32_t
awkward_len(const Store *store, uint64_t *seed)
{
	return random_below(seed, 16) + (random_below(seed, 2) ? store->page_bytes - 80 : 0);
}

static uint32_t
len_of_up_to_four_pages(const Store *store, uint64_t *seed)
{
	return random_below(seed, 4 * store->page_bytes);
}

static void
check_refusals_under_churn(uint64_t bytes, uint32_t (*next_len)(const Store *, uint64_t *))
{
	uint64_t seed = bytes;
	uint32_t refusals = 0;
	uint32_t *lens;
	Store store;

	store_create_shard(&store, bytes, false);
	lens = allocate(3 * store.data_pages * sizeof(uint32_t));
	for (uint32_t i = 0; i < 20000; i++)
	{
		uint32_t number = random_below(&seed, 3 * store.data_pages);
		uint32_t len = 1 + next_len(&store, &seed);

		if (i % 10 == 0)
		{
			drop(&store, number);
			lens[number] = 0;
		}
		else if (put(&store, number, len) == STORE_OK)
			lens[number] = len;
		else
		{
			CHECK_THAT(len, >, lens[number]);
			CHECK_THAT(shard_used_bytes(&store, 0) + len + (RESERVE_PAGES + 2) * store.page_bytes,
					   >=, store.data_pages * store.page_bytes * 92 / 100);
			refusals++;
		}
	}
	CHECK_THAT(refusals, >, 1000);
	free(lens);
	finish(&store);
}

static void
only_a_full_store_refuses_and_only_growth(void)
{
	for (uint64_t bytes = 32 * KB; bytes < 160 * KB; bytes += 12 * KB)
	{
		check_refusals_under_churn(bytes, awkward_len);
		check_refusals_under_churn(bytes, len_of_up_to_four_pages);
	}
}

const Test memory_tests[] = {
	TEST(small_items_cost_at_most_40_bytes),
	TEST(large_items_cost_at_most_a_tenth),
	TEST(largest_value_replaces_a_small_one),
	TEST(largest_value_fits_among_holes),
	TEST(memory_follows_a_change_of_size),
	TEST(count_holds_over_100_mapfuls),
	TEST(rewrites_evict_no_cold_key),
	TEST(items_of_varying_size_stop_moving),
	TEST(expired_items_go_before_live_ones),
	TEST(value_over_the_limit_changes_nothing),
	TEST(full_store_keeps_what_was_just_written),
	TEST(used_items_outlast_a_flood),
	TEST(holes_are_reused_without_eviction),
	TEST(full_store_takes_values_that_are_no_longer),
	TEST(only_a_full_store_refuses_and_only_growth),
	{0},
};
