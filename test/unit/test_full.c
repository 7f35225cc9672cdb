/*
 * test_full.c
 *		Full shards of every kind and history lose nothing when they are reloaded or enlarged.
 */
#include "harness.h"
#include "store/record.h"

#define SEEDS 60
#define FULL_SEEDS 3000

typedef struct History
{
	uint64_t random;
	Store store;
	uint32_t *lengths; /* of each key's last value */
	uint32_t keys;
	uint32_t least;
	uint32_t spread;
} History;

static void
choose_lengths(History *history)
{
	static const uint32_t scales[] = {1, 24, 24, 120, 120, 1200, 5000, 30000};
	uint32_t scale = LESSER(scales[random_below(&history->random, LENGTH_OF(scales))],
							history->store.max_value / 4);

	history->least = random_below(&history->random, scale);
	history->spread = random_below(&history->random, 2) ? 1 : scale;
}

static bool
write_key(History *history, uint32_t number)
{
	uint32_t len = history->least + random_below(&history->random, history->spread);
	uint64_t evictions = store_evictions(&history->store);

	if (put_at(&history->store, number, len, NOW, number % 3 ? TICKS_FOREVER : A_DAY) != STORE_OK)
		return false;
	history->lengths[number] = len;
	return store_evictions(&history->store) == evictions;
}

/* Goes on after the first refusal or eviction, as other tables of the index may still have room. */
static void
fill_up(History *history)
{
	for (uint32_t misses = 0; misses < 40;)
		misses += !write_key(history, history->keys++);
}

/* Deletes, overwrites or touches a share of the keys. */
static void
churn(History *history)
{
	uint32_t action = random_below(&history->random, 4);
	uint32_t period = 1 + random_below(&history->random, 5);
	uint32_t refusals = 0;

	for (uint32_t number = 0; number < history->keys && refusals < 200; number += period)
	{
		NumberedKey space;

		if (action < 2)
			drop(&history->store, number);
		else if (action == 2)
			refusals += !write_key(history, number);
		else
			refusals += shard_touch(&history->store, key_for(&history->store, number, &space),
									NOW) == STORE_FULL;
	}
}

static void
live_through(History *history, uint64_t seed)
{
	uint64_t bytes;
	uint32_t rounds;

	*history = (History){.random = seed};
	bytes = STORE_MIN_SHARD_BYTES << random_below(&history->random, 7);
	bytes += random_below(&history->random, 2) ? random_below(&history->random, bytes) : 0;
	store_create_shard(&history->store, bytes, seed % (EVICT_VOLATILE + 1));
	history->store.sliding = random_below(&history->random, 3) == 0;
	history->lengths = allocate(bytes * sizeof(uint32_t));

	for (rounds = 1 + random_below(&history->random, 4); rounds > 0; rounds--)
	{
		churn(history);
		choose_lengths(history);
		fill_up(history);
	}
	if (random_below(&history->random, 2))
		churn(history);
}

static void
check_same_items(const History *history, const Store *copy)
{
	CHECK_EQUAL(store_items(copy), store_items(&history->store));
	for (uint32_t number = 0; number < history->keys; number++)
		CHECK_EQUAL(holds(copy, number, history->lengths[number], 0),
					holds(&history->store, number, history->lengths[number], 0));
	check_sound(copy);
}

static void
restore_item(void *copy, WalkedItem *item)
{
	uint32_t number = key_number(&(StoreKey){.data = item->key, .len = item->key_len});
	NumberedKey space;

	CHECK_EQUAL(shard_restore(copy, key_for(copy, number, &space), NOW, noise(number), &item->info),
				STORE_OK);
}

static void
reload(const History *history, const Store *copy)
{
	for (uint32_t from = 0; from != WALK_END;)
		from = shard_walk(&history->store, 0, from, NOW, restore_item, (void *) copy);
}

/* The files of 0.2.0 have the pages in the order of their addresses. */
static void
reload_by_address(const History *history, const Store *copy)
{
	const Store *store = &history->store;
	Shard *shard = shard_at(store, 0);

	for (uint32_t number = store->first_page; number < shard->fresh_page; number++)
	{
		const Page *page = page_at(store, shard, number);

		if (page->role >= QUEUE_COUNT)
			continue;
		for (uint32_t at = page->first; at < page->used;)
		{
			uint32_t ref = page_start(store, number) + at;
			char buffer[STORE_MAX_KEY];
			StoreKey key;
			WalkedItem item;

			at += record_size_of(record_sizes_at(shard, ref));
			if (record_sizes_at(shard, ref).dead)
				continue;
			record_key(store, shard, ref, buffer, &key);
			item = (WalkedItem){.key = key.data, .key_len = key.len};
			CHECK_EQUAL(shard_read(store, &key, NOW, READ_NO_VALUE, NULL, 0, &item.info), STORE_OK);
			restore_item((void *) copy, &item);
		}
	}
}

typedef struct Move
{
	const Store *from;
	const Store *to;
} Move;

static void
copy_item(void *arg, const StoreKey *key)
{
	const Move *move = arg;
	StoreKey copy;

	store_key(&move->to->geometry, key->data, key->len, &copy);
	CHECK_EQUAL(shard_copy(move->to, &copy, NOW, move->from, key), STORE_OK);
}

static void
move_all(const History *history, const Store *copy)
{
	for (uint64_t from = 0; from != SCAN_END;)
		from = shard_scan(&history->store, 0, from, copy_item, &(Move){&history->store, copy});
}

/* Whatever it was filled with, a shard can use again the room that deletes make. */
static void
check_room_comes_back(const History *history, const Store *copy)
{
	for (uint32_t number = 0; number < history->keys; number++)
	{
		if (number % 4 != 0)
			drop(copy, number);
	}
	if (shard_used_bytes(copy, 0) < copy->stride / 2)
		CHECK_EQUAL(put(copy, history->keys, copy->max_value / 4), STORE_OK);
}

static void
check_copy(const History *history, uint32_t percent,
		   void (*transfer)(const History *, const Store *))
{
	Store copy;

	store_create_shard(&copy, history->store.geometry.bytes * percent / 100, EVICT_NONE);
	copy.sliding = history->store.sliding;
	copy.spends_reserve = percent == 100;
	transfer(history, &copy);
	copy.spends_reserve = false;
	check_same_items(history, &copy);
	check_room_comes_back(history, &copy);
	store_destroy(&copy);
}

static void
full_shards_lose_nothing(void)
{
	uint64_t seeds = getenv("PARTMAP_FULL") != NULL ? FULL_SEEDS : SEEDS;

	for (uint64_t seed = 0; seed < seeds; seed++)
	{
		History history;

		live_through(&history, seed);
		check_copy(&history, 100, reload);
		check_copy(&history, 100, reload_by_address);
		check_copy(&history, history.store.geometry.bytes < MB ? 110 : 103, move_all);
		store_destroy(&history.store);
		free(history.lengths);
	}
}

const Test full_tests[] = {
	TEST(full_shards_lose_nothing),
	{0},
};
