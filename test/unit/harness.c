/*
 * harness.c
 *		What the store's tests share: random numbers, and stores to work on.
 */
#include <stdarg.h>
#include <stdio.h>
#include <sys/mman.h>

#include "harness.h"

#define NOISE_OFFSETS 65521
#define SECRET UINT64_C(0x5eed5eed5eed5eed)

/* A multiple of any machine's page size. */
#define MAPPING_UNIT (64 * KB)
#define GUARD_BYTES (STORE_MAX_SHARD_BYTES + MAPPING_UNIT)

uint64_t hash_mask = UINT64_MAX;

void
note(const char *format, ...)
{
	va_list args;

	fputs("# ", stdout);
	va_start(args, format);
	vprintf(format, args);
	va_end(args);
	putchar('\n');
	fflush(stdout);
}

/* SplitMix64, for which any state is a good seed. */
uint64_t
random_next(uint64_t *state)
{
	uint64_t word = *state += UINT64_C(0x9e3779b97f4a7c15);

	word = (word ^ word >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
	word = (word ^ word >> 27) * UINT64_C(0x94d049bb133111eb);
	return word ^ word >> 31;
}

uint32_t
random_below(uint64_t *state, uint32_t bound)
{
	return (uint32_t) ((random_next(state) >> 32) * bound >> 32);
}

void
random_fill(uint64_t *state, void *memory, size_t bytes)
{
	for (size_t at = 0; at < bytes; at += sizeof(uint64_t))
	{
		uint64_t word = random_next(state);

		memcpy((char *) memory + at, &word, LESSER(sizeof(word), bytes - at));
	}
}

void *
allocate(size_t bytes)
{
	void *memory = calloc(1, GREATER(bytes, 1));

	CHECK(memory != NULL);
	return memory;
}

const char *
noise(uint32_t number)
{
	static char bytes[NOISE_BYTES + NOISE_OFFSETS];
	static uint64_t state;

	if (state == 0)
		random_fill(&state, bytes, sizeof(bytes));
	return bytes + number % NOISE_OFFSETS;
}

void
store_create(Store *store, StoreGeometry geometry)
{
	void *memory = NULL;

	CHECK(posix_memalign(&memory, CACHE_LINE, geometry.bytes) == 0);
	for (uint64_t at = 0; at < geometry.bytes; at += NOISE_BYTES)
		memcpy((char *) memory + at, noise(0), LESSER(NOISE_BYTES, geometry.bytes - at));
	store_open(store, memory, &geometry);
	for (uint32_t number = 0; number < geometry.shards; number++)
		shard_format(store, number, 0);
}

void
store_create_shard(Store *store, uint64_t bytes, Eviction evict)
{
	store_create(store, (StoreGeometry){.bytes = bytes, .shards = 1, .secret = SECRET});
	store->evict = evict;
}

void
store_destroy(Store *store)
{
	free(store->memory);
}

/* Bytes before the store, so that its last page ends where the guard begins. */
static uint64_t
mapping_lead(const Store *store)
{
	return -shard_end(store) % MAPPING_UNIT;
}

void
store_create_guarded(Store *store, uint64_t bytes)
{
	uint64_t usable;
	char *mapping;

	store_open(store, NULL, &(StoreGeometry){.bytes = bytes, .shards = 1, .secret = SECRET});
	usable = mapping_lead(store) + shard_end(store);
	mapping = mmap(NULL, usable + GUARD_BYTES, PROT_NONE,
				   MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
	CHECK(mapping != MAP_FAILED && mprotect(mapping, usable, PROT_READ | PROT_WRITE) == 0);
	store->memory = mapping + mapping_lead(store);
	shard_format(store, 0, 0);
}

void
store_destroy_guarded(Store *store)
{
	uint64_t lead = mapping_lead(store);

	CHECK(munmap(store->memory - lead, lead + shard_end(store) + GUARD_BYTES) == 0);
}

uint64_t
store_items(const Store *store)
{
	uint64_t items = 0;

	for (uint32_t number = 0; number < store->geometry.shards; number++)
		items += shard_items(store, number);
	return items;
}

uint64_t
store_evictions(const Store *store)
{
	uint64_t evictions = 0;

	for (uint32_t number = 0; number < store->geometry.shards; number++)
		evictions += shard_counters(store, number).evictions;
	return evictions;
}

const char *
shard_problem(const Store *store, uint32_t number)
{
	VerifyProgress progress = {0};
	const char *problem;

	for (uint32_t steps = 1; shard_verify(store, number, &progress, &problem) == STORE_AGAIN;
		 steps++)
		CHECK_THAT(steps, <, store->table_count);
	return problem;
}

void
check_sound(const Store *store)
{
	for (uint32_t number = 0; number < store->geometry.shards; number++)
	{
		const char *problem = shard_problem(store, number);

		if (problem != NULL)
			fail(__FILE__, __LINE__, "in shard %u, %s", number, problem);
	}
}

void
check_empty(const Store *store)
{
	check_sound(store);
	for (uint32_t number = 0; number < store->geometry.shards; number++)
	{
		CHECK_EQUAL(shard_items(store, number), 0);
		CHECK_EQUAL(shard_used_bytes(store, number), 0);
		CHECK_EQUAL(shard_at(store, number)->garbage_bytes, 0);
		CHECK_EQUAL(shard_at(store, number)->free_pages, store->data_pages);
	}
}

const StoreKey *
key_for(const Store *store, uint32_t number, NumberedKey *space)
{
	space->words[0] = SECRET;
	space->words[1] = number;
	store_key(&store->geometry, (const char *) space->words, KEY_BYTES, &space->key);
	return &space->key;
}

void
prefetch_key(const Store *store, StoreKey *key)
{
	store_prefetch_shard(store, key, false);
	store_prefetch_bucket(store, key);
	if (!store_prefetch_record(store, key, false) && store_prefetch_overflow(store, key))
		store_prefetch_record(store, key, true);
}

uint32_t
key_number(const StoreKey *key)
{
	uint64_t words[2];

	CHECK_EQUAL(key->len, KEY_BYTES);
	memcpy(words, key->data, KEY_BYTES);
	return (uint32_t) words[1];
}

StoreStatus
put_at(const Store *store, uint32_t number, uint32_t len, Ticks now, Ticks lifetime)
{
	StoreWrite write = {.value = noise(number), .value_len = len, .lifetime = lifetime};
	NumberedKey space;
	StoreStatus status;

	do
		status = shard_write(store, key_for(store, number, &space), now, &write);
	while (status == STORE_AGAIN);
	return status;
}

StoreStatus
put(const Store *store, uint32_t number, uint32_t len)
{
	return put_at(store, number, len, NOW, A_DAY);
}

StoreStatus
drop(const Store *store, uint32_t number)
{
	NumberedKey space;

	return shard_delete(store, key_for(store, number, &space), NOW);
}

bool
holds(const Store *store, uint32_t number, uint32_t len, int flags)
{
	static char buffer[NOISE_BYTES];
	NumberedKey space;
	ItemInfo info;
	StoreStatus status =
		shard_read(store, key_for(store, number, &space), NOW, flags, buffer, NOISE_BYTES, &info);

	if (status == STORE_ABSENT)
		return false;
	CHECK_EQUAL(status, STORE_OK);
	CHECK_EQUAL(info.value_len, len);
	CHECK(memcmp(buffer, noise(number), len) == 0);
	return true;
}

uint32_t
fill(const Store *store, uint32_t first, uint32_t len)
{
	uint64_t evictions = store_evictions(store);
	uint32_t count = 0;

	while (put(store, first + count, len) == STORE_OK && store_evictions(store) == evictions)
		count++;
	return count;
}
