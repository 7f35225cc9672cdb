/*
 * contain.c
 *		Runs housekeeping whose failure must not fail the statement that happened upon it.
 */
#include "postgres.h"

#include "access/xact.h"
#include "utils/resowner.h"

#include "map/contain.h"

/*
 * Runs the work in a subtransaction.  Returns its error if that is a lack of resources or of a
 * prerequisite, and NULL on success.  Any other error, a cancel above all, goes on its way.
 */
ErrorData *
contain_errors(void (*work)(void *arg), void *arg)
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

	if (error != NULL && ERRCODE_TO_CATEGORY(error->sqlerrcode) != ERRCODE_INSUFFICIENT_RESOURCES &&
		error->sqlerrcode != ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE)
		ReThrowError(error);
	return error;
}
