/*
 * locks.c
 *		Locks the tables whose triggers are to change, without a deadlock with their writers.
 *
 * Writers take tables in any order, so holding one while waiting for the next can close a circle,
 * and PostgreSQL may then abort the writer.  It looks for a circle once a wait has lasted for
 * deadlock_timeout.  An attempt to get all the locks therefore gives them back before that.
 */
#include "postgres.h"

#include "catalog/pg_class.h"
#include "catalog/pg_inherits.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "storage/proc.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/timestamp.h"

#include "catalog/xact.h"
#include "memo/locks.h"

/* Slow writers that overlap could defeat every attempt.  After so many, it waits as DDL does. */
#define MAX_ATTEMPTS 10

typedef struct TableLock
{
	Oid table;
	LOCKMODE mode;
} TableLock;

typedef struct Attempt
{
	List *locks;
	const TableLock *awaited;
} Attempt;

/* Adds a table, and its partitions, to a list that starts as NIL. */
List *
locks_add(List *locks, Oid table, LOCKMODE mode)
{
	ListCell *cell;

	foreach(cell, get_rel_relkind(table) == RELKIND_PARTITIONED_TABLE
					  ? find_all_inheritors(table, NoLock, NULL)
					  : list_make1_oid(table))
	{
		TableLock *lock = palloc(sizeof(TableLock));

		*lock = (TableLock){lfirst_oid(cell), mode};
		locks = lappend(locks, lock);
	}
	return locks;
}

static void
take_in_time(Attempt *attempt)
{
	int allowed = LockTimeout > 0 ? Min(LockTimeout, DeadlockTimeout / 2) : DeadlockTimeout / 2;
	TimestampTz end = TimestampTzPlusMilliseconds(GetCurrentTimestamp(), allowed);
	int level = NewGUCNestLevel();
	ListCell *cell;

	foreach(cell, attempt->locks)
	{
		long left = TimestampDifferenceMilliseconds(GetCurrentTimestamp(), end);

		attempt->awaited = lfirst(cell);
		(void) set_config_option("lock_timeout", psprintf("%ld", Max(left, 1)), PGC_USERSET,
								 PGC_S_SESSION, GUC_ACTION_SAVE, true, 0, false);
		LockRelationOid(attempt->awaited->table, attempt->awaited->mode);
	}

	/* The timeout can strike just as a lock is granted. */
	CHECK_FOR_INTERRUPTS();
	AtEOXact_GUC(true, level);
}

/* The timeout is not the caller's, and so gets a code that does not end the statement. */
static void
try_to_take(void *attempt)
{
	PG_TRY();
	{
		take_in_time(attempt);
	}
	PG_CATCH();
	{
		if (geterrcode() == ERRCODE_LOCK_NOT_AVAILABLE)
			(void) errcode(ERRCODE_OBJECT_IN_USE);
		PG_RE_THROW();
	}
	PG_END_TRY();
}

/* Takes the locks for the transaction.  It waits, and obeys lock_timeout, as LOCK TABLE does. */
void
locks_take(List *locks)
{
	ListCell *cell;

	for (int i = 0; list_length(locks) > 1 && i < MAX_ATTEMPTS; i++)
	{
		Attempt attempt = {locks, linitial(locks)};

		if (try_in_subtransaction(try_to_take, &attempt) == NULL)
			return;

		/* With none of the others held, a wait of any length is safe. */
		LockRelationOid(attempt.awaited->table, attempt.awaited->mode);
		UnlockRelationOid(attempt.awaited->table, attempt.awaited->mode);
	}
	foreach(cell, locks)
		LockRelationOid(((TableLock *) lfirst(cell))->table, ((TableLock *) lfirst(cell))->mode);
}
