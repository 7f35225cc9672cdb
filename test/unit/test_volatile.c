/*
 * test_volatile.c
 *		Eviction of only those items that have a lifetime.
 */
#include "harness.h"

static StoreStatus
put_lasting(const Store *store, uint32_t number, uint32_t len)
{
	return put_at(store, number, len, NOW, TICKS_FOREVER);
}

/* Fills a shard in which one item in "period" has a lifetime, and then floods it with such. */
static void
check_flood(uint32_t period, uint32_t len, bool sliding)
{
	uint32_t count = 0;
	Store store;

	store_create_shard(&store, 2 * MB, EVICT_NONE);
	store.sliding = sliding;
	while ((count % period == 0 ? put : put_lasting)(&store, count, len) == STORE_OK)
		count++;

	store.evict = EVICT_VOLATILE;
	for (uint32_t number = count; number < count + count / 4; number++)
	{
		CHECK_EQUAL(put(&store, number, len), STORE_OK);
		CHECK(holds(&store, number, len, 0));
		CHECK_THAT(store_items(&store), >=, count * 95 / 100);
	}
	for (uint32_t number = 0; number < count; number++)
		CHECK(number % period == 0 || holds(&store, number, len, 0));
	check_sound(&store);
	store_destroy(&store);
}

static void
flood_takes_no_lasting_item_and_few_others(void)
{
	static const uint32_t lengths[] = {60, 1000, 9000};

	for (size_t i = 0; i < LENGTH_OF(lengths); i++)
	{
		check_flood(2, lengths[i], i == 0);
		check_flood(12, lengths[i], i != 0);
	}
}

static void
lasting_items_take_all_the_room_in_the_end(void)
{
	uint32_t count = 0;
	uint32_t without_eviction;
	uint32_t first;
	Store store;

	store_create_shard(&store, MB, EVICT_NONE);
	without_eviction = fill(&store, 0, 200);
	first = without_eviction;
	store.evict = EVICT_VOLATILE;
	while (put_lasting(&store, first + count, 200) == STORE_OK)
		count++;
	CHECK_EQUAL(store_items(&store), count);
	CHECK_THAT(count, >=, without_eviction * 99 / 100);
	CHECK_EQUAL(put(&store, 0, 9000), STORE_FULL);
	store_destroy(&store);
}

static void
failed_overwrite_keeps_the_old_item(void)
{
	Store store;

	store_create_shard(&store, MB, EVICT_VOLATILE);
	CHECK_EQUAL(put(&store, 0, 200), STORE_OK);
	for (uint32_t number = 1; number < 3000; number++)
		CHECK_EQUAL(put_lasting(&store, number, 200), STORE_OK);
	CHECK_EQUAL(put(&store, 0, store.max_value), STORE_FULL);
	CHECK(holds(&store, 0, 200, 0));
	store_destroy(&store);
}

static void
items_in_use_outlast_a_flood(void)
{
	Store store;

	store_create_shard(&store, MB, EVICT_VOLATILE);
	for (uint32_t number = 0; number < 30000; number++)
	{
		CHECK_EQUAL(put(&store, number, 200), STORE_OK);
		CHECK(holds(&store, number % 500, 200, READ_USE));
	}
	CHECK_THAT(store_evictions(&store), >, 20000);
	store_destroy(&store);
}

const Test volatile_tests[] = {
	TEST(flood_takes_no_lasting_item_and_few_others),
	TEST(lasting_items_take_all_the_room_in_the_end),
	TEST(failed_overwrite_keeps_the_old_item),
	TEST(items_in_use_outlast_a_flood),
	{0},
};
