/*
 * test_races.c
 *		Threads that read without the lock, against writers that keep moving everything.
 */
#include <pthread.h>
#include <sched.h>

#include "harness.h"

#define WRITERS 2
#define READERS 2
#define WRITES_EACH 150000
#define READS_EACH 150000
#define KEYS 400
#define LONGEST_VALUE 1500

/* These keys are rewritten but never deleted. */
#define LASTING_KEYS 8

/* One more key, numbered KEYS, holds the same word so many times. */
#define COUNTER_WORDS 16

typedef struct Race
{
	Store store;
	pthread_mutex_t lock;
	uint64_t seeds;
	int writers_left;
	uint64_t hits;
	uint64_t raced;
} Race;

/* A value depends on its key and its version in every byte, and so does its length. */
static const char *
value_for(uint32_t number, uint64_t version, uint32_t *len)
{
	uint64_t seed = version * KEYS + number;

	*len = number % 2 ? 200 : random_below(&seed, version % 8 ? 100 : LONGEST_VALUE);
	return noise((uint32_t) random_next(&seed));
}

static StoreStatus
write_next_version(const Store *store, uint32_t number)
{
	StoreWrite write = {0};
	NumberedKey space;

	write.value = value_for(number, shard_last_version(store, 0) + 1, &write.value_len);
	return shard_write(store, key_for(store, number, &space), NOW, &write);
}

static void
write_counter(const Store *store, uint64_t count)
{
	uint64_t words[COUNTER_WORDS];
	NumberedKey space;

	for (int i = 0; i < COUNTER_WORDS; i++)
		words[i] = count;
	shard_write(store, key_for(store, KEYS, &space), NOW,
				&(StoreWrite){.value = (char *) words, .value_len = sizeof(words)});
}

/* Half of all accesses go to a few keys, where readers and writers will meet. */
static uint32_t
pick_key(uint64_t *seed)
{
	return random_below(seed, random_below(seed, 2) ? KEYS : 2 * LASTING_KEYS);
}

static void
change_something(const Store *store, uint64_t *seed)
{
	uint32_t number = pick_key(seed);
	uint32_t choice = random_below(seed, 4000);
	NumberedKey space;

	if (choice == 0 && store->evict)
		shard_clear(store, 0, &(uint32_t){0}, &(uint64_t){0});
	else if (choice < 4)
	{
		/* The index shrinks, and its pages go on to hold items. */
		for (number = LASTING_KEYS; number < KEYS; number++)
			drop(store, number);
	}
	else if (choice < 400)
		shard_touch(store, key_for(store, number, &space), NOW);
	else if (choice < 800 && number >= LASTING_KEYS)
		drop(store, number);
	else
		CHECK(write_next_version(store, number) == STORE_OK || !store->evict);
}

static void *
run_writer(void *arg)
{
	Race *race = arg;
	uint64_t seed = __atomic_add_fetch(&race->seeds, 1, __ATOMIC_RELAXED) << 32;

	for (uint32_t i = 0; i < WRITES_EACH; i++)
	{
		pthread_mutex_lock(&race->lock);
		change_something(&race->store, &seed);
		write_counter(&race->store, seed);
		pthread_mutex_unlock(&race->lock);
	}
	__atomic_sub_fetch(&race->writers_left, 1, __ATOMIC_RELAXED);
	return NULL;
}

/* Without the version, a torn value shows by its words disagreeing. */
static void
check_fast_path(const Store *store, bool with_hint)
{
	uint64_t words[COUNTER_WORDS];
	NumberedKey space;
	PlainValue plain;

	key_for(store, KEYS, &space);
	if (with_hint)
		prefetch_key(store, &space.key);
	if (!shard_read_plain(store, &space.key, 0, (char *) words, sizeof(words), &plain))
		return;
	CHECK_EQUAL(plain.len, sizeof(words));
	for (int i = 0; i < COUNTER_WORDS; i++)
		CHECK_EQUAL(words[i], words[0]);
}

static void *
run_reader(void *arg)
{
	Race *race = arg;
	const Store *store = &race->store;
	uint64_t seed = __atomic_add_fetch(&race->seeds, 1, __ATOMIC_RELAXED) << 32;
	uint64_t versions[KEYS] = {0};
	uint64_t hits = 0;
	uint64_t raced = 0;

	for (uint64_t reads = 0; reads < READS_EACH || LOAD_ONCE(race->writers_left) > 0; reads++)
	{
		uint32_t number = pick_key(&seed);
		char buffer[LONGEST_VALUE];
		NumberedKey space;
		const StoreKey *key = key_for(store, number, &space);
		ItemInfo info;
		StoreStatus status;
		const char *value;
		uint32_t len;

		check_fast_path(store, reads % 2);
		prefetch_key(store, &space.key);
		for (int tries = 1; (status = shard_read(store, key, NOW, READ_USE, buffer, sizeof(buffer),
												 &info)) == STORE_RACED;
			 tries++, raced++)
		{
			/* The writer may have lost its core. */
			if (tries % 1024 == 0)
				sched_yield();
		}
		if (status == STORE_ABSENT && (store->evict || number >= LASTING_KEYS))
			continue;

		CHECK_EQUAL(status, STORE_OK);
		value = value_for(number, info.version, &len);
		CHECK_EQUAL(info.value_len, len);
		CHECK(memcmp(buffer, value, len) == 0);
		CHECK_THAT(info.version, >=, versions[number]);
		versions[number] = info.version;
		hits++;
	}
	__atomic_add_fetch(&race->hits, hits, __ATOMIC_RELAXED);
	__atomic_add_fetch(&race->raced, raced, __ATOMIC_RELAXED);
	return NULL;
}

static void
run_race(bool evict)
{
	Race race = {.lock = PTHREAD_MUTEX_INITIALIZER, .writers_left = WRITERS};
	pthread_t threads[WRITERS + READERS];

	store_create_guarded(&race.store, STORE_MIN_SHARD_BYTES);
	race.store.evict = evict;
	for (uint32_t number = 0; number < LASTING_KEYS; number++)
		CHECK_EQUAL(write_next_version(&race.store, number), STORE_OK);

	for (int i = 0; i < WRITERS + READERS; i++)
		CHECK(pthread_create(&threads[i], NULL, i < READERS ? run_reader : run_writer, &race) == 0);
	for (int i = 0; i < WRITERS + READERS; i++)
		CHECK(pthread_join(threads[i], NULL) == 0);

	note("%" PRIu64 " values checked, %" PRIu64 " reads retried", race.hits, race.raced);
	CHECK(race.hits > 0 && (store_evictions(&race.store) > 0) == evict);
	check_sound(&race.store);
	store_destroy_guarded(&race.store);
}

static void
readers_see_whole_values_during_eviction(void)
{
	run_race(true);
}

static void
readers_never_miss_an_item_that_moves(void)
{
	run_race(false);
}

static void
readers_see_whole_values_when_keys_collide(void)
{
	hash_mask = UINT64_C(0xe000000000000100);
	run_race(true);
}

const Test race_tests[] = {
	TEST(readers_see_whole_values_during_eviction),
	TEST(readers_never_miss_an_item_that_moves),
	TEST(readers_see_whole_values_when_keys_collide),
	{0},
};
