/*
 * seqlock.h
 *		A shard's seqlock, which lets readers do without its lock.
 *
 * A writer holds the shard's lock, and keeps Shard.sequence odd while it makes any change that a
 * reader could notice.  A reader notes the sequence, copies what it wants, and trusts the copy only
 * if the sequence was even and has not changed.  test/models/read.pml checks the barriers.
 */
#ifndef PARTMAP_SEQLOCK_H
#define PARTMAP_SEQLOCK_H

#include "store/layout.h"

static inline void
seqlock_write_begin(Shard *shard)
{
	STORE_ASSERT((shard->sequence & 1) == 0);
	STORE_ONCE(shard->sequence, shard->sequence + 1);
	__atomic_thread_fence(__ATOMIC_RELEASE);
}

static inline void
seqlock_write_end(Shard *shard)
{
	STORE_ASSERT((shard->sequence & 1) == 1);
	__atomic_store_n(&shard->sequence, shard->sequence + 1, __ATOMIC_RELEASE);
}

/* Notes the sequence.  False if a write is under way, or the shard is frozen. */
static ALWAYS_INLINE bool
seqlock_read_begin(Shard *shard, uint64_t *sequence)
{
	*sequence = __atomic_load_n(&shard->sequence, __ATOMIC_ACQUIRE);
	return LIKELY((*sequence & 1) == 0);
}

/* Whether all that was read since seqlock_read_begin() can be trusted. */
static ALWAYS_INLINE bool
seqlock_read_is_valid(Shard *shard, uint64_t sequence)
{
	__atomic_thread_fence(__ATOMIC_ACQUIRE);
	return LIKELY(LOAD_ONCE(shard->sequence) == sequence);
}

#endif
