/*
 * model.c
 *		Each operation of the store, with what the model expects of it.
 */
#include "model.h"

#define MAX_LIFETIME (((Ticks) 1 << 39) - 1)
#define VALUE_STYLES 6

static uint32_t
choose_id(Model *model)
{
	return choose(model, choose(model, 4) ? model->key_count : LESSER(model->key_count, 16));
}

/* Up to the limit and one past it, and often where the layout of an item changes. */
static uint32_t
choose_value_len(Model *model, uint32_t style, uint32_t key_len)
{
	uint32_t page = model->store.page_bytes;
	uint32_t len;

	switch (style)
	{
		case 0:
			return model->usual_value_len;
		case 1:
			return choose(model, 24);
		case 2:
			return choose(model, 256);
		case 3:
			return choose(model, page);
		case 4:
			len = (1 + choose(model, 3)) * page + 8;
			len -= choose(model, 72);
			return len > key_len ? len - key_len : 0;
		case 5:
			return choose(model, 4 * page);
		default:
			len = choose(model, 2) ? choose(model, model->store.max_value) : choose(model, 3);
			return model->store.max_value + 1 - len;
	}
}

static Ticks
choose_lifetime(Model *model)
{
	if (model->longest_lifetime == TICKS_FOREVER || choose(model, 4) == 0)
		return choose(model, 8) ? TICKS_FOREVER : MAX_LIFETIME;
	return 1 + choose(model, model->longest_lifetime);
}

/* Mostly 0, for the end of the lifetime.  It may lie in the past. */
static Ticks
choose_deadline(Model *model, Ticks lifetime)
{
	return lifetime == TICKS_FOREVER || choose(model, 8) ? 0 : model->now + choose(model, 64) - 4;
}

static void
expect_lifetime(const Model *model, ItemInfo *info, Ticks lifetime, Ticks deadline)
{
	info->lifetime = lifetime;
	info->deadline = deadline == 0 && lifetime != TICKS_FOREVER ? model->now + lifetime : deadline;
}

/* Ends each call on one key.  "changed" says whether on_change should have heard of a change. */
static void
check_after(Model *model, uint32_t id, const StoreKey *key, bool changed)
{
	CHECK_EQUAL(model->changes_reported, changed);
	model->changes_reported = 0;
	model_check_item(model, id);
	model_check_shard(model, key->shard);
}

/* A shard may call itself full only if it lacks room for the item, within some slack. */
static void
check_refusal(const Model *model, const StoreKey *key, StoreStatus status, uint32_t value_len)
{
	const Store *store = &model->store;
	uint64_t wanted = shard_used_bytes(store, key->shard) + key->len + value_len;

	CHECK(store->evict != EVICT_ANY && (status == STORE_FULL || status == STORE_AGAIN));

	for (uint32_t id = 0;
		 status == STORE_FULL && store->evict == EVICT_VOLATILE && id < model->key_count; id++)
	{
		ModelKey space;

		if (model->items[id].present && model->items[id].info.deadline != TICKS_FOREVER)
			CHECK(id == model_key_id(model, key) ||
				  model_key(model, store, id, &space)->shard != key->shard);
	}

	/* Colliding keys can fill their table first. */
	if (status == STORE_FULL && hash_mask == UINT64_MAX)
		CHECK_THAT(wanted + (RESERVE_PAGES + 4) * store->page_bytes, >=,
				   (uint64_t) store->data_pages * store->page_bytes * 85 / 100);
}

static bool
condition_is_met(const Model *model, uint32_t id, const StoreWrite *write)
{
	if (!model_is_live(model, id))
		return write->condition == WRITE_ALWAYS || write->condition == WRITE_IF_ABSENT;
	if (write->condition == WRITE_IF_VERSION)
		return write->version == model->items[id].info.version;
	return write->condition != WRITE_IF_ABSENT;
}

static void
write_item(Model *model, uint32_t id, const StoreKey *key, StoreWrite write)
{
	Expected *item = &model->items[id];
	ExpectedShard *shard = &model->shards[key->shard];
	uint32_t number = (uint32_t) model->work;
	bool keeps = write.keep_lifetime && model_is_live(model, id);
	bool allowed = condition_is_met(model, id, &write);
	uint64_t generation = fence_generation(&model->store, key);
	StoreStatus status;

	write.value = noise(number);
	status = shard_write(&model->store, key, model->now, &write);
	model->work += write.value_len / 4096;

	if (write.value_len > model->store.max_value)
		CHECK_EQUAL(status, STORE_TOO_LARGE);
	else if (!allowed)
		CHECK_EQUAL(status, STORE_REFUSED);
	else if (status != STORE_OK)
	{
		/* Only in a sliding store can a value that is no longer need more room, for its Touch. */
		CHECK(!item->present || write.value_len > item->info.value_len || model->store.sliding);
		check_refusal(model, key, status, write.value_len);
	}
	else
	{
		shard->payload_bytes -= item->present ? key->len + item->info.value_len : 0;
		shard->payload_bytes += key->len + write.value_len;
		shard->items += !item->present;
		shard->counters.writes++;

		item->present = true;
		item->noise = number;
		item->info.version = ++shard->last_version;
		item->info.value_len = write.value_len;
		item->info.provisional = write.provisional;
		item->info.access_count = 0;
		item->info.updated_at = item->info.accessed_at = model->now / TICKS_PER_SECOND;
		if (!keeps)
			expect_lifetime(model, &item->info, write.lifetime, write.deadline);
	}
	CHECK_EQUAL(fence_generation(&model->store, key), generation);
	check_after(model, id, key, status == STORE_OK);
}

static void
op_write(Model *model, uint32_t id, const StoreKey *key)
{
	uint32_t style = model->value_style;
	StoreWrite write = {.lifetime = choose_lifetime(model)};

	if (choose(model, 8) == 0)
		style = choose(model, choose(model, 64) ? VALUE_STYLES : VALUE_STYLES + 4);
	write.value_len = choose_value_len(model, style, key->len);
	write.deadline = choose_deadline(model, write.lifetime);
	if (choose(model, 4) == 0)
	{
		write.condition = choose(model, WRITE_IF_VERSION + 1);
		write.version = model->items[id].info.version + choose(model, 2);
		write.keep_lifetime = choose(model, 2);
		write.provisional = choose(model, 2);
	}
	write_item(model, id, key, write);
}

static void
op_read(Model *model, uint32_t id, const StoreKey *key)
{
	uint32_t len = model->items[id].info.value_len;
	int flags = choose(model, 2) ? READ_USE : (int) choose(model, 8);

	/* A third of the keys never have a hint.  The others keep theirs until it is out of date. */
	if (id % 3 != 0 && choose(model, 2))
	{
		StoreKey hinted = *key;

		prefetch_key(&model->store, &hinted);
		model->items[id].hint = hinted.hint;
	}
	model_check_read(model, &model->store, id, flags, len - (len > 0 && choose(model, 8) == 0));
}

static void
op_delete(Model *model, uint32_t id, const StoreKey *key)
{
	StoreStatus expected = model_is_live(model, id) ? STORE_OK : STORE_ABSENT;
	uint64_t generation = fence_generation(&model->store, key);

	model->call = CALL_DELETE;
	CHECK_EQUAL(shard_delete(&model->store, key, model->now), expected);
	model->call = CALL_OTHER;
	CHECK(!model->items[id].present);
	CHECK_THAT(fence_generation(&model->store, key), >, generation);
	check_after(model, id, key, false);
}

static void
op_reap(Model *model, uint32_t id, const StoreKey *key)
{
	bool live = model_is_live(model, id);

	CHECK_EQUAL(shard_reap(&model->store, key, model->now), live ? STORE_OK : STORE_ABSENT);
	CHECK_EQUAL(model->items[id].present, live);
	check_after(model, id, key, false);
}

static void
op_touch(Model *model, uint32_t id, const StoreKey *key)
{
	const Store *store = &model->store;
	ItemInfo *info = &model->items[id].info;
	bool live = model_is_live(model, id);
	StoreStatus status = shard_touch(store, key, model->now);
	ItemInfo found;

	/* Making room for the count may evict the item itself. */
	CHECK(live || !model->items[id].present);
	if (!model->items[id].present)
		CHECK_EQUAL(status, STORE_ABSENT);
	else if (status != STORE_OK)
	{
		check_refusal(model, key, status, info->value_len);
		CHECK(info->access_count == 0 && (status == STORE_AGAIN || !store->sliding));
	}
	else
	{
		CHECK_EQUAL(shard_read(store, key, model->now, READ_NO_VALUE, NULL, 0, &found), STORE_OK);
		if (found.access_count == 0 && store->sliding)
			check_refusal(model, key, STORE_FULL, info->value_len);
		else
		{
			info->access_count++;
			info->accessed_at = model->now / TICKS_PER_SECOND;
		}
		if (store->sliding && !info->provisional)
			expect_lifetime(model, info, info->lifetime, 0);
	}
	check_after(model, id, key, status == STORE_OK);
}

static void
op_set_lifetime(Model *model, uint32_t id, const StoreKey *key)
{
	bool live = model_is_live(model, id);
	Ticks lifetime = choose_lifetime(model);
	Ticks deadline = choose_deadline(model, lifetime);

	CHECK_EQUAL(shard_set_lifetime(&model->store, key, model->now, lifetime, deadline),
				live ? STORE_OK : STORE_ABSENT);
	CHECK_EQUAL(model->items[id].present, live);
	expect_lifetime(model, &model->items[id].info, lifetime, deadline);
	check_after(model, id, key, live);
}

static void
op_mark(Model *model, uint32_t id, const StoreKey *key)
{
	ExpectedShard *shard = &model->shards[key->shard];
	bool whole_shard = shard->shard_marks > 0 || choose(model, 16) == 0;
	uint32_t *marks = whole_shard ? &shard->shard_marks : &model->items[id].marks;
	bool marked = *marks == 0 || choose(model, 4) == 0;

	*marks += marked ? 1 : -1;
	if (whole_shard)
		fence_mark_shard(&model->store, key->shard, marked);
	else
	{
		fence_mark_key(&model->store, key, marked);
		shard->key_marks += marked ? 1 : -1;
	}
	model_check_read(model, &model->store, id, READ_UNMARKED | READ_NO_VALUE, 0);
}

/* Many neighbouring keys at once, which is what makes tables grow and shrink. */
static void
op_run(Model *model, uint32_t id, const StoreKey *key)
{
	uint32_t kind = choose(model, 4);
	uint32_t stride = 1 + choose(model, 3);
	uint32_t count = choose(model, model->key_count / stride + 1);
	StoreWrite write = {.value_len = choose_value_len(model, model->value_style, key->len)};

	write.lifetime = choose_lifetime(model);
	for (; count > 0; count--, id = (id + stride) % model->key_count)
	{
		ModelKey space;

		model_key(model, &model->store, id, &space);
		if (kind == 0)
			op_delete(model, id, &space.key);
		else if (kind == 1)
			model_check_read(model, &model->store, id, READ_USE | READ_NO_VALUE, 0);
		else
			write_item(model, id, &space.key, write);
	}
}

static void
op_clock(Model *model, uint32_t id, const StoreKey *key)
{
	Ticks step = choose(model, model->longest_lifetime / 16 + 2);
	Ticks deadline = model->items[id].info.deadline;

	if (choose(model, 8) == 0 && deadline > NOW / 2 && deadline < 2 * NOW)
		model->now = deadline + choose(model, 2);
	else
		model->now += choose(model, 4) ? step : -step;
	model_check_item(model, id);
}

static void
visit_key(void *arg, const StoreKey *key)
{
	Model *model = arg;
	Expected *item = &model->items[model_key_id(model, key)];

	CHECK(item->present && !item->scan_seen && key->shard == model->scan_shard);
	CHECK_THAT(scan_position(key->hash), >=, model->scan_from);
	model->scan_to = GREATER(model->scan_to, (uint64_t) scan_position(key->hash) + 1);
	item->scan_seen = true;
	model->work++;
}

/* One step of a scan, which must meet every key that stays throughout, and none twice. */
static void
op_scan(Model *model, uint32_t id, const StoreKey *key)
{
	uint64_t next;

	if (model->scan_from == SCAN_END)
	{
		model->scan_shard = key->shard;
		model->scan_from = model->scan_to = 0;
		for (uint32_t other = 0; other < model->key_count; other++)
		{
			model->items[other].scan_due = model->items[other].present;
			model->items[other].scan_seen = false;
		}
	}
	next = shard_scan(&model->store, model->scan_shard, model->scan_from, visit_key, model);
	CHECK(next > model->scan_from && next >= model->scan_to && next <= SCAN_END);
	model->scan_from = next;

	for (uint32_t other = 0; next == SCAN_END && other < model->key_count; other++)
	{
		ModelKey space;

		if (model->items[other].scan_due && !model->items[other].scan_seen)
			CHECK(model_key(model, &model->store, other, &space)->shard != model->scan_shard);
	}
}

typedef struct Reload
{
	Model *model;
	Store store;
	uint32_t visits;
} Reload;

static void
reload_item(void *arg, WalkedItem *item)
{
	static char value[NOISE_BYTES];
	Reload *reload = arg;
	Model *model = reload->model;
	uint32_t total = 0;
	const char *piece;
	StoreKey key;
	uint32_t id;

	store_key(&model->store.geometry, item->key, item->key_len, &key);
	id = model_key_id(model, &key);
	CHECK(model_is_live(model, id) && !model->items[id].info.provisional);
	CHECK_EQUAL(model->items[id].marks + model->shards[key.shard].shard_marks, 0);

	for (uint32_t len; (piece = walk_value_piece(item, &len)) != NULL; total += len)
		memcpy(value + total, piece, len);
	CHECK_EQUAL(total, item->info.value_len);
	CHECK_EQUAL(shard_restore(&reload->store, &key, model->now, value, &item->info), STORE_OK);
	model_check_read(model, &reload->store, id, 0, total);
	reload->visits++;
}

/* Walks a shard, restores its items to another store, and compares them there with the model. */
static void
op_reload(Model *model, uint32_t id, const StoreKey *key)
{
	const ExpectedShard *shard = &model->shards[key->shard];
	Reload reload = {.model = model};
	uint32_t expected = 0;

	store_create(&reload.store, model->store.geometry);
	reload.store.sliding = choose(model, 2);
	for (uint32_t from = 0; from != WALK_END;)
		from = shard_walk(&model->store, key->shard, from, model->now, reload_item, &reload);
	check_sound(&reload.store);
	store_destroy(&reload.store);

	for (uint32_t other = 0; other < model->key_count; other++)
	{
		ModelKey space;

		expected += model_is_live(model, other) && !model->items[other].info.provisional &&
					model_key(model, &model->store, other, &space)->shard == key->shard;
	}

	/* A mark may hide other keys too. */
	CHECK(reload.visits == expected ||
		  (reload.visits < expected && shard->key_marks + shard->shard_marks > 0));
}

static void
op_purge(Model *model, uint32_t id, const StoreKey *key)
{
	uint64_t before = model->shards[key->shard].items;
	uint64_t removed = 0;

	model->call = CALL_DELETE;
	while (shard_purge(&model->store, key->shard, model->now, &removed) == STORE_AGAIN)
		continue;
	model->call = CALL_OTHER;
	CHECK_EQUAL(removed, before - model->shards[key->shard].items);

	for (uint32_t other = 0; other < model->key_count; other++)
	{
		const Expected *item = &model->items[other];
		ModelKey space;

		if (item->present && item->info.deadline - 1 < model->now - 1)
			CHECK(model_key(model, &model->store, other, &space)->shard != key->shard);
	}
	check_after(model, id, key, false);
}

static void
op_clear(Model *model, uint32_t id, const StoreKey *key)
{
	ExpectedShard *shard = &model->shards[key->shard];
	uint64_t generation = fence_generation(&model->store, key);
	uint64_t before = shard->items;
	uint64_t removed = 0;
	uint32_t progress = 0;
	Store store = model->store;

	if (model->mirror.memory == NULL && choose(model, 2))
		store.on_change = NULL;
	model->call = CALL_CLEAR;
	while (shard_clear(&store, key->shard, &progress, &removed) == STORE_AGAIN)
		CHECK(progress < store.table_count && store.on_change != NULL);

	for (uint32_t other = 0; store.on_change == NULL && other < model->key_count; other++)
	{
		ModelKey space;

		if (model->items[other].present &&
			model_key(model, &store, other, &space)->shard == key->shard)
			model_on_change(model, &space.key, true);
	}
	model->call = CALL_OTHER;
	CHECK_EQUAL(removed, before);
	CHECK_EQUAL(shard->items, 0);
	CHECK_THAT(fence_generation(&store, key), >, generation);
	check_after(model, id, key, false);
}

static void
choose_workload(Model *model)
{
	model->value_style = choose(model, VALUE_STYLES);
	model->usual_value_len = choose(model, choose(model, 2) ? 128 : 2 * model->store.page_bytes);
	model->longest_lifetime = choose(model, 3) ? 10 << choose(model, 12) : TICKS_FOREVER;
}

static void
op_rare(Model *model, uint32_t id, const StoreKey *key)
{
	Store *store = &model->store;
	ExpectedShard *shard = &model->shards[key->shard];
	uint64_t version = shard->last_version / 2 + ((uint64_t) 1 << choose(model, 52));
	ItemInfo info;

	switch (choose(model, 10))
	{
		case 0:
			store->evict = choose(model, EVICT_VOLATILE + 1);
			break;
		case 1:
			store->sliding = !store->sliding;
			break;
		case 2:
			model->mirror.keep_provisional = store->keep_provisional = !store->keep_provisional;
			break;
		case 3:
			choose_workload(model);
			break;
		case 4:
			shard_reset_counters(store, key->shard);
			shard->counters = (ShardCounters){0};
			break;
		case 5:
			shard_raise_version(store, key->shard, version);
			shard->last_version = GREATER(shard->last_version, version);
			break;
		case 6:
			shard_freeze(store, key->shard, true);
			CHECK_EQUAL(shard_read(store, key, model->now, READ_NO_VALUE, NULL, 0, &info),
						STORE_RACED);
			shard_freeze(store, key->shard, false);
			break;
		case 7:
			mirror_stop(model);
			if (choose(model, 2))
			{
				StoreGeometry geometry = choose_geometry(model, model->max_shard_bytes);

				mirror_start(model, geometry, choose(model, EVICT_VOLATILE + 1));
			}
			break;
		case 8:
			op_purge(model, id, key);
			break;
		default:
			op_clear(model, id, key);
	}
	check_after(model, id, key, false);
}

static void
op_check_all(Model *model, uint32_t id, const StoreKey *key)
{
	model_check_all(model);
}

/* An operation that may visit every key is chosen less often the more keys there are. */
static const struct
{
	void (*run)(Model *model, uint32_t id, const StoreKey *key);
	uint32_t weight;
	bool visits_all;
} operations[] = {
	{op_write, 110, false},      {op_read, 40, false}, {op_delete, 20, false},
	{op_touch, 20, false},       {op_reap, 4, false},  {op_mark, 4, false},
	{op_set_lifetime, 8, false}, {op_clock, 4, false}, {op_scan, 6, false},
	{op_run, 10, true},          {op_rare, 20, true},  {op_check_all, 7, true},
	{op_reload, 3, true},
};

static void
run_operation(Model *model)
{
	uint32_t choice = choose(model, 256);
	uint32_t id = choose_id(model);
	size_t number = 0;
	ModelKey space;

	while (choice >= operations[number].weight)
		choice -= operations[number++].weight;

	/* A fuzzer's inputs are short, so it must get at these cheaply. */
	if (operations[number].visits_all && model->choices->bytes == NULL &&
		choose(model, model->key_count / 16 + 1) != 0)
		return;
	operations[number].run(model, id, model_key(model, &model->store, id, &space));
}

/* Few places, few tags, few of both, and one hash for all. */
static const uint64_t colliding_masks[] = {UINT64_C(0xc0000000ffffffff), ~UINT64_C(0xfeff),
										   UINT64_C(0xff000000f0000100), 0};

/* Goes on until the choices or the work run out, then deletes all items and finds nothing left. */
void
model_run(Choices *choices, uint64_t max_shard_bytes, uint64_t work)
{
	static const uint32_t longest_keys[] = {2, 8, 16, 16, 40, 40, 600, STORE_MAX_KEY};
	Model *model = &(Model){
		.choices = choices, .max_shard_bytes = max_shard_bytes, .now = NOW, .scan_from = SCAN_END};
	Store *store = &model->store;

	store_create(store, choose_geometry(model, max_shard_bytes));
	store->evict = choose(model, EVICT_VOLATILE + 1);
	store->sliding = choose(model, 4) == 0;
	store->keep_provisional = choose(model, 4) != 0;
	store->on_change = model_on_change;
	store->on_change_arg = model;

	choose_workload(model);
	model->longest_key = longest_keys[choose(model, LENGTH_OF(longest_keys))];
	model->key_count = store->geometry.bytes / (model->longest_key + 16) >> choose(model, 6);
	model->key_count = LESSER(model->key_count + 2, LESSER(MODEL_MAX_KEYS, work / 8));
	hash_mask = UINT64_MAX;
	if (choose(model, 4) == 3)
	{
		hash_mask = colliding_masks[choose(model, LENGTH_OF(colliding_masks))];
		model->key_count = LESSER(model->key_count, hash_mask == 0 ? 200U : 1500U);
	}
	model->items = allocate(model->key_count * sizeof(Expected));

	while (model->work < work && (choices->bytes == NULL || choices->left > 0))
		run_operation(model);
	model_check_all(model);

	for (uint32_t id = 0; id < model->key_count; id++)
	{
		ModelKey space;

		if (model->items[id].present)
			op_delete(model, id, model_key(model, store, id, &space));
	}
	check_empty(store);
	if (model->mirror.memory != NULL)
		check_empty(&model->mirror);

	mirror_stop(model);
	store_destroy(store);
	free(model->items);
}
