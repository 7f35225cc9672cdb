/*
 * transaction.c
 *		The short transactions in which a worker reads the catalog.
 */
#include "postgres.h"

#include "access/xact.h"

#include "resp/state/command_lock.h"
#include "resp/state/transaction.h"

/*
 * Runs the work in a transaction of its own.  If that raises an error, returns false with the error
 * in *problem, and logs nothing.  It releases the command lock, so a command that has begun to
 * change items must not call this.
 */
bool
resp_transaction(void (*work)(void *arg), void *arg, Problem *problem)
{
	MemoryContext context = CurrentMemoryContext;

	command_lock_release();
	problem->code = 0;
	PG_TRY();
	{
		SetCurrentStatementStartTimestamp();
		StartTransactionCommand();
		work(arg);
		CommitTransactionCommand();
	}
	PG_CATCH();
	{
		MemoryContextSwitchTo(context);
		problem_set(problem, CopyErrorData());
		FlushErrorState();
		AbortOutOfAnyTransaction();
	}
	PG_END_TRY();
	MemoryContextSwitchTo(context);
	return problem->code == 0;
}
