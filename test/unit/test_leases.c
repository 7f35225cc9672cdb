/*
 * test_leases.c
 *		A lease is revoked by a delete of its key, and by no other.
 */
#include "harness.h"

static Lease
take(const Store *store, uint32_t number)
{
	NumberedKey space;

	return fence_take_lease(store, key_for(store, number, &space));
}

static bool
end(const Store *store, uint32_t number, Lease lease)
{
	NumberedKey space;

	return fence_end_lease(store, key_for(store, number, &space), lease);
}

static void
clear(const Store *store)
{
	CHECK_EQUAL(shard_clear(store, 0, &(uint32_t){0}, &(uint64_t){0}), STORE_OK);
}

/* The smallest shard has one fence, which all keys share. */
static void
deletes_of_other_keys_revoke_nothing(void)
{
	Lease leases[FENCE_LEASES];
	Store store;

	store_create_shard(&store, STORE_MIN_SHARD_BYTES, true);
	CHECK_EQUAL(store.fence_mask, 0);

	/* Leases that nobody ends give way. */
	for (uint32_t number = 100; number < 200; number++)
		take(&store, number);
	for (uint32_t number = 0; number < FENCE_LEASES; number++)
		leases[number] = take(&store, number);
	for (uint32_t number = 100; number < 10000; number++)
		drop(&store, number);
	for (uint32_t number = 0; number < FENCE_LEASES; number++)
		CHECK(end(&store, number, leases[number]));
	store_destroy(&store);
}

static void
short_loads_do_not_displace_a_long_one(void)
{
	Store store;
	Lease lease;

	store_create_shard(&store, STORE_MIN_SHARD_BYTES, true);
	lease = take(&store, 0);
	for (uint32_t number = 1; number < 1000; number++)
	{
		CHECK(end(&store, number, take(&store, number)));
		drop(&store, number);
	}
	CHECK_EQUAL(take(&store, 0).serial, lease.serial);
	CHECK(end(&store, 0, lease));
	CHECK_THAT(take(&store, 0).serial, !=, lease.serial);
	store_destroy(&store);
}

/* With more loads than slots, and two loads to a key, against a plain record of what happened. */
static void
no_lease_outlasts_a_delete_or_a_clear(void)
{
	enum
	{
		KEYS = 3 * FENCE_LEASES,
		LOADS = 2 * KEYS
	};
	struct
	{
		Lease lease;
		bool running;
		bool own_deleted;
		bool any_deleted;
	} loads[LOADS] = {0};
	uint64_t random = 1;
	Store store;

	store_create_shard(&store, STORE_MIN_SHARD_BYTES, true);
	for (int step = 0; step < 200000; step++)
	{
		uint32_t load = random_below(&random, LOADS);
		uint32_t number = load % KEYS;
		uint32_t choice = random_below(&random, 1000);

		if (choice < 50)
		{
			if (choice == 0)
				clear(&store);
			else
				drop(&store, number);
			for (uint32_t other = 0; other < LOADS; other++)
			{
				loads[other].any_deleted = true;
				loads[other].own_deleted |= choice == 0 || other % KEYS == number;
			}
		}
		else if (!loads[load].running)
		{
			loads[load].lease = take(&store, number);
			loads[load].running = true;
			loads[load].own_deleted = loads[load].any_deleted = false;
		}
		else
		{
			bool held = end(&store, number, loads[load].lease);

			CHECK(held ? !loads[load].own_deleted : loads[load].any_deleted);
			loads[load].running = false;
		}
	}
	store_destroy(&store);
}

const Test lease_tests[] = {
	TEST(deletes_of_other_keys_revoke_nothing),
	TEST(short_loads_do_not_displace_a_long_one),
	TEST(no_lease_outlasts_a_delete_or_a_clear),
	{NULL, NULL},
};
