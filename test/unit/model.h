/*
 * model.h
 *		Runs a store beside a plain array of what it should hold.
 *
 * A series of choices, seeded or from a fuzzer, decides the store's geometry and every operation.
 * Which items get evicted is up to the store: the model learns of them through on_change.
 */
#ifndef PARTMAP_MODEL_H
#define PARTMAP_MODEL_H

#include "harness.h"

/* Choices come from "bytes" while it is not NULL, and else from the seed. */
typedef struct Choices
{
	const uint8_t *bytes;
	size_t left;
	uint64_t seed;
} Choices;

typedef struct Expected
{
	ItemInfo info;
	uint32_t noise; /* of the value */
	uint32_t marks;
	SlotHint hint; /* from the last prefetch, however long ago */
	bool present;  /* expired or not */
	bool mirrored;
	bool scan_due; /* present ever since the scan began */
	bool scan_seen;
} Expected;

typedef struct ExpectedShard
{
	ShardCounters counters;
	uint64_t items;
	uint64_t payload_bytes;
	uint64_t last_version;
	uint32_t key_marks;
	uint32_t shard_marks;
} ExpectedShard;

#define MODEL_MAX_SHARDS 3
#define MODEL_MAX_KEYS 65536

typedef struct Model
{
	Choices *choices;
	uint64_t max_shard_bytes; /* a power of two */
	Store store;
	Ticks now;
	uint64_t work; /* roughly, calls made */

	Expected *items;
	uint32_t key_count;
	ExpectedShard shards[MODEL_MAX_SHARDS];

	/* The workload. */
	uint32_t longest_key;
	uint32_t value_style;
	uint32_t usual_value_len;
	Ticks longest_lifetime;

	/* About the call under way. */
	enum
	{
		CALL_OTHER,
		CALL_DELETE,
		CALL_CLEAR
	} call;
	uint32_t changes_reported;

	/* A second store, which on_change keeps equal to the first. */
	Store mirror;

	uint32_t scan_shard;
	uint64_t scan_from;
	uint64_t scan_to;
} Model;

/* model.c */
extern void model_run(Choices *choices, uint64_t max_shard_bytes, uint64_t work);

/* model_state.c */
typedef struct ModelKey
{
	StoreKey key;
	char bytes[STORE_MAX_KEY];
} ModelKey;

extern uint32_t choose(Model *model, uint32_t bound);
extern StoreGeometry choose_geometry(Model *model, uint64_t max_shard_bytes);
extern const StoreKey *model_key(const Model *model, const Store *store, uint32_t id,
								 ModelKey *space);
extern uint32_t model_key_id(const Model *model, const StoreKey *key);
extern bool model_is_live(const Model *model, uint32_t id);
extern void model_forget(Model *model, uint32_t id, const StoreKey *key);
extern void model_on_change(void *arg, const StoreKey *key, bool removed);
extern void model_check_read(Model *model, const Store *store, uint32_t id, int flags,
							 uint32_t capacity);
extern void model_check_item(Model *model, uint32_t id);
extern void model_check_shard(const Model *model, uint32_t number);
extern void model_check_all(Model *model);
extern void mirror_start(Model *model, StoreGeometry geometry, Eviction evict);
extern void mirror_stop(Model *model);

#endif
