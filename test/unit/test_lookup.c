/*
 * test_lookup.c
 *		Where keys lie, and how they are found again: partitioners, tags and scans.
 */
#include "harness.h"
#include "store/compiler.h"
#include "store/tag_match.h"

#define ANSWERS_SECRET 42

/* From other implementations.  The lengths around 56 and 120 are where SHA-1's padding changes. */
static const struct
{
	const char *text;
	uint32_t repeats;
	uint32_t crc32;
	uint32_t fnv1a;
	uint32_t xxh64;
	uint32_t sha1;
	uint64_t xxh3;
} answers[] = {
	{"a", 1, 0xe8b7be43, 0xe40c292c, 0x7bc2aaaa, 0xf786, 0x4c437dd47f0716f4},
	{"abc", 1, 0x352441c2, 0x1a47e90b, 0xe9cb256c, 0x99a9, 0xd8438def21bbdcc3},
	{"foobar", 1, 0x9ef61f95, 0xbf9cf968, 0x322faf14, 0x4388, 0x86086dccd96b61fe},
	{"123456789", 1, 0xcbf43926, 0xbb86b11c, 0xcc5eef58, 0xc3f7, 0x6f803e3c27e6da22},
	{"\xc3\xa9\xff", 1, 0x3e6f1926, 0x7094999a, 0x0991c321, 0x6bbc, 0x20929ce885b15d20},
	{"k", 55, 0x95da8b03, 0x1334bc14, 0x5a0bde42, 0x1d5e, 0x5bd22fdbca25dc5f},
	{"k", 56, 0x91fedc6c, 0xbb04bbed, 0x2c49da3b, 0xb29e, 0x45e233087d13d69b},
	{"k", 63, 0xb7d2b2e3, 0x47f724ec, 0x70c99ab6, 0x4bf1, 0x6aeb200e1e1bd3cd},
	{"k", 64, 0x31d6362d, 0xd10e8085, 0x30cc14e2, 0x92ae, 0x8afa11ca7c0ec17d},
	{"k", 65, 0x4d8cdd1e, 0x07d4f6aa, 0x7014b736, 0xf4e5, 0xb9a0667cf81e19fe},
	{"k", 119, 0xbb86e0d4, 0xa52858d4, 0xcf43eed4, 0xb25a, 0xdc4c5e783020eb41},
	{"k", 120, 0x8967c770, 0xbd83b4ad, 0x3bd16cb3, 0x8a51, 0x982b99dcc85e1e0a},
	{"long", 1024, 0x6bb67cd3, 0x28802dc5, 0xe5d79bf2, 0x59b3, 0xf71a467dc55e1c03},
};

static uint32_t
shard_of(Partitioner partitioner, uint32_t shards, const char *data, uint32_t len, uint64_t hash)
{
	StoreGeometry geometry = {
		.secret = ANSWERS_SECRET, .shards = shards, .partitioner = partitioner};
	StoreKey key;

	store_key(&geometry, data, len, &key);
	CHECK_EQUAL(key.hash, hash);
	return key.shard;
}

static void
partitioners_give_the_known_answers(void)
{
	static const uint32_t counts[] = {1, 7, 256, 1000, STORE_MAX_SHARDS, UINT32_MAX};

	for (size_t i = 0; i < LENGTH_OF(answers); i++)
	{
		uint32_t unit = strlen(answers[i].text);
		uint32_t len = unit * answers[i].repeats;
		uint64_t hash = answers[i].xxh3;
		char *data = allocate(len);

		for (uint32_t at = 0; at < len; at++)
			data[at] = answers[i].text[at % unit];
		CHECK_EQUAL(store_portable_hash(data, len), answers[i].xxh64);
		for (const uint32_t *n = counts; n < counts + LENGTH_OF(counts); n++)
		{
			CHECK_EQUAL(shard_of(PARTITION_CRC32, *n, data, len, hash), answers[i].crc32 % *n);
			CHECK_EQUAL(shard_of(PARTITION_FNV1A, *n, data, len, hash), answers[i].fnv1a % *n);
			CHECK_EQUAL(shard_of(PARTITION_XXH64, *n, data, len, hash), answers[i].xxh64 % *n);
			CHECK_EQUAL(shard_of(PARTITION_SHA1, *n, data, len, hash), answers[i].sha1 % *n);
			CHECK_EQUAL(shard_of(PARTITION_XXH3, *n, data, len, hash),
						(hash & UINT32_MAX) * *n >> 32);
		}
		free(data);
	}
	CHECK_EQUAL(store_portable_hash("", 0), 0xef46db37 ^ 0x51d8e999);
}

static void
partitioners_spread_keys_evenly(void)
{
	for (Partitioner partitioner = PARTITION_XXH3; partitioner <= PARTITION_SHA1; partitioner++)
	{
		Store store = {.geometry = {.shards = 24, .partitioner = partitioner}};
		uint32_t counts[24] = {0};
		NumberedKey space;

		for (uint32_t number = 0; number < 24 * 1000; number++)
			counts[key_for(&store, number, &space)->shard]++;
		for (int shard = 0; shard < 24; shard++)
			CHECK(counts[shard] > 850 && counts[shard] < 1150);
	}
}

/* The bytes after the tags, and tags that differ by one bit, must not show. */
static void
tags_match_exactly(void)
{
	_Alignas(CACHE_LINE) Bucket bucket;
	uint64_t seed = 1;

	for (uint32_t round = 0; round < 256 * 512; round++)
	{
		uint8_t tag = (uint8_t) round;
		uint64_t matches;

		for (int at = 0; at < 16; at++)
			((uint8_t *) &bucket)[at] = tag ^ (uint8_t) (1 << random_below(&seed, 16));
		matches = match_tags(&bucket, tag);
		for (uint32_t slot = 0; slot < BUCKET_SLOTS; slot++)
		{
			if (bucket.tags[slot] != tag)
				continue;
			CHECK(matches != 0 && match_first(matches) == slot);
			matches &= matches - 1;
		}
		CHECK_EQUAL(matches, 0);
	}
}

/* Each string has a block of its own, so that sanitizers notice a step outside it. */
static void
short_strings_are_copied_and_compared_exactly(void)
{
	for (uint32_t len = 1; len < 2 * INLINE_COPY_MAX; len++)
	{
		char *from = memcpy(allocate(len), noise(len), len);
		char *to = allocate(len);

		inline_memcpy(to, from, len);
		CHECK(memcmp(to, from, len) == 0 && inline_memeq(to, from, len));
		for (uint32_t at = 0; at < len; at++)
		{
			to[at] ^= 1;
			CHECK(!inline_memeq(to, from, len));
			to[at] ^= 1;
		}
		free(from);
		free(to);
	}
}

static bool
is_on_fast_path(const Store *store, const StoreKey *key)
{
	char buffer[8];

	return shard_read_plain(store, key, 0, buffer, sizeof(buffer), &(PlainValue){0});
}

static void
most_items_are_found_by_the_fast_path(void)
{
	for (uint64_t bytes = 256 * KB; bytes <= 4 * MB; bytes *= 4)
	{
		uint32_t found = 0;
		uint32_t found_by_hint = 0;
		uint32_t count;
		Store store;

		store_create_shard(&store, bytes, false);
		count = fill(&store, 0, 8);
		for (uint32_t number = 0; number < count; number++)
		{
			NumberedKey space;

			found += is_on_fast_path(&store, key_for(&store, number, &space));
			prefetch_key(&store, &space.key);
			found_by_hint += is_on_fast_path(&store, &space.key);
		}
		CHECK_THAT(found, >, count * 4 / 5);
		CHECK_THAT(found_by_hint, >, found);
		store_destroy(&store);
	}
}

#define HINTED_KEYS 1000

/* A clear leaves the bytes of buckets and records where they were, until their pages are reused. */
static void
old_hints_find_no_cleared_item(void)
{
	NumberedKey *keys = allocate(HINTED_KEYS * sizeof(NumberedKey));
	uint32_t progress = 0;
	Store store;

	store_create_shard(&store, 256 * KB, false);
	for (uint32_t number = 0; number < HINTED_KEYS; number++)
		CHECK_EQUAL(put(&store, number, 8), STORE_OK);
	for (uint32_t number = 0; number < HINTED_KEYS; number++)
	{
		key_for(&store, number, &keys[number]);
		prefetch_key(&store, &keys[number].key);
	}
	while (shard_clear(&store, 0, &progress, &(uint64_t){0}) == STORE_AGAIN)
		continue;

	for (uint32_t added = 0; added < HINTED_KEYS; added++)
	{
		for (uint32_t number = 0; number < HINTED_KEYS; number++)
			CHECK(!is_on_fast_path(&store, &keys[number].key));
		CHECK_EQUAL(put(&store, HINTED_KEYS + added, 0), STORE_OK);
	}
	free(keys);
	store_destroy(&store);
}

/*
 * The header of a dead record reads as that of a key of one byte, so only the index tells them
 * apart.  When the other items go too, the table shrinks, and gives up pages with their slots set.
 */
static void
old_hints_find_no_deleted_item(void)
{
	for (uint32_t dropped = 0; dropped <= HINTED_KEYS; dropped += HINTED_KEYS)
	{
		char bytes[100];
		StoreKey keys[sizeof(bytes)];
		Store store;

		store_create_shard(&store, 256 * KB, false);
		for (uint32_t number = 0; number <= HINTED_KEYS; number++)
			CHECK_EQUAL(put(&store, number, 8), STORE_OK);
		for (size_t i = 0; i < sizeof(bytes); i++)
		{
			bytes[i] = (char) i;
			store_key(&store.geometry, &bytes[i], 1, &keys[i]);
			CHECK_EQUAL(shard_write(&store, &keys[i], NOW, &(StoreWrite){.value = ""}), STORE_OK);
			prefetch_key(&store, &keys[i]);
		}
		for (uint32_t number = 0; number < dropped; number++)
			CHECK_EQUAL(drop(&store, number), STORE_OK);
		for (size_t i = 0; i < sizeof(bytes); i++)
		{
			CHECK_EQUAL(shard_delete(&store, &keys[i], NOW), STORE_OK);
			CHECK(!is_on_fast_path(&store, &keys[i]));
		}
		store_destroy(&store);
	}
}

#define STAYERS 1000
#define VISITORS 20000

static void
count_visit(void *arg, const StoreKey *key)
{
	((uint8_t *) arg)[key_number(key)]++;
}

/* Between the steps, thousands of keys come and go, so every table is rebuilt many times. */
static void
scans_meet_each_staying_key_once(void)
{
	for (uint64_t bytes = 1280 * KB; bytes < 4 * MB; bytes += 1152 * KB)
	{
		uint8_t *visits = allocate(STAYERS + VISITORS);
		uint32_t count = 0;
		uint32_t steps = 0;
		uint64_t seed = bytes;
		Store store;

		store_create_shard(&store, bytes, false);
		for (uint64_t from = 0; from != SCAN_END; steps++)
		{
			uint32_t target = STAYERS + random_below(&seed, steps % 2 ? VISITORS : 100);

			while (count < target)
				CHECK_EQUAL(put(&store, count++, 8), STORE_OK);
			while (count > target)
				CHECK_EQUAL(drop(&store, --count), STORE_OK);
			from = shard_scan(&store, 0, from, count_visit, visits);
		}
		CHECK_THAT(steps, >, 10);
		for (uint32_t number = 0; number < STAYERS + VISITORS; number++)
			CHECK(visits[number] == 1 || (visits[number] == 0 && number >= STAYERS));
		free(visits);
		store_destroy(&store);
	}
}

const Test lookup_tests[] = {
	TEST(partitioners_give_the_known_answers),
	TEST(partitioners_spread_keys_evenly),
	TEST(tags_match_exactly),
	TEST(short_strings_are_copied_and_compared_exactly),
	TEST(most_items_are_found_by_the_fast_path),
	TEST(old_hints_find_no_cleared_item),
	TEST(old_hints_find_no_deleted_item),
	TEST(scans_meet_each_staying_key_once),
	{0},
};
