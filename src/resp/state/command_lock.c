/*
 * command_lock.c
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

#include "resp/state/command_lock.h"
#include "resp/state/shared.h"

static bool held;
static CommandLockMode held_mode;

/*
 * Takes the lock, unless it is held in a mode that covers this one.  It stays held for the commands
 * that follow.  A change of mode releases it first, so call this only before a command has begun.
 * The caller holds no other LWLock.
 */
void
command_lock_acquire(CommandLockMode mode)
{
	LWLockMode lock_mode = (mode & COMMAND_LOCK_EXCLUSIVE) ? LW_EXCLUSIVE : LW_SHARED;

	if (resp_shared->worker_count == 1 || (held && (mode & ~held_mode) == 0))
		return;
	command_lock_release();
	if (mode & COMMAND_LOCK_ALL_WORKERS)
	{
		for (int i = 0; i < resp_shared->worker_count; i++)
			LWLockAcquire(&resp_shared->workers[i].command_lock.lock, lock_mode);
	}
	else
		LWLockAcquire(&resp_slot->command_lock.lock, lock_mode);
	held = true;
	held_mode = mode;
}

/* Releases the lock, if it is held. */
void
command_lock_release(void)
{
	if (!held)
		return;
	if (held_mode & COMMAND_LOCK_ALL_WORKERS)
	{
		for (int i = resp_shared->worker_count - 1; i >= 0; i--)
			LWLockRelease(&resp_shared->workers[i].command_lock.lock);
	}
	else
		LWLockRelease(&resp_slot->command_lock.lock);
	held = false;
}

/* Notes that the lock is not held, after an error has released all LWLocks. */
void
command_lock_forget(void)
{
	held = false;
}
