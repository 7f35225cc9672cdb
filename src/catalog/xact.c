/*
 * xact.c
 *		Tells one statement from the next, and runs housekeeping in a subtransaction.
 */
#include "postgres.h"

#include "access/xact.h"
#include "utils/resowner.h"

#include "catalog/xact.h"

/*
 * ---- Statements ----
 *
 * PostgreSQL's statement_timestamp() is the same for all statements of one message, and for all
 * that a procedure runs.  So statements are also counted as they begin.
 */

uint64 statements_begun = 1;

void (*require_late_hooks)(void);

/* ---- Housekeeping whose failure must not fail the statement that happened upon it ---- */

/* A cancel, a timeout, a deadlock or a conflict with recovery is meant for the statement. */
static bool
is_interruption(int code)
{
	return ERRCODE_TO_CATEGORY(code) == ERRCODE_OPERATOR_INTERVENTION ||
		   ERRCODE_TO_CATEGORY(code) == ERRCODE_TRANSACTION_ROLLBACK ||
		   code == ERRCODE_LOCK_NOT_AVAILABLE;
}

/*
 * Runs the work in a subtransaction, and returns its error, or NULL on success.  An interruption is
 * raised again.  All other errors are caught, as the system can refuse memory with almost any code.
 * A parallel query must not call this.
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

/* Words a caught error as the detail of another message: the lead, its message, and its detail. */
char *
error_as_detail(const char *lead, const ErrorData *error)
{
	if (error->detail == NULL)
		return psprintf("%s: %s.", lead, error->message);
	return psprintf("%s: %s.  %s", lead, error->message, error->detail);
}
