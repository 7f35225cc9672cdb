/*
 * statement.c
 *		Tells one statement from the next.
 *
 * PostgreSQL's statement_timestamp() is the same for all statements of one message, and for all
 * that a procedure runs.  So statements are also counted as they begin.
 */
#include "postgres.h"

#include "executor/executor.h"
#include "tcop/utility.h"

#include "catalog/statement.h"

uint64 statements_begun = 1;

static ExecutorStart_hook_type next_executor_start;
static ProcessUtility_hook_type next_process_utility;

static void
begin_query(QueryDesc *query, int flags)
{
	statements_begun++;
	(next_executor_start != NULL ? next_executor_start : standard_ExecutorStart)(query, flags);
}

static void
begin_utility(PlannedStmt *statement, const char *text, bool read_only_tree,
			  ProcessUtilityContext context, ParamListInfo parameters,
			  QueryEnvironment *environment, DestReceiver *destination, QueryCompletion *completion)
{
	statements_begun++;
	(next_process_utility != NULL ? next_process_utility : standard_ProcessUtility)(
		statement, text, read_only_tree, context, parameters, environment, destination, completion);
}

/* Call once, when the library is loaded. */
void
statement_watch(void)
{
	next_executor_start = ExecutorStart_hook;
	ExecutorStart_hook = begin_query;
	next_process_utility = ProcessUtility_hook;
	ProcessUtility_hook = begin_utility;
}
