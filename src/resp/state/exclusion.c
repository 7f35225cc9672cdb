/*
 * exclusion.c
 *		Makes commands on several keys atomic among the workers.
 *
 * A worker runs one command at a time, so a single worker needs nothing.  Several share a
 * big-reader lock, made of one LWLock for each of them:
 *
 *		reading one key			its own, shared
 *		writing one key			its own, exclusive
 *		reading several keys	all, shared
 *		writing several, EXEC	all, exclusive
 *
 * So commands on one key never wait for each other, and touch no cache line of another worker's.
 * These locks come before the registry's and any shard's.  No transaction may run under them.
 */
#include "postgres.h"

#include "resp/state/exclusion.h"
#include "resp/state/shared.h"

static bool held;
static Exclusion held_mode;

/* Keeps the lock for the commands that follow, until exclusion_release() or another mode. */
void
exclusion_acquire(Exclusion mode)
{
	LWLockMode lock_mode = (mode & EXCLUDE_FOR_WRITE) ? LW_EXCLUSIVE : LW_SHARED;

	if (resp_shared->worker_count == 1 || (held && (mode & ~held_mode) == 0))
		return;
	exclusion_release();
	if (mode & EXCLUDE_FOR_READS)
	{
		for (int i = 0; i < resp_shared->worker_count; i++)
			LWLockAcquire(&resp_shared->workers[i].exclusion.lock, lock_mode);
	}
	else
		LWLockAcquire(&resp_slot->exclusion.lock, lock_mode);
	held = true;
	held_mode = mode;
}

/* Does nothing if the lock is not held. */
void
exclusion_release(void)
{
	if (!held)
		return;
	if (held_mode & EXCLUDE_FOR_READS)
	{
		for (int i = resp_shared->worker_count - 1; i >= 0; i--)
			LWLockRelease(&resp_shared->workers[i].exclusion.lock);
	}
	else
		LWLockRelease(&resp_slot->exclusion.lock);
	held = false;
}

/* For after an error, which has released all LWLocks. */
void
exclusion_forget(void)
{
	held = false;
}
