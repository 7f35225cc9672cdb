/*
 * collection_model.c
 *		Runs a collection in a store beside a plain array of its members.
 *
 * The choices decide the store, the key, the kind and every change.  Between changes the collection
 * is crowded by other items, moved to another store, and damaged in a copy.
 */
#include <math.h>

#include "collection/check.h"
#include "collection_model.h"
#include "store/collection_item.h"

#define MAX_MEMBERS 6000
#define MAX_NAME 1600
#define SMALLEST_DRAFT 8

/* A member is known by its number, from which its name follows. */
typedef struct Plain
{
	uint32_t id;
	uint32_t value_len; /* of the noise with this number, in a hash */
	double score;
} Plain;

/* In the order of their ranks, if that is defined. */
typedef struct Plains
{
	uint32_t count;
	Plain members[MAX_MEMBERS];
} Plains;

typedef struct Trial
{
	Model chooser; /* for choose() alone */
	Store store;
	StoreKey key;
	Store successor; /* which repeats every change while "on_change" is set */
	StoreKey successor_key;
	CollectionKind kind;
	uint32_t longest_name;
	uint32_t id_range;
	uint32_t fillers;
	bool grows; /* for now, more is added than removed */

	Plains stored;
	Plains changed;

	Collection handle;
	StoredCollection place;
	void *draft;
} Trial;

static uint32_t
pick(Trial *trial, uint32_t bound)
{
	return choose(&trial->chooser, bound);
}

/* Long names differ only at their ends, and number 0 is the empty name. */
static Span
name_of(const Trial *trial, uint32_t id, char *buffer)
{
	uint32_t len = id * 2654435761U % trial->longest_name;

	memcpy(buffer, noise(0), len);
	memcpy(buffer + len, &id, sizeof(id));
	return span_of(buffer, id == 0 ? 0 : len + sizeof(id));
}

static Span
value_of(const Trial *trial, const Plain *plain)
{
	if (trial->kind == COLLECTION_ZSET)
		return span_of(&plain->score, sizeof(plain->score));
	return span_of(noise(plain->id + plain->value_len), plain->value_len);
}

static bool
comes_before(const Trial *trial, const Plain *one, const Plain *other)
{
	char buffers[2][MAX_NAME];
	Span left;
	Span right;
	int order;

	if (one->score != other->score)
		return one->score < other->score;
	left = name_of(trial, one->id, buffers[0]);
	right = name_of(trial, other->id, buffers[1]);
	order = memcmp(left.data, right.data, LESSER(left.len, right.len));
	return order != 0 ? order < 0 : left.len < right.len;
}

static uint32_t
index_of(const Plains *plains, uint32_t id)
{
	uint32_t index = 0;

	while (index < plains->count && plains->members[index].id != id)
		index++;
	return index;
}

static void
take_out(Plains *plains, uint32_t index, uint32_t count)
{
	plains->count -= count;
	memmove(plains->members + index, plains->members + index + count,
			(plains->count - index) * sizeof(Plain));
}

static void
put_in(Plains *plains, uint32_t index, Plain plain)
{
	memmove(plains->members + index + 1, plains->members + index,
			(plains->count++ - index) * sizeof(Plain));
	plains->members[index] = plain;
}

static void
check_bytes(const Collection *c, Span span, Span expected)
{
	char bytes[2 * MAX_NAME];

	CHECK_EQUAL(span.len, expected.len);
	span_copy(c, span, bytes);
	CHECK(memcmp(bytes, expected.data, span.len) == 0);
}

static uint32_t
id_of(const Collection *c, const Entry *member)
{
	char name[MAX_NAME];
	uint32_t id = 0;

	span_copy(c, member->name, name);
	if (member->name.len > 0)
		memcpy(&id, name + member->name.len - sizeof(id), sizeof(id));
	return id;
}

/* Checks one member, by every way that leads to it. */
static void
check_member(Trial *trial, const Plains *plains, uint32_t index)
{
	Collection *c = &trial->handle;
	const Plain *plain = &plains->members[index];
	char buffer[MAX_NAME];
	Span name = name_of(trial, plain->id, buffer);
	Entry member;

	if (trial->kind == COLLECTION_LIST || trial->kind == COLLECTION_ZSET)
		check_bytes(c, collection_at(c, index).name, name);
	if (trial->kind == COLLECTION_LIST)
		return;
	CHECK(collection_find(c, name, &member));
	check_bytes(c, member.name, name);
	check_bytes(c, member.value, value_of(trial, plain));
	if (trial->kind != COLLECTION_ZSET)
		return;
	CHECK_EQUAL(collection_rank(c, &member), index);
	if (index == 0 || plain[-1].score != plain->score)
		CHECK_EQUAL(collection_count_below(c, plain->score, false), index);
	if (index + 1 == plains->count || plain[1].score != plain->score)
		CHECK_EQUAL(collection_count_below(c, plain->score, true), index + 1);
}

static double
pick_score(Trial *trial)
{
	static const double special[] = {0.0, -0.0, INFINITY, -INFINITY, 5e-324, -1.5};
	const Plains *plains = &trial->changed;

	switch (pick(trial, 4))
	{
		case 0:
			return special[pick(trial, LENGTH_OF(special))];
		case 1:
			return plains->count > 0 ? plains->members[plains->count - 1].score + 1 : 1;
		default:
			return (double) pick(trial, 2000) - 1000;
	}
}

static void
add_member(Trial *trial)
{
	Plains *plains = &trial->changed;
	Plain plain = {.id = pick(trial, trial->id_range)};
	char buffer[MAX_NAME];
	Span name = name_of(trial, plain.id, buffer);
	uint32_t index = index_of(plains, plain.id);

	if (plains->count == MAX_MEMBERS)
		return;
	if (trial->kind == COLLECTION_LIST)
	{
		index = pick(trial, 2) ? pick(trial, 2) * plains->count : pick(trial, plains->count + 1);
		collection_insert_at(&trial->handle, index, name);
		put_in(plains, index, plain);
		return;
	}
	if (trial->kind == COLLECTION_HASH)
		plain.value_len = pick(trial, pick(trial, 16) ? trial->longest_name : 2 * MAX_NAME);
	else if (trial->kind == COLLECTION_ZSET)
		plain.score = pick_score(trial);
	CHECK_EQUAL(collection_put(&trial->handle, name, value_of(trial, &plain)),
				index == plains->count);

	if (index < plains->count)
		take_out(plains, index, 1);
	index = 0;
	for (uint32_t high = trial->kind == COLLECTION_ZSET ? plains->count : 0; index < high;)
	{
		uint32_t middle = (index + high) / 2;

		if (comes_before(trial, &plains->members[middle], &plain))
			index = middle + 1;
		else
			high = middle;
	}
	put_in(plains, index, plain);
}

static void
remove_by_name(Trial *trial)
{
	Plains *plains = &trial->changed;
	uint32_t id = plains->count > 0 && pick(trial, 4)
					  ? plains->members[pick(trial, plains->count)].id
					  : pick(trial, trial->id_range);
	uint32_t index = index_of(plains, id);
	char buffer[MAX_NAME];

	CHECK_EQUAL(collection_remove(&trial->handle, name_of(trial, id, buffer)),
				index < plains->count);
	if (index < plains->count)
		take_out(plains, index, 1);
}

static void
remove_by_rank(Trial *trial)
{
	Plains *plains = &trial->changed;
	uint32_t rank = pick(trial, 2) ? 0 : pick(trial, plains->count + 1);
	uint32_t count = pick(trial, trial->grows || pick(trial, 64) ? 3 : plains->count + 2);

	count = LESSER(count, plains->count - rank);
	if (trial->kind == COLLECTION_LIST || trial->kind == COLLECTION_ZSET)
		take_out(plains, rank, count);
	else
	{
		for (uint32_t i = 0; i < count; i++)
		{
			Entry member = collection_at(&trial->handle, rank + i);
			uint32_t index = index_of(plains, id_of(&trial->handle, &member));

			CHECK_THAT(index, <, plains->count);
			take_out(plains, index, 1);
		}
	}
	collection_remove_at(&trial->handle, rank, count);
}

/* Makes the same few changes to the collection and to trial->changed. */
static void
make_changes(Collection *c, void *arg)
{
	Trial *trial = arg;

	for (uint32_t left = 1 + pick(trial, pick(trial, 4) ? 3 : 200); left > 0; left--)
	{
		if (pick(trial, 8) < (trial->grows ? 7U : 2U))
			add_member(trial);
		else if (trial->kind != COLLECTION_LIST && pick(trial, 2))
			remove_by_name(trial);
		else
			remove_by_rank(trial);
		CHECK_EQUAL(c->count, trial->changed.count);
	}
	if (c->count > 0)
		check_member(trial, &trial->changed, pick(trial, c->count));
}

static void
give_draft(Trial *trial, uint32_t blocks)
{
	free(trial->draft);
	trial->draft = allocate(DRAFT_BYTES(blocks));
	collection_use_memory(&trial->handle, trial->draft, blocks);
}

static void
open_stored(Trial *trial)
{
	StoreStatus status = shard_open_collection(&trial->store, &trial->key, NOW, READ_USE,
											   &trial->handle, &trial->place);

	CHECK_EQUAL(status, trial->stored.count > 0 ? STORE_OK : STORE_ABSENT);
	if (status == STORE_ABSENT)
		store_open_empty_collection(&trial->store, &trial->handle, trial->kind);
	CHECK_EQUAL(trial->handle.kind, trial->kind);
	CHECK_EQUAL(trial->handle.count, trial->stored.count);
}

static void
copy_plains(Plains *to, const Plains *from)
{
	memcpy(to, from, offsetof(Plains, members) + from->count * sizeof(Plain));
}

static void
sum_ids(Collection *c, const Entry *member, void *sum)
{
	*(uint64_t *) sum += (UINT64_C(1) << 40) + id_of(c, member);
}

static void
check_all(Trial *trial)
{
	uint64_t expected = 0;
	uint64_t scanned = 0;
	uint64_t cursor = 0;

	check_sound(&trial->store);
	open_stored(trial);
	for (uint32_t index = 0; index < trial->stored.count; index++)
	{
		check_member(trial, &trial->stored, index);
		expected += (UINT64_C(1) << 40) + trial->stored.members[index].id;
	}
	if (trial->kind == COLLECTION_LIST)
		return;
	do
		cursor = collection_scan(&trial->handle, cursor, 1 + cursor % 50, sum_ids, &scanned);
	while (cursor != 0);
	CHECK_EQUAL(scanned, expected);
}

/* Makes a change.  It is stored whole, or not at all, and never costs the collection its place. */
static void
change(Trial *trial)
{
	Collection *c = &trial->handle;
	Choices before = *trial->chooser.choices;
	StoreStatus status = STORE_AGAIN;

	give_draft(trial, SMALLEST_DRAFT);
	while (status == STORE_AGAIN)
	{
		*trial->chooser.choices = before;
		copy_plains(&trial->changed, &trial->stored);
		open_stored(trial);
		if (!collection_change(c, make_changes, trial))
		{
			give_draft(trial, 4 * c->draft.capacity);
			continue;
		}
		if (!c->changed)
			return;
		status = shard_write_collection(&trial->store, &trial->key, NOW, c, A_DAY, true);
	}

	CHECK(status == STORE_OK || status == STORE_TOO_LARGE ||
		  (status == STORE_FULL && trial->store.evict != EVICT_ANY));
	if (status == STORE_OK)
		copy_plains(&trial->stored, &trial->changed);
	else if (pick(trial, 4) == 0)
		trial->grows = false;
}

static void
create_store(Trial *trial, Store *store, StoreKey *key)
{
	StoreGeometry geometry = choose_geometry(&trial->chooser, trial->chooser.max_shard_bytes);

	geometry.bytes /= geometry.shards;
	geometry.shards = 1;
	store_create(store, geometry);
	store->evict = pick(trial, EVICT_VOLATILE + 1);
	store->sliding = pick(trial, 4) == 0;
	store_key(&store->geometry, trial->key.data, trial->key.len, key);
}

static void
repeat_patch(void *arg, const StoreKey *key, const AppliedPatch *applied)
{
	Trial *trial = arg;

	shard_repeat_patch(&trial->successor, &trial->successor_key, NOW, applied);
}

static void
repeat_change(void *arg, const StoreKey *key, bool removed)
{
	Trial *trial = arg;
	StoreStatus status;

	if (key->len != trial->key.len)
		return;
	status = shard_copy(&trial->successor, &trial->successor_key, NOW,
						removed ? NULL : &trial->store, key);
	CHECK(status == STORE_OK || status == STORE_ABSENT || status == STORE_TOO_LARGE);
}

/* Moves the collection to a store of another geometry while it changes, as a resize does. */
static void
resize(Trial *trial)
{
	create_store(trial, &trial->successor, &trial->successor_key);
	trial->store.on_change = repeat_change;
	trial->store.on_patch = repeat_patch;
	trial->store.on_change_arg = trial;
	for (uint32_t left = pick(trial, 8); left > 0; left--)
		change(trial);
	repeat_change(trial, &trial->key, false);
	trial->store.on_change = NULL;

	if (store_items(&trial->successor) == 0 && trial->stored.count > 0)
	{
		store_destroy(&trial->successor);
		return;
	}
	store_destroy(&trial->store);
	trial->store = trial->successor;
	trial->key = trial->successor_key;
}

/* Fills the store with other items, which may evict the collection. */
static void
crowd(Trial *trial)
{
	uint32_t len = trial->store.page_bytes / 2 + pick(trial, 2 * trial->store.page_bytes);
	uint64_t evictions = store_evictions(&trial->store);
	Ticks lifetime = pick(trial, 2) ? A_DAY : TICKS_FOREVER;
	ItemInfo info;

	while (store_evictions(&trial->store) == evictions &&
		   put_at(&trial->store, trial->fillers++, len, NOW, lifetime) == STORE_OK)
		continue;
	if (store_evictions(&trial->store) > evictions &&
		shard_read(&trial->store, &trial->key, NOW, READ_RAW | READ_NO_VALUE, NULL, 0, &info) ==
			STORE_ABSENT)
		trial->stored.count = 0;
}

static void
change_blindly(Collection *c, void *arg)
{
	Trial *trial = arg;
	Span name = span_of(noise(1), pick(trial, MAX_NAME));
	Plain plain = {0};

	if (c->kind == COLLECTION_LIST)
		collection_insert_at(c, pick(trial, c->count + 1), name);
	else
		collection_put(c, name, span_of(&plain.score, c->kind == COLLECTION_SET ? 0 : 8));
	collection_remove_at(c, 0, pick(trial, c->count));
}

/* Changes a value that has passed the check, which the result must pass too. */
static void
use_damaged(Trial *trial, const char *value, uint32_t len)
{
	Collection *c = &trial->handle;
	char *result;
	uint64_t new_len;
	const void *whole;

	give_draft(trial, SMALLEST_DRAFT);
	for (collection_open(c, value, len, 0); !collection_change(c, change_blindly, trial);
		 collection_open(c, value, len, 0))
		give_draft(trial, 4 * c->draft.capacity);
	if (!c->changed)
		return;
	whole = collection_new_value(c, &new_len);
	result = allocate(new_len);
	memcpy(result, whole != NULL ? whole : value, whole != NULL ? new_len : LESSER(len, new_len));
	for (uint32_t i = 0; whole == NULL && i < c->draft.used; i++)
	{
		if (c->draft.numbers[i] < new_len / BLOCK_BYTES)
			((TreeBlock *) result)[c->draft.numbers[i]] = c->draft.blocks[i];
	}
	CHECK(collection_check(result, (uint32_t) new_len) == NULL);
	free(result);
}

/* Damages a copy, as a file might be.  Either the check notices, or the copy is safe to use. */
static void
damage(Trial *trial)
{
	ItemInfo info;
	char *value;

	if (shard_read(&trial->store, &trial->key, NOW, READ_RAW, NULL, 0, &info) != STORE_SHORT)
		return;
	value = allocate(info.value_len);
	CHECK_EQUAL(shard_read(&trial->store, &trial->key, NOW, READ_RAW, value, info.value_len, &info),
				STORE_OK);
	CHECK(info.collection && collection_check(value, info.value_len) == NULL);

	for (uint32_t left = 1 + pick(trial, 3); left > 0; left--)
	{
		uint32_t at = pick(trial, info.value_len);

		/* Most of what a block's bytes mean is decided by its first few. */
		if (pick(trial, 2))
			at = (at / BLOCK_BYTES * BLOCK_BYTES + pick(trial, 48)) % info.value_len;
		value[at] = (char) (pick(trial, 2) ? value[at] + 1 : (int) pick(trial, 256));
	}
	if (collection_check(value, info.value_len) == NULL)
		use_damaged(trial, value, info.value_len);
	free(value);
}

uint32_t
collection_model_run(Choices *choices, uint64_t max_shard_bytes, uint32_t steps)
{
	static const uint32_t longest_names[] = {1, 12, 12, 80, 300, MAX_NAME - sizeof(uint32_t)};
	Trial *trial = allocate(sizeof(Trial));
	uint32_t most = 0;

	trial->chooser = (Model){.choices = choices, .max_shard_bytes = max_shard_bytes};
	trial->kind = COLLECTION_HASH + pick(trial, COLLECTION_LIST);
	trial->longest_name = longest_names[pick(trial, LENGTH_OF(longest_names))];
	trial->id_range = 10 << 2 * pick(trial, 7);
	trial->grows = true;

	/* A key that nearly fills its last page leaves no room for it in the record. */
	trial->key.data = noise(2);
	trial->key.len =
		pick(trial, 2) ? 1 + pick(trial, KEY_BYTES - 1) : (512 << pick(trial, 4)) - pick(trial, 64);
	hash_mask = pick(trial, 8) ? UINT64_MAX : ~(UINT64_MAX >> 6);
	create_store(trial, &trial->store, &trial->key);

	for (uint32_t step = 0; step < steps && (choices->bytes == NULL || choices->left > 0); step++)
	{
		uint32_t event = pick(trial, 200);

		change(trial);
		most = GREATER(most, trial->stored.count);
		if (event < 4)
			resize(trial);
		else if (event < 6)
			crowd(trial);
		else if (event < 7 || trial->stored.count == 0)
			trial->grows = !trial->grows;
		else if (event < 14)
			damage(trial);
		if (event < 5 || event >= 198)
			check_all(trial);
	}
	check_all(trial);
	damage(trial);

	store_destroy(&trial->store);
	free(trial->draft);
	free(trial);
	hash_mask = UINT64_MAX;
	return most;
}
