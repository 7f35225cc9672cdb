/*
 * parallel.c
 *		Keeps parallel workers from repeating a call that must run once.
 *
 * Each process of a parallel query runs the whole inner side of a join, and so any PARALLEL SAFE
 * function there.  Calls that are not idempotent are therefore PARALLEL RESTRICTED.  In a database
 * whose extension is at version 0.1.0 they are labelled safe, and the planner may hand them to
 * workers.  Such a plan is run without any.
 *
 * A planner hook would miss the statement that loads the library.  That happens when the executor
 * starts, which is still in time for ExecutorRun_hook.  Only a VALUES list is compiled later, so
 * a connection's first call goes unseen if it stands there.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "catalog/pg_proc.h"
#include "executor/executor.h"
#include "utils/catcache.h"
#include "utils/syscache.h"

#include "sql/parallel.h"

/* The functions of version 0.1.0 that are not idempotent. */
static const char *const run_once[] = {
	"pm_add", "pm_replace", "pm_cas",   "pm_incr",  "pm_rate_limit", "pm_delete", "pm_delete_many",
	"pm_pop", "pm_clear",   "pm_purge", "pm_touch", "pm_expire",     "pm_persist"};

/* A plan lists the functions that it calls by their hashes.  A collision only costs the workers. */
static bool
plan_calls(const PlannedStmt *plan, Oid function)
{
	uint32 hash = GetSysCacheHashValue1(PROCOID, ObjectIdGetDatum(function));
	ListCell *cell;

	foreach(cell, plan->invalItems)
	{
		const PlanInvalItem *item = lfirst_node(PlanInvalItem, cell);

		if (item->cacheId == PROCOID && item->hashValue == hash)
			return true;
	}
	return false;
}

/*
 * Whether the plan calls a function that must run once, and that the catalog calls PARALLEL SAFE.
 */
static bool
plan_calls_mislabelled(const PlannedStmt *plan)
{
	bool found = false;

	for (size_t i = 0; i < lengthof(run_once) && plan->invalItems != NIL && !found; i++)
	{
		CatCList *namesakes = SearchSysCacheList1(PROCNAMEARGSNSP, CStringGetDatum(run_once[i]));

		for (int member = 0; member < namesakes->n_members && !found; member++)
		{
			Form_pg_proc function = (Form_pg_proc) GETSTRUCT(&namesakes->members[member]->tuple);

			found = function->proparallel == PROPARALLEL_SAFE && plan_calls(plan, function->oid);
		}
		ReleaseSysCacheList(namesakes);
	}
	return found;
}

/* Call before each run of the executor. */
void
parallel_check_plan(QueryDesc *query)
{
	if (query->plannedstmt->parallelModeNeeded && plan_calls_mislabelled(query->plannedstmt))
	{
		/* The plan may be a cached one, which is not ours to change. */
		PlannedStmt *serial = MemoryContextAlloc(GetMemoryChunkContext(query), sizeof(*serial));

		*serial = *query->plannedstmt;
		serial->parallelModeNeeded = false;
		query->plannedstmt = serial;
	}
}
