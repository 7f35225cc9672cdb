/*
 * test_collections.c
 *		Hashes, sets, sorted sets and lists: against their model, and what they cost.
 */
#include <stdio.h>

#include "collection_model.h"
#include "store/collection_item.h"

#define DRAFT_BLOCKS 128

/* One collection, in a store of its own. */
typedef struct Subject
{
	Store store;
	NumberedKey key;
	CollectionKind kind;
	Collection handle;
	StoredCollection place;
	uint64_t draft[DRAFT_BYTES(DRAFT_BLOCKS) / sizeof(uint64_t)];

	/* The next change. */
	uint32_t number;
	bool removes;
} Subject;

static Subject *
subject_create(CollectionKind kind, uint64_t bytes, Eviction evict)
{
	Subject *subject = allocate(sizeof(Subject));

	store_create_shard(&subject->store, bytes, evict);
	key_for(&subject->store, 0, &subject->key);
	collection_use_memory(&subject->handle, subject->draft, DRAFT_BLOCKS);
	subject->kind = kind;
	return subject;
}

static void
subject_destroy(Subject *subject)
{
	check_sound(&subject->store);
	store_destroy(&subject->store);
	free(subject);
}

static Collection *
subject_open(Subject *subject)
{
	if (shard_open_collection(&subject->store, &subject->key.key, NOW, 0, &subject->handle,
							  &subject->place) != STORE_OK)
		store_open_empty_collection(&subject->store, &subject->handle, subject->kind);
	return &subject->handle;
}

/* Names have 20 bytes. */
static void
change_one(Collection *c, void *arg)
{
	const Subject *subject = arg;
	double score = subject->number;
	char text[32];
	Span name = span_of(text, snprintf(text, sizeof(text), "member:%013u", subject->number));

	if (c->kind == COLLECTION_LIST && subject->removes)
		collection_remove_at(c, subject->number % c->count, 1);
	else if (c->kind == COLLECTION_LIST)
		collection_insert_at(c, c->count, name);
	else if (subject->removes)
		CHECK(collection_remove(c, name));
	else
		CHECK(collection_put(c, name, span_of(&score, c->kind == COLLECTION_SET ? 0 : 8)));
}

static StoreStatus
subject_change(Subject *subject, uint32_t number, bool removes)
{
	subject->number = number;
	subject->removes = removes;
	CHECK(collection_change(subject_open(subject), change_one, subject));
	return shard_write_collection(&subject->store, &subject->key.key, NOW, &subject->handle,
								  TICKS_FOREVER, true);
}

static void
small_collections_follow_the_model(void)
{
	for (uint64_t seed = 1; seed <= 40; seed++)
		collection_model_run(&(Choices){.seed = seed}, 128 * KB, 150);
}

static void
large_collections_follow_the_model(void)
{
	uint32_t most = 0;

	for (uint64_t seed = 101; seed <= 116; seed++)
	{
		uint32_t members = collection_model_run(&(Choices){.seed = seed}, 4 * MB, 400);

		most = GREATER(most, members);
	}
	CHECK_THAT(most, >, 1500);
}

/* Each change fits a draft of a fixed size, however large the collection is. */
static void
memory_follows_the_members(void)
{
	static const uint32_t most_bytes[] = {[COLLECTION_HASH] = 42,
										  [COLLECTION_SET] = 30,
										  [COLLECTION_ZSET] = 76,
										  [COLLECTION_LIST] = 25};
	const uint32_t count = 10000;

	for (CollectionKind kind = COLLECTION_HASH; kind <= COLLECTION_LIST; kind++)
	{
		Subject *subject = subject_create(kind, 2 * MB, EVICT_NONE);
		uint32_t full;

		for (uint32_t i = 0; i < count; i++)
			CHECK_EQUAL(subject_change(subject, i, false), STORE_OK);
		full = shard_weigh(&subject->store, &subject->key.key).bytes;
		CHECK_THAT(full, <, most_bytes[kind] * count);

		for (uint32_t i = 0; i < count - count / 20; i++)
			CHECK_EQUAL(subject_change(subject, i * 7919 % count, true), STORE_OK);
		CHECK_THAT(shard_weigh(&subject->store, &subject->key.key).bytes, <, full / 6);
		subject_destroy(subject);
	}
}

static void
a_growing_collection_evicts_only_others(void)
{
	for (int sliding = 0; sliding < 2; sliding++)
	{
		Subject *subject = subject_create(COLLECTION_LIST, 256 * KB, EVICT_ANY);
		uint32_t count = 0;

		subject->store.sliding = sliding;
		CHECK_EQUAL(subject_change(subject, count++, false), STORE_OK);
		for (uint32_t i = 1; shard_used_bytes(&subject->store, 0) < 230 * KB; i++)
			CHECK(put(&subject->store, i, 100) == STORE_OK &&
				  holds(&subject->store, i, 100, READ_USE));
		CHECK_EQUAL(store_evictions(&subject->store), 0);

		while (subject_change(subject, count, false) == STORE_OK)
			count++;
		CHECK_THAT(store_evictions(&subject->store), >, 0);
		CHECK_EQUAL(subject_change(subject, count, false), STORE_TOO_LARGE);
		CHECK_EQUAL(subject_open(subject)->count, count);
		CHECK_THAT(shard_weigh(&subject->store, &subject->key.key).bytes + TREE_GRAIN, >,
				   subject->store.max_value);
		subject_destroy(subject);
	}
}

static void
a_full_store_refuses_growth_and_allows_removal(void)
{
	for (uint32_t before = 1; before <= 1000; before *= 10)
	{
		Subject *subject = subject_create(COLLECTION_ZSET, MB, EVICT_NONE);
		uint32_t count = 0;

		while (count < before)
			CHECK_EQUAL(subject_change(subject, count++, false), STORE_OK);
		fill(&subject->store, 1, 10);
		while (subject_change(subject, count, false) == STORE_OK)
			count++;
		CHECK_EQUAL(subject_change(subject, count, false), STORE_FULL);
		CHECK_EQUAL(subject_open(subject)->count, count);
		while (count > 0)
			CHECK_EQUAL(subject_change(subject, --count, true), STORE_OK);
		subject_destroy(subject);
	}
}

static void
repeat_patch(void *copy, const StoreKey *key, const AppliedPatch *applied)
{
	shard_repeat_patch(&((Subject *) copy)->store, key, NOW, applied);
}

static void
ignore_change(void *arg, const StoreKey *key, bool removed)
{
}

/* A byte of the copy that differs shows that the rest is not copied again. */
static void
a_resize_repeats_only_what_has_changed(void)
{
	Subject *subject = subject_create(COLLECTION_LIST, MB, EVICT_NONE);
	Subject *copy = subject_create(COLLECTION_LIST, MB, EVICT_NONE);
	const StoreKey *key = &subject->key.key;
	uint32_t count = 0;

	while (count < 1000)
		CHECK_EQUAL(subject_change(subject, count++, false), STORE_OK);
	CHECK_EQUAL(shard_copy(&copy->store, key, NOW, &subject->store, key), STORE_OK);
	*(char *) collection_at(subject_open(copy), 500).name.data = '!';

	subject->store.sees_collections = true;
	subject->store.on_change = ignore_change;
	subject->store.on_patch = repeat_patch;
	subject->store.on_change_arg = copy;
	while (count < 2000)
	{
		CHECK_EQUAL(subject_change(subject, count++, false), STORE_OK);
		CHECK_EQUAL(shard_set_lifetime(&subject->store, key, NOW, A_DAY + count, 0), STORE_OK);
		CHECK_EQUAL(shard_copy(&copy->store, key, NOW, &subject->store, key), STORE_OK);
	}
	CHECK_EQUAL(subject_open(copy)->count, count);
	CHECK(collection_at(&copy->handle, 500).name.data[0] == '!');
	subject_destroy(subject);
	subject_destroy(copy);
}

static void
only_some_handles_see_collections(void)
{
	Subject *subject = subject_create(COLLECTION_SET, MB, EVICT_ANY);
	Store *store = &subject->store;
	const StoreKey *key = &subject->key.key;
	StoreWrite add = {.value = "v", .value_len = 1, .condition = WRITE_IF_ABSENT};
	char buffer[100];
	PlainValue plain;
	ItemInfo info;

	CHECK_EQUAL(subject_change(subject, 0, false), STORE_OK);
	store->sees_collections = true;
	CHECK_EQUAL(shard_read(store, key, NOW, 0, buffer, sizeof(buffer), &info), STORE_WRONG_TYPE);
	CHECK_EQUAL(shard_read(store, key, NOW, READ_NO_VALUE, NULL, 0, &info), STORE_OK);
	CHECK(info.collection);
	CHECK_EQUAL(shard_write(store, key, NOW, &add), STORE_REFUSED);
	CHECK_EQUAL(shard_set_lifetime(store, key, NOW, A_DAY, 0), STORE_OK);

	store->sees_collections = false;
	CHECK(!shard_read_plain(store, key, 0, buffer, sizeof(buffer), &plain));
	CHECK_EQUAL(shard_read(store, key, NOW, READ_NO_VALUE, NULL, 0, &info), STORE_ABSENT);
	CHECK_EQUAL(shard_touch(store, key, NOW), STORE_ABSENT);
	CHECK_EQUAL(shard_set_lifetime(store, key, NOW, TICKS_FOREVER, 0), STORE_ABSENT);
	add.keep_lifetime = true;
	CHECK_EQUAL(shard_write(store, key, NOW, &add), STORE_OK);
	CHECK_EQUAL(shard_read(store, key, NOW, 0, buffer, sizeof(buffer), &info), STORE_OK);
	CHECK(!info.collection && info.value_len == 1 && info.deadline == TICKS_FOREVER);
	CHECK_EQUAL(shard_open_collection(store, key, NOW, 0, &subject->handle, &subject->place),
				STORE_WRONG_TYPE);
	subject_destroy(subject);
}

static void
damage_is_found_in_memory_and_in_files(void)
{
	Subject *subject = subject_create(COLLECTION_HASH, MB, EVICT_ANY);
	Store *store = &subject->store;
	const StoreKey *key = &subject->key.key;
	char *value = allocate(store->max_value);
	char *name;
	ItemInfo info;

	for (uint32_t i = 0; i < 1000; i++)
		CHECK_EQUAL(subject_change(subject, i, false), STORE_OK);
	name = (char *) collection_at(subject_open(subject), 500).name.data;
	name[0] ^= 1;
	CHECK(shard_problem(store, 0) != NULL);
	CHECK_EQUAL(shard_read(store, key, NOW, READ_RAW, value, store->max_value, &info), STORE_OK);
	CHECK_EQUAL(shard_delete(store, key, NOW), STORE_OK);
	CHECK_EQUAL(shard_restore(store, key, NOW, value, &info), STORE_REFUSED);

	*(char *) memmem(value, info.value_len, "lember:", 7) ^= 1;
	CHECK_EQUAL(shard_restore(store, key, NOW, value, &info), STORE_OK);
	CHECK_EQUAL(subject_open(subject)->count, 1000);
	free(value);
	subject_destroy(subject);
}

const Test collection_tests[] = {
	TEST(small_collections_follow_the_model),
	TEST(large_collections_follow_the_model),
	TEST(memory_follows_the_members),
	TEST(a_growing_collection_evicts_only_others),
	TEST(a_full_store_refuses_growth_and_allows_removal),
	TEST(a_resize_repeats_only_what_has_changed),
	TEST(only_some_handles_see_collections),
	TEST(damage_is_found_in_memory_and_in_files),
	{0},
};
