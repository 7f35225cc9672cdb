/*
 * model_state.c
 *		The model's keys, what it learns through on_change, and its comparisons with the stores.
 */
#include "model.h"

/* A number below the bound. */
uint32_t
choose(Model *model, uint32_t bound)
{
	Choices *choices = model->choices;
	uint32_t number = 0;

	if (choices->bytes == NULL)
		return random_below(&choices->seed, bound);
	for (uint32_t range = bound - 1; range > 0 && choices->left > 0; range >>= 8, choices->left--)
		number = number << 8 | *choices->bytes++;
	return number % bound;
}

/* Sizes are spread over the powers of two, and often lie right on one. */
StoreGeometry
choose_geometry(Model *model, uint64_t max_shard_bytes)
{
	uint32_t doublings = __builtin_ctzll(max_shard_bytes / STORE_MIN_SHARD_BYTES);
	uint64_t bytes = STORE_MIN_SHARD_BYTES << choose(model, doublings + 1);
	StoreGeometry geometry;

	if (bytes < max_shard_bytes)
		bytes += choose(model, 2) ? choose(model, bytes) : 0;
	geometry.shards = choose(model, 2) ? 1 + choose(model, MODEL_MAX_SHARDS) : 1;
	geometry.bytes = bytes * geometry.shards;
	geometry.secret = choose(model, 256);
	geometry.partitioner = choose(model, 4) ? PARTITION_XXH3 : choose(model, PARTITION_SHA1 + 1);
	return geometry;
}

/* Keys differ only in length and in their last two bytes, so comparisons must go to the end. */
const StoreKey *
model_key(const Model *model, const Store *store, uint32_t id, ModelKey *space)
{
	uint64_t seed = id;
	uint32_t len = id % 4 == 0 ? model->longest_key : 1 + random_below(&seed, model->longest_key);
	char *data;

	len = GREATER(len, id < 256 ? 1U : 2U);
	data = space->bytes + STORE_MAX_KEY - len;
	memcpy(data, noise(0), len);
	data[len - 1] = (char) id;
	if (len > 1)
		data[len - 2] = (char) (id >> 8);
	store_key(&store->geometry, data, len, &space->key);
	if (store == &model->store)
		space->key.hint = model->items[id].hint;
	return &space->key;
}

/* For a key that the store hands out, which must be right in every part. */
static uint32_t
identify(const Model *model, const Store *store, const StoreKey *key)
{
	const uint8_t *end = (const uint8_t *) key->data + key->len;
	uint32_t id = end[-1] | (key->len > 1 ? end[-2] << 8 : 0);
	ModelKey space;

	CHECK_THAT(id, <, model->key_count);
	model_key(model, store, id, &space);
	CHECK_EQUAL(key->len, space.key.len);
	CHECK(memcmp(key->data, space.key.data, key->len) == 0);
	CHECK_EQUAL(key->hash, space.key.hash);
	CHECK_EQUAL(key->shard, space.key.shard);
	return id;
}

uint32_t
model_key_id(const Model *model, const StoreKey *key)
{
	return identify(model, &model->store, key);
}

bool
model_is_live(const Model *model, uint32_t id)
{
	const Expected *item = &model->items[id];

	return item->present &&
		   (item->info.deadline == TICKS_FOREVER || item->info.deadline >= model->now) &&
		   (!item->info.provisional || model->store.keep_provisional);
}

void
model_forget(Model *model, uint32_t id, const StoreKey *key)
{
	Expected *item = &model->items[id];

	CHECK(item->present);
	item->present = false;
	item->scan_due = false;
	model->shards[key->shard].items--;
	model->shards[key->shard].payload_bytes -= key->len + item->info.value_len;
}

static bool
may_evict(const Model *model, const Store *store, uint32_t id)
{
	return store->evict == EVICT_ANY ||
		   (store->evict == EVICT_VOLATILE && model->items[id].info.deadline != TICKS_FOREVER);
}

static void
mirror_on_change(void *arg, const StoreKey *key, bool removed)
{
	Model *model = arg;
	uint32_t id = identify(model, &model->mirror, key);

	CHECK(removed && model->items[id].mirrored);
	CHECK(may_evict(model, &model->mirror, id) || !model_is_live(model, id));
	model->items[id].mirrored = false;
}

static StoreStatus
mirror_copy(Model *model, uint32_t id, const StoreKey *source_key)
{
	const Store *source = source_key != NULL ? &model->store : NULL;
	ModelKey space;
	StoreStatus status;

	model_key(model, &model->mirror, id, &space);
	do
		status = shard_copy(&model->mirror, &space.key, model->now, source, source_key);
	while (status == STORE_AGAIN);
	CHECK(status != STORE_FULL || model->mirror.evict != EVICT_ANY);
	model->items[id].mirrored = status == STORE_OK;
	model->work++;
	return status;
}

void
model_on_change(void *arg, const StoreKey *key, bool removed)
{
	Model *model = arg;
	uint32_t id = model_key_id(model, key);
	ShardCounters *counters = &model->shards[key->shard].counters;

	if (model->mirror.memory != NULL)
	{
		StoreStatus status = mirror_copy(model, id, removed ? NULL : key);
		ItemInfo info;

		if (removed)
			CHECK_EQUAL(status, STORE_ABSENT);
		else if (shard_read(&model->store, key, model->now, READ_NO_VALUE, NULL, 0, &info) ==
				 STORE_EXPIRED)
			CHECK_EQUAL(status, STORE_ABSENT);
		else if (info.value_len > model->mirror.max_value)
			CHECK_EQUAL(status, STORE_TOO_LARGE);
		else
			CHECK(status == STORE_OK || status == STORE_FULL);
	}

	if (!removed)
	{
		model->changes_reported++;
		return;
	}
	if (model->call != CALL_CLEAR && !model_is_live(model, id))
		counters->expirations++;
	else if (model->call != CALL_OTHER)
		counters->deletes++;
	else
	{
		CHECK(may_evict(model, &model->store, id));
		counters->evictions++;
	}
	model_forget(model, id, key);
}

static StoreStatus
expected_read(const Model *model, const Store *store, uint32_t id, int flags, uint32_t capacity)
{
	const Expected *item = &model->items[id];

	if (!(store == &model->mirror ? item->mirrored : item->present))
		return STORE_ABSENT;
	if (!model_is_live(model, id))
		return STORE_EXPIRED;
	return !(flags & READ_NO_VALUE) && item->info.value_len > capacity ? STORE_SHORT : STORE_OK;
}

void
model_check_read(Model *model, const Store *store, uint32_t id, int flags, uint32_t capacity)
{
	static char space_for_value[NOISE_BYTES];
	char *buffer = space_for_value + NOISE_BYTES - capacity;
	const Expected *item = &model->items[id];
	ModelKey space;
	const StoreKey *key = model_key(model, store, id, &space);
	const ExpectedShard *shard = &model->shards[key->shard];
	ItemInfo info;
	PlainValue plain;
	StoreStatus status;

	/* The fast path may always decline, but what it gives must be right. */
	if ((flags & READ_USE) && shard_read_plain(store, key, flags, buffer, capacity, &plain))
	{
		CHECK(!(flags & READ_UNMARKED) || item->marks + shard->shard_marks == 0);
		CHECK_EQUAL(deadline_passed(plain.deadline, model->now) ? STORE_EXPIRED : STORE_OK,
					expected_read(model, store, id, 0, capacity));
		CHECK_EQUAL(plain.len, item->info.value_len);
		CHECK_EQUAL(plain.deadline, item->info.deadline);
		CHECK(memcmp(buffer, noise(item->noise), plain.len) == 0);
		memset(buffer, 0, plain.len);
	}
	status = shard_read(store, key, model->now, flags, buffer, capacity, &info);

	model->work++;
	if (flags & READ_UNMARKED)
	{
		if (item->marks > 0 || shard->shard_marks > 0)
			CHECK_EQUAL(status, STORE_MARKED);

		/* Another key's mark may show too. */
		if (status == STORE_MARKED && shard->key_marks + shard->shard_marks > 0)
			return;
	}
	CHECK_EQUAL(status, expected_read(model, store, id, flags, capacity));
	if (status != STORE_OK && status != STORE_SHORT)
		return;

	CHECK_EQUAL(info.version, item->info.version);
	CHECK_EQUAL(info.lifetime, item->info.lifetime);
	CHECK_EQUAL(info.deadline, item->info.deadline);
	CHECK_EQUAL(info.access_count, item->info.access_count);
	CHECK_EQUAL(info.updated_at, item->info.updated_at);
	CHECK_EQUAL(info.accessed_at, item->info.accessed_at);
	CHECK_EQUAL(info.value_len, item->info.value_len);
	CHECK_EQUAL(info.provisional, item->info.provisional);
	if (status == STORE_OK && !(flags & READ_NO_VALUE))
		CHECK(memcmp(buffer, noise(item->noise), info.value_len) == 0);
}

void
model_check_item(Model *model, uint32_t id)
{
	uint32_t len = model->items[id].info.value_len;

	model_check_read(model, &model->store, id, 0, len);
	if (model->mirror.memory != NULL)
		model_check_read(model, &model->mirror, id, 0, len);
}

void
model_check_shard(const Model *model, uint32_t number)
{
	const Store *store = &model->store;
	const ExpectedShard *shard = &model->shards[number];
	ShardCounters counters = shard_counters(store, number);

	CHECK_EQUAL(shard_items(store, number), shard->items);
	CHECK_EQUAL(shard_last_version(store, number), shard->last_version);
	CHECK_EQUAL(counters.writes, shard->counters.writes);
	CHECK_EQUAL(counters.deletes, shard->counters.deletes);
	CHECK_EQUAL(counters.evictions, shard->counters.evictions);
	CHECK_EQUAL(counters.expirations, shard->counters.expirations);
	CHECK_THAT(shard_used_bytes(store, number), >=, shard->payload_bytes);
	CHECK_THAT(shard_used_bytes(store, number), <, store->stride);

	/* With no free page, garbage could never be compacted again. */
	CHECK_THAT(shard_at(store, number)->free_pages, >, 0);
}

void
model_check_all(Model *model)
{
	check_sound(&model->store);
	if (model->mirror.memory != NULL)
		check_sound(&model->mirror);
	for (uint32_t id = 0; id < model->key_count; id++)
		model_check_item(model, id);
}

/* Copies all items to a new mirror, as a change of a map's size does. */
void
mirror_start(Model *model, StoreGeometry geometry, Eviction evict)
{
	store_create(&model->mirror, geometry);
	model->mirror.evict = evict;
	model->mirror.keep_provisional = model->store.keep_provisional;
	model->mirror.on_change = mirror_on_change;
	model->mirror.on_change_arg = model;

	for (uint32_t id = 0; id < model->key_count; id++)
	{
		ModelKey space;
		StoreStatus status = mirror_copy(model, id, model_key(model, &model->store, id, &space));

		CHECK_EQUAL(status == STORE_ABSENT, !model_is_live(model, id));
	}
}

void
mirror_stop(Model *model)
{
	if (model->mirror.memory == NULL)
		return;
	store_destroy(&model->mirror);
	model->mirror.memory = NULL;
	for (uint32_t id = 0; id < model->key_count; id++)
		model->items[id].mirrored = false;
}
