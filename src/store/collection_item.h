/*
 * collection_item.h
 *		Items whose value is a hash, a set, a sorted set or a list.
 */
#ifndef PARTMAP_COLLECTION_ITEM_H
#define PARTMAP_COLLECTION_ITEM_H

#include "collection/collection.h"
#include "store/store.h"

/* Where the blocks of a large collection lie.  It is valid until the shard changes. */
typedef struct StoredCollection
{
	const Store *store;
	struct Shard *shard;
	uint32_t chain;
	uint32_t key_pages; /* of the chain, before the value */
} StoredCollection;

/* A patch that has taken an item from one version to another. */
typedef struct AppliedPatch
{
	const Patch *patch;
	uint64_t old_version;
	uint64_t new_version;
} AppliedPatch;

/* No lock. */
extern void store_open_empty_collection(const Store *store, Collection *c, CollectionKind kind);

/* The lock held in any mode. */
extern StoreStatus shard_open_collection(const Store *store, const StoreKey *key, Ticks now,
										 int flags, Collection *c, StoredCollection *stored);

/* write.c: the lock held exclusively */
extern StoreStatus shard_write_collection(const Store *store, const StoreKey *key, Ticks now,
										  Collection *c, Ticks lifetime, bool keep_lifetime);
extern void shard_repeat_patch(const Store *store, const StoreKey *key, Ticks now,
							   const AppliedPatch *applied);

/* Private to the store. */
struct Record;

extern void collection_item_patch(const Store *store, struct Shard *shard, struct Record *record,
								  const Patch *patch);
extern const char *collection_item_check(const Store *store, struct Shard *shard,
										 const struct Record *record);

#endif
