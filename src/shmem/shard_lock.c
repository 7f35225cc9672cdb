/*
 * shard_lock.c
 *		Waits for the lock of a shard, and lets those who wait for it in.
 */
#include "postgres.h"

#include "storage/s_lock.h"

#include "shmem/shard_lock.h"

/* A few microseconds in all: longer than most holds, and shorter than a sleep and a wake-up. */
#define SPIN_TRIES 24
#define SPIN_PAUSES 8

/* A pause is about as long as a sleeping process needs to wake up and take the lock. */
#define GIVE_WAY_USECS 50

/* A step takes tens of microseconds, so a waiter is let in within about a millisecond. */
#define STEPS_BETWEEN_PAUSES 16

/* Spins for a fraction of a microsecond. */
void
shard_lock_pause(void)
{
	for (int i = 0; i < SPIN_PAUSES; i++)
		SPIN_DELAY();
}

/* Takes a lock that was found taken.  It spins before it sleeps, and counts the wait. */
pg_noinline void
shard_lock_wait(ShardLock *lock, LWLockMode mode)
{
	bool acquired = false;

	for (int tries = 0; tries < SPIN_TRIES && !acquired; tries++)
	{
		shard_lock_pause();
		acquired = LWLockConditionalAcquire(&lock->lock, mode);
	}
	if (!acquired)
		LWLockAcquire(&lock->lock, mode);
	pg_atomic_fetch_add_u64(&lock->waits, 1);
}

/*
 * Call between two steps on a shard, without its lock.  An LWLock goes to whoever asks first, and
 * a waiter needs time to wake up, so without a pause it could miss every gap until the shard is
 * done.  Waits are counted as they end: once a pause has let one in, every step is followed by one.
 */
void
shard_lock_give_way(ShardLock *lock, Pace *pace)
{
	uint64 waits = pg_atomic_read_u64(&lock->waits);

	if (++pace->steps % STEPS_BETWEEN_PAUSES == 0 || (pace->steps > 1 && waits != pace->waits))
		pg_usleep(GIVE_WAY_USECS);
	pace->waits = waits;
}
