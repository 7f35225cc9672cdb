/*
 * test_save.c
 *		Walking a shard, and restoring items.  The model also does both, with every kind of item.
 */
#include "harness.h"

#define ITEMS 5000

static const ItemInfo saved = {.version = 1000,
							   .lifetime = A_DAY,
							   .deadline = NOW + 7,
							   .access_count = (uint64_t) 1 << 40,
							   .updated_at = NOW / TICKS_PER_SECOND - 90,
							   .accessed_at = NOW / TICKS_PER_SECOND - 30,
							   .value_len = 100};

static void
count_visit(void *arg, WalkedItem *item)
{
	((uint8_t *) arg)[key_number(&(StoreKey){.data = item->key, .len = item->key_len})]++;
}

/* How often a walk of the frozen shard meets each key. */
static const uint8_t *
walk(const Store *store)
{
	static uint8_t visits[ITEMS];

	memset(visits, 0, sizeof(visits));
	shard_freeze(store, 0, true);
	for (uint32_t from = 0; from != WALK_END;)
		from = shard_walk(store, 0, from, NOW, count_visit, visits);
	shard_freeze(store, 0, false);
	return visits;
}

static void
walk_meets_only_what_may_be_saved(void)
{
	const uint8_t *visits;
	NumberedKey space;
	uint32_t met = 0;
	Store store;

	store_create_shard(&store, 2 * MB, false);
	store.keep_provisional = true;
	CHECK_EQUAL(walk(&store)[0], 0);
	for (uint32_t number = 0; number < ITEMS; number++)
		CHECK_EQUAL(put(&store, number, number % 100 ? number % 200 : 9000), STORE_OK);

	CHECK_EQUAL(drop(&store, 0), STORE_OK);
	CHECK_EQUAL(put_at(&store, 1, 10, NOW - 2, 1), STORE_OK);
	CHECK_EQUAL(shard_write(&store, key_for(&store, 2, &space), NOW,
							&(StoreWrite){.value = "", .provisional = true}),
				STORE_OK);
	visits = walk(&store);
	for (uint32_t number = 0; number < ITEMS; number++)
		CHECK_EQUAL(visits[number], number > 2);

	fence_mark_key(&store, key_for(&store, 3, &space), true);
	visits = walk(&store);
	CHECK_EQUAL(visits[3], 0);
	for (uint32_t number = 0; number < ITEMS; number++)
		met += visits[number];
	CHECK_THAT(met, >, ITEMS * 98 / 100);

	fence_mark_shard(&store, 0, true);
	CHECK(memchr(walk(&store), 1, ITEMS) == NULL);
	store_destroy(&store);
}

static StoreStatus
restore(const Store *store, uint32_t number, ItemInfo info)
{
	NumberedKey space;

	return shard_restore(store, key_for(store, number, &space), NOW, noise(number), &info);
}

static ItemInfo
info_of(const Store *store, uint32_t number)
{
	NumberedKey space;
	ItemInfo info;

	CHECK_EQUAL(
		shard_read(store, key_for(store, number, &space), NOW, READ_NO_VALUE, NULL, 0, &info),
		STORE_OK);
	return info;
}

static void
restored_item_is_as_it_was(void)
{
	ItemInfo older = saved;
	ItemInfo found;
	Store store;

	store_create_shard(&store, MB, false);
	CHECK_EQUAL(restore(&store, 0, saved), STORE_OK);
	CHECK(holds(&store, 0, saved.value_len, 0));
	found = info_of(&store, 0);
	CHECK(found.version == saved.version && found.lifetime == saved.lifetime &&
		  found.deadline == saved.deadline && found.access_count == saved.access_count &&
		  found.updated_at == saved.updated_at && found.accessed_at == saved.accessed_at);
	CHECK_EQUAL(shard_counters(&store, 0).writes, 0);

	older.version = 5;
	CHECK_EQUAL(restore(&store, 1, older), STORE_OK);
	CHECK_EQUAL(put(&store, 2, 1), STORE_OK);
	CHECK_EQUAL(info_of(&store, 2).version, saved.version + 1);

	CHECK_EQUAL(restore(&store, 2, saved), STORE_REFUSED);
	CHECK(holds(&store, 2, 1, 0));
	check_sound(&store);
	store_destroy(&store);
}

static void
restore_stores_nothing_that_it_should_not(void)
{
	static const ItemInfo impossible[] = {
		{.version = 0},
		{.version = (uint64_t) 1 << 53},
		{.version = 1, .lifetime = A_DAY},
		{.version = 1, .deadline = NOW + 1},
		{.version = 1, .lifetime = (Ticks) 1 << 39, .deadline = NOW + 1},
		{.version = 1, .lifetime = A_DAY, .deadline = (Ticks) 1 << 40},
	};
	Store store;
	uint32_t count;

	store_create_shard(&store, 64 * KB, false);
	for (size_t i = 0; i < LENGTH_OF(impossible); i++)
		CHECK_EQUAL(restore(&store, 0, impossible[i]), STORE_REFUSED);
	CHECK_EQUAL(restore(&store, 0, (ItemInfo){.version = 1, .lifetime = 1, .deadline = NOW - 1}),
				STORE_ABSENT);
	CHECK_EQUAL(restore(&store, 0, (ItemInfo){.version = 1, .value_len = store.max_value + 1}),
				STORE_TOO_LARGE);
	check_empty(&store);

	count = fill(&store, 0, saved.value_len);
	while (restore(&store, count, saved) == STORE_OK)
		count++;
	CHECK_EQUAL(restore(&store, count, saved), STORE_FULL);
	store.evict = true;
	CHECK_EQUAL(restore(&store, count, saved), STORE_OK);
	check_sound(&store);
	store_destroy(&store);
}

const Test save_tests[] = {
	TEST(walk_meets_only_what_may_be_saved),
	TEST(restored_item_is_as_it_was),
	TEST(restore_stores_nothing_that_it_should_not),
	{0},
};
