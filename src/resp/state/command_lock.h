/*
 * command_lock.h
 *		Makes commands on several keys atomic among the workers.
 */
#ifndef PARTMAP_RESP_STATE_COMMAND_LOCK_H
#define PARTMAP_RESP_STATE_COMMAND_LOCK_H

#define COMMAND_LOCK_EXCLUSIVE 1
#define COMMAND_LOCK_ALL_WORKERS 2

/* How many keys a command uses, and how.  A mode that has all the bits of another covers that. */
typedef enum CommandLockMode
{
	LOCK_READ_ONE = 0,
	LOCK_WRITE_ONE = COMMAND_LOCK_EXCLUSIVE,
	LOCK_READ_MANY = COMMAND_LOCK_ALL_WORKERS,
	LOCK_WRITE_MANY = COMMAND_LOCK_EXCLUSIVE | COMMAND_LOCK_ALL_WORKERS,
} CommandLockMode;

extern void command_lock_acquire(CommandLockMode mode);
extern void command_lock_release(void);
extern void command_lock_forget(void);

#endif
