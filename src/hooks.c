/*
 * hooks.c
 *		How partmap enters the server.
 *
 * Every hook is installed and chained here.  The modules export plain functions, which return at
 * once when they have nothing to do.  transaction.c has the callbacks for the end of a transaction.
 */
#include "postgres.h"

#include "catalog/objectaccess.h"
#include "executor/executor.h"
#include "optimizer/planner.h"
#include "parser/analyze.h"
#include "storage/ipc.h"
#include "tcop/tcopprot.h"
#include "tcop/utility.h"

#include "catalog/xact.h"
#include "compat.h"
#include "fetch/sharing.h"
#include "hooks.h"
#include "lifecycle/alter.h"
#include "query/statement_cache.h"
#include "results/recorder.h"
#include "results/scans.h"
#include "resp/state/shared.h"
#include "shmem/anchor.h"
#include "sql/parallel.h"

/* What each hook was before.  Where PostgreSQL has a standard function, that stands for none. */
static shmem_request_hook_type next_shmem_request;
static shmem_startup_hook_type next_shmem_startup;
static post_parse_analyze_hook_type next_post_parse;
static planner_hook_type next_planner;
static ExecutorStart_hook_type next_executor_start;
static ExecutorRun_hook_type next_executor_run;
static ExecutorEnd_hook_type next_executor_end;
static ProcessUtility_hook_type next_process_utility;
static object_access_hook_type next_object_access;
static emit_log_hook_type next_emit_log;
static needs_fmgr_hook_type next_needs_fmgr;

static void
on_shmem_request(void)
{
	if (next_shmem_request != NULL)
		next_shmem_request();
	RequestAddinShmemSpace(ANCHOR_BYTES);
}

static void
on_shmem_startup(void)
{
	if (next_shmem_startup != NULL)
		next_shmem_startup();
	anchor_start();
}

static void
on_post_parse(ParseState *state, Query *query, CompatJumbleState *jumble)
{
	sharing_check_statement(query);
	recorder_note_parse(state, query);
	if (next_post_parse != NULL)
		next_post_parse(state, query, jumble);
}

static void
run_planner(void *arguments)
{
	Planning *planning = arguments;

	planning->plan = next_planner(planning->query, planning->text, planning->options,
								  planning->parameters COMPAT_PLANNER_ARGUMENTS(planning->explain));
}

static void
plan(void *arguments)
{
	recorder_plan(run_planner, arguments);
}

/* The planner asks this before it inlines a function. */
static bool
on_needs_fmgr(Oid function)
{
	recorder_note_function(function);
	return next_needs_fmgr != NULL && next_needs_fmgr(function);
}

static PlannedStmt *
on_planner(Query *query, const char *text, int options,
		   ParamListInfo parameters COMPAT_PLANNER_PARAMETERS)
{
	Planning planning = {query, text, options, parameters, COMPAT_PLANNER_EXPLAIN, NULL};

	statement_cache_plan(&planning, plan);
	return planning.plan;
}

static void
start_executor(void *arguments)
{
	const Starting *starting = arguments;
	ColumnMask *columns = recorder_before_executor(starting->query);

	next_executor_start(starting->query, starting->flags);
	recorder_after_executor(starting->query, columns);
}

static void
on_executor_start(QueryDesc *query, int flags)
{
	statement_begin();
	if (statement_cache_used)
		statement_cache_start(&(Starting){query, flags}, start_executor);
	else
		start_executor(&(Starting){query, flags});
}

static void
run_executor(void *arguments)
{
	const Running *running = arguments;

	next_executor_run(running->query, running->direction,
					  running->count COMPAT_RUN_ARGUMENTS(running->execute_once));
}

static void
on_executor_run(QueryDesc *query, ScanDirection direction, uint64 count COMPAT_RUN_PARAMETERS)
{
	Running running = {query, direction, count, COMPAT_RUN_ONCE};

	parallel_check_plan(query);
	if (statement_cache_used)
		statement_cache_run(&running, run_executor);
	else
		run_executor(&running);
}

static void
on_executor_end(QueryDesc *query)
{
	if (current_recording != NULL)
		scans_finish(query->estate);
	next_executor_end(query);
}

static void
on_process_utility(PlannedStmt *statement, const char *text, bool read_only_tree,
				   ProcessUtilityContext context, ParamListInfo parameters,
				   QueryEnvironment *environment, DestReceiver *destination,
				   QueryCompletion *completion)
{
	const char *before;

	statement_begin();
	recorder_note_utility(statement);
	before = statement_cache_enter_utility(statement);
	PG_TRY();
	{
		next_process_utility(statement, text, read_only_tree, context, parameters, environment,
							 destination, completion);
	}
	PG_FINALLY();
	{
		statement_cache_leave_utility(before);
	}
	PG_END_TRY();
}

static void
on_object_access(ObjectAccessType access, Oid catalog, Oid object, int part, void *arg)
{
	if (next_object_access != NULL)
		next_object_access(access, catalog, object, part, arg);
	alter_note_access(access, catalog, object, part);

	/* The protocol's fast path calls a function with no statement around it. */
	if (access == OAT_FUNCTION_EXECUTE && debug_query_string == NULL)
		statement_begin();
}

static void
on_emit_log(ErrorData *error)
{
	problem_note_error(error);
	recorder_note_log(error);
	if (next_emit_log != NULL)
		next_emit_log(error);
}

/* These cost every query a little, so a backend does without them until a module asks. */
static void
install_late_hooks(void)
{
	static bool installed;

	if (installed)
		return;
	installed = true;
	next_object_access = object_access_hook;
	object_access_hook = on_object_access;
	next_planner = planner_hook != NULL ? planner_hook : standard_planner;
	planner_hook = on_planner;
	next_needs_fmgr = needs_fmgr_hook;
	needs_fmgr_hook = on_needs_fmgr;
	next_executor_end = ExecutorEnd_hook != NULL ? ExecutorEnd_hook : standard_ExecutorEnd;
	ExecutorEnd_hook = on_executor_end;
}

/* Call once, when the library is loaded. */
void
hooks_install(void)
{
	if (process_shared_preload_libraries_in_progress)
	{
		next_shmem_request = shmem_request_hook;
		shmem_request_hook = on_shmem_request;
		next_shmem_startup = shmem_startup_hook;
		shmem_startup_hook = on_shmem_startup;
	}

	next_post_parse = post_parse_analyze_hook;
	post_parse_analyze_hook = on_post_parse;
	next_executor_start = ExecutorStart_hook != NULL ? ExecutorStart_hook : standard_ExecutorStart;
	ExecutorStart_hook = on_executor_start;
	next_executor_run = ExecutorRun_hook != NULL ? ExecutorRun_hook : standard_ExecutorRun;
	ExecutorRun_hook = on_executor_run;
	next_process_utility =
		ProcessUtility_hook != NULL ? ProcessUtility_hook : standard_ProcessUtility;
	ProcessUtility_hook = on_process_utility;
	next_emit_log = emit_log_hook;
	emit_log_hook = on_emit_log;

	require_late_hooks = install_late_hooks;
}
