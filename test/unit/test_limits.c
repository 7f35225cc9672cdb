/*
 * test_limits.c
 *		The smallest and largest shards, keys and values, and bounds on the work of one call.
 */
#include "harness.h"
#include "store/page.h"
#include "store/free_space.h"

static void
check_geometry(uint64_t shard_bytes, uint32_t shards)
{
	Store store;
	uint64_t end;

	store_open(&store, NULL, &(StoreGeometry){.bytes = shard_bytes * shards, .shards = shards});
	end = shard_end(&store);
	CHECK(store.stride <= shard_bytes && store.stride % CACHE_LINE == 0);
	CHECK(end <= store.stride && end <= UINT32_MAX);
	CHECK_THAT(store.uses_at + end / (4 * MIN_RECORD), <=, page_start(&store, store.first_page));
	CHECK_THAT(store.expiry_levels, <=, EXPIRY_MAX_LEVELS);
	CHECK_THAT(store.max_value, >=, LESSER(shard_bytes * 2 / 5, 1023 * MB));
	CHECK_THAT(store.max_value, <, 1024 * MB);
}

static void
every_size_has_a_sound_geometry(void)
{
	for (uint64_t bytes = STORE_MIN_SHARD_BYTES; bytes < STORE_MAX_SHARD_BYTES;
		 bytes += bytes / 999)
		check_geometry(bytes, 1 + bytes % STORE_MAX_SHARDS);
	check_geometry(STORE_MAX_SHARD_BYTES, 1);
	check_geometry(STORE_MAX_SHARD_BYTES, STORE_MAX_SHARDS);
}

/* In an empty shard without eviction, and in a full one with it. */
static void
largest_key_and_value_fit_together(void)
{
	for (uint64_t bytes = STORE_MIN_SHARD_BYTES; bytes < MB; bytes += bytes / 7)
	{
		for (int evict = 0; evict < 2; evict++)
		{
			StoreWrite write = {.value = noise(1)};
			Store store;
			StoreKey key;
			ItemInfo info;
			char *buffer;

			store_create_shard(&store, bytes, evict);
			store.sliding = true;
			if (evict)
				fill(&store, 0, 0);
			write.value_len = store.max_value;
			buffer = allocate(write.value_len);
			store_key(&store.geometry, noise(2), STORE_MAX_KEY, &key);

			CHECK_EQUAL(shard_write(&store, &key, NOW, &write), STORE_OK);
			CHECK_EQUAL(shard_read(&store, &key, NOW, 0, buffer, write.value_len, &info), STORE_OK);
			CHECK(info.value_len == write.value_len &&
				  memcmp(buffer, write.value, write.value_len) == 0);
			check_sound(&store);
			free(buffer);
			store_destroy(&store);
		}
	}
}

/* Keys of two bytes and empty values use the most slots that an index ever needs. */
static void
smallest_items_fill_a_shard(void)
{
	for (uint64_t bytes = STORE_MIN_SHARD_BYTES; bytes <= 2 * MB; bytes *= 4)
	{
		Store store;
		StoreKey key;
		uint16_t number = 0;

		store_create_shard(&store, bytes, false);
		do
		{
			number++;
			store_key(&store.geometry, (const char *) &number, sizeof(number), &key);
		} while (shard_write(&store, &key, NOW, &(StoreWrite){.value = ""}) == STORE_OK);
		CHECK_THAT(shard_at(&store, 0)->free_pages, <=, RESERVE_PAGES + 1);
		check_sound(&store);
		store_destroy(&store);
	}
}

/* Takes free pages away from a store of one shard, and returns the first of their list. */
static uint32_t
take_pages(const Store *store, uint32_t pages)
{
	uint32_t first;

	seqlock_write_begin(shard_at(store, 0));
	first = chain_take(store, shard_at(store, 0), pages);
	seqlock_write_end(shard_at(store, 0));
	return first;
}

static void
give_pages(const Store *store, uint32_t first)
{
	seqlock_write_begin(shard_at(store, 0));
	chain_give(store, shard_at(store, 0), first);
	seqlock_write_end(shard_at(store, 0));
}

/* All but the last pages are set aside, so that the test works there and touches little memory. */
static void
largest_shard_works_to_its_last_byte(void)
{
	const uint32_t usable_pages = 4096;
	Store store;
	Shard *shard;
	uint32_t set_aside;
	uint32_t held = 0;
	uint64_t removed = 0;

	store_create_guarded(&store, STORE_MAX_SHARD_BYTES);
	shard = shard_at(&store, 0);
	set_aside = take_pages(&store, store.data_pages - usable_pages);

	/* That puts the very last page first in the free list. */
	give_pages(&store, take_pages(&store, usable_pages));
	CHECK_EQUAL(shard->free_list, store.first_page + store.data_pages - 1);

	for (uint32_t number = 0; number < 8000; number++)
	{
		uint32_t len = number % 2000 == 0 ? NOISE_BYTES : number * 7 % 6000;

		CHECK_EQUAL(put(&store, number, len), STORE_OK);
		CHECK(holds(&store, number, len, number % 3 ? 0 : READ_USE));
	}
	CHECK_THAT(store_evictions(&store), >, 0);
	for (uint32_t number = 1; number < 8000; number += 2)
		held += holds(&store, number, number * 7 % 6000, 0);
	CHECK_THAT(held, >, 100);

	give_pages(&store, set_aside);
	check_sound(&store);
	while (shard_purge(&store, 0, NOW + A_DAY + 1, &removed) == STORE_AGAIN)
		continue;
	CHECK_EQUAL(removed + store_evictions(&store), 8000);
	check_empty(&store);
	store_destroy_guarded(&store);
}

/* Compaction can leave the reserve that low when it gives up. */
static void
value_shrinks_with_one_free_page(void)
{
	Store store;
	Shard *shard;
	uint32_t set_aside;

	store_create_shard(&store, MB, false);
	shard = shard_at(&store, 0);
	CHECK_EQUAL(put(&store, 0, 2 * store.page_bytes), STORE_OK);
	set_aside = take_pages(&store, shard->free_pages - 1);
	for (uint32_t len = 2 * store.page_bytes; len-- > 0;)
	{
		CHECK_EQUAL(put(&store, 0, len), STORE_OK);
		CHECK(holds(&store, 0, len, 0));
	}
	give_pages(&store, set_aside);
	check_sound(&store);
	store_destroy(&store);
}

static void
purge_works_in_bounded_steps(void)
{
	Store store;
	uint64_t count;
	uint64_t total = 0;
	StoreStatus status;

	store_create_shard(&store, 2 * MB, false);
	count = fill(&store, 0, 1000);
	CHECK_EQUAL(shard_purge(&store, 0, NOW + A_DAY, &total), STORE_OK);
	CHECK_EQUAL(total, 0);
	do
	{
		uint64_t before = total;

		status = shard_purge(&store, 0, NOW + A_DAY + 1, &total);
		CHECK_THAT(total - before, <=, PAGES_PER_HOLD * 4);
	} while (status == STORE_AGAIN);
	CHECK_EQUAL(total, count);
	check_empty(&store);
	store_destroy(&store);
}

/* Every page looks due, and only the last holds anything that has expired. */
static void
search_for_expired_items_resumes(void)
{
	StoreWrite write = {.value = noise(0), .value_len = 1000};
	Store store;
	NumberedKey space;
	uint32_t count;
	uint32_t steps = 0;
	StoreStatus status;

	store_create_shard(&store, 2 * MB, false);
	count = fill(&store, 0, 1000);
	for (uint32_t number = 0; number < count; number++)
		CHECK_EQUAL(put_at(&store, number, 1000, NOW, A_DAY + (number + 8 < count ? A_DAY : 0)),
					STORE_OK);

	key_for(&store, count, &space);
	while ((status = shard_write(&store, &space.key, NOW + A_DAY + 1, &write)) == STORE_AGAIN)
		steps++;
	CHECK_EQUAL(status, STORE_OK);
	CHECK(steps > 0 && steps <= store.data_pages / PAGES_PER_HOLD);
	check_sound(&store);
	store_destroy(&store);
}

const Test limit_tests[] = {
	TEST(every_size_has_a_sound_geometry),  TEST(largest_key_and_value_fit_together),
	TEST(smallest_items_fill_a_shard),      TEST(largest_shard_works_to_its_last_byte),
	TEST(value_shrinks_with_one_free_page), TEST(purge_works_in_bounded_steps),
	TEST(search_for_expired_items_resumes), {0},
};
