/*
 * fence.c
 *		Generations and marks, which keep a loaded value from outliving its invalidation.
 *
 * A key's generation changes whenever the key is deleted or its shard cleared, whether or not an
 * item was there.  A mark says that such a delete is about to come.  Keys share fences, so a
 * generation can change, or a mark show, on account of another key; that costs a load, no more.
 */
#include "store/fence.h"

uint64_t
fence_generation(const Store *store, const StoreKey *key)
{
	Shard *shard = shard_at(store, key->shard);

	return (uint64_t) shard->generation << 32 | shard_fence(store, shard, key->hash)->generation;
}

static void
change_marks(Shard *shard, uint32_t *marks, bool marked)
{
	uint32_t change = marked ? 1 : UINT32_MAX;

	write_begin(shard);
	STORE_ONCE(*marks, *marks + change);
	STORE_ONCE(shard->marks, shard->marks + change);
	write_end(shard);
}

/* Marks add up: each must be taken away again by whoever set it. */
void
fence_mark_key(const Store *store, const StoreKey *key, bool marked)
{
	Shard *shard = shard_at(store, key->shard);

	change_marks(shard, &shard_fence(store, shard, key->hash)->marks, marked);
}

void
fence_mark_shard(const Store *store, uint32_t number, bool marked)
{
	Shard *shard = shard_at(store, number);

	change_marks(shard, &shard->shard_marks, marked);
}
