/*
 * subtransaction.c
 *		Runs housekeeping whose failure must not fail the statement that happened upon it.
 */
#include "postgres.h"

#include "access/xact.h"
#include "utils/resowner.h"

#include "map/subtransaction.h"

/* A cancel, a timeout, a deadlock or a conflict with recovery is meant for the statement. */
static bool
is_interruption(int code)
{
	return ERRCODE_TO_CATEGORY(code) == ERRCODE_OPERATOR_INTERVENTION ||
		   ERRCODE_TO_CATEGORY(code) == ERRCODE_TRANSACTION_ROLLBACK ||
		   code == ERRCODE_LOCK_NOT_AVAILABLE;
}

/*
 * Runs the work in a subtransaction.  Returns its error, or NULL on success.  Only an interruption
 * goes on its way: the system can refuse memory with almost any error code.
 */
ErrorData *
try_in_subtransaction(void (*work)(void *arg), void *arg)
{
	MemoryContext context = CurrentMemoryContext;
	ResourceOwner owner = CurrentResourceOwner;
	ErrorData *volatile error = NULL;

	BeginInternalSubTransaction(NULL);
	MemoryContextSwitchTo(context);
	PG_TRY();
	{
		work(arg);
		ReleaseCurrentSubTransaction();
	}
	PG_CATCH();
	{
		MemoryContextSwitchTo(context);
		error = CopyErrorData();
		FlushErrorState();
		RollbackAndReleaseCurrentSubTransaction();
	}
	PG_END_TRY();
	MemoryContextSwitchTo(context);
	CurrentResourceOwner = owner;

	if (error != NULL && is_interruption(error->sqlerrcode))
		ReThrowError(error);
	return error;
}
