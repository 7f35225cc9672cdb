/*
 * call.c
 *		A call of a cached function.
 *
 * It is a hit if a stored result is proved right; a miss if the function runs and its result may be
 * stored; and otherwise a bypass.  The function always runs in the caller's own snapshot.
 */
#include "postgres.h"

#include "access/xact.h"
#include "catalog/objectaccess.h"
#include "funcapi.h"
#include "pgstat.h"
#include "utils/datum.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/tuplestore.h"
#include "utils/typcache.h"

#include "compat.h"
#include "inspect/function.h"
#include "memo/call.h"
#include "memo/resources.h"
#include "memo/result.h"
#include "results/stats.h"

/* One place in a query that calls a cached function. */
typedef struct CallSite
{
	ProfileReference reference;

	/* The function itself.  It keeps its plan, which is good only for the profile with this id. */
	MemoryContext function_context;
	FmgrInfo function;
	uint64 function_profile;

	/* A set being returned: these rows, then the held one, then any that the function has left. */
	bool in_set;
	Rows rows;
	bool has_held_row;
	NullableDatum held_row; /* lasts until the next is held */
	bool function_has_rows;
	char *row_buffer;
	Size row_buffer_size;
} CallSite;

/* The id of no profile, for runs in parallel mode. */
#define NO_PROFILE PG_UINT64_MAX

static void
prepare_function(CallSite *site, FunctionCallInfo call, Oid function, uint64 profile)
{
	if (site->function_profile == profile)
		return;
	inspect_require_access(call->flinfo->fn_oid, function);
	InvokeFunctionExecuteHook(function);

	site->function_profile = 0;
	if (site->function_context == NULL)
		site->function_context =
			AllocSetContextCreate(call->flinfo->fn_mcxt, "partmap call", ALLOCSET_SMALL_SIZES);
	MemoryContextReset(site->function_context);
	fmgr_info_cxt(function, &site->function, site->function_context);
	site->function_profile = profile;
}

/* Calls the function once, with the wrapper's arguments and its ReturnSetInfo. */
static Datum
run_function(CallSite *site, FunctionCallInfo call)
{
	LOCAL_FCINFO(inner, FUNC_MAX_ARGS);
	ReturnSetInfo *set = call->flinfo->fn_retset ? (ReturnSetInfo *) call->resultinfo : NULL;
	PgStat_FunctionCallUsage usage;
	Datum result;

	check_stack_depth();
	InitFunctionCallInfoData(*inner, &site->function, call->nargs, call->fncollation, NULL,
							 call->resultinfo);
	for (int i = 0; i < call->nargs; i++)
	{
		inner->args[i] = call->args[i];
		inner->isnull |= site->function.fn_strict && call->args[i].isnull;
	}
	if (set != NULL)
		set->isDone = inner->isnull ? ExprEndResult : ExprSingleResult;
	call->isnull = true;
	if (inner->isnull)
		return (Datum) 0;

	pgstat_init_function_usage(inner, &usage);
	result = FunctionCallInvoke(inner);
	pgstat_end_function_usage(&usage, set == NULL || set->isDone != ExprMultipleResult);
	call->isnull = inner->isnull;
	return result;
}

static void
store(const CallSite *site, const Draft *draft)
{
	Profile *profile = draft->storable ? profile_confirm(&site->reference) : NULL;
	Map *map = profile != NULL ? resources_open_map(profile) : NULL;

	if (map != NULL)
		draft_store(draft, map);
}

/* Also the callback for a set that its caller abandons. */
static void
forget_set(Datum site)
{
	((CallSite *) DatumGetPointer(site))->in_set = false;
}

static void
begin_set(CallSite *site, FunctionCallInfo call, Rows rows, bool function_has_rows)
{
	if (rows.rest.len > site->row_buffer_size)
	{
		char *larger = MemoryContextAlloc(call->flinfo->fn_mcxt, rows.rest.len);

		if (site->row_buffer != NULL)
			pfree(site->row_buffer);
		site->row_buffer = larger;
		site->row_buffer_size = rows.rest.len;
	}
	if (rows.rest.len > 0)
		rows.rest.data = memcpy(site->row_buffer, rows.rest.data, rows.rest.len);
	RegisterExprContextCallback(((ReturnSetInfo *) call->resultinfo)->econtext, forget_set,
								PointerGetDatum(site));
	site->rows = rows;
	site->has_held_row = false;
	site->function_has_rows = function_has_rows;
	site->in_set = true;
}

static Datum
continue_set(CallSite *site, FunctionCallInfo call)
{
	ReturnSetInfo *set = (ReturnSetInfo *) call->resultinfo;
	Datum result = (Datum) 0;

	if (site->rows.rest.len > 0)
	{
		set->isDone = ExprMultipleResult;
		return result_next(&site->rows, &call->isnull);
	}
	if (site->has_held_row)
	{
		site->has_held_row = false;
		set->isDone = ExprMultipleResult;
		call->isnull = site->held_row.isnull;
		return site->held_row.value;
	}
	set->isDone = ExprEndResult;
	call->isnull = true;
	if (site->function_has_rows)
		result = run_function(site, call);
	if (set->isDone != ExprMultipleResult)
	{
		UnregisterExprContextCallback(set->econtext, forget_set, PointerGetDatum(site));
		site->in_set = false;
	}
	return result;
}

static Datum
bypass(CallSite *site, FunctionCallInfo call)
{
	if (!call->flinfo->fn_retset)
		return run_function(site, call);
	begin_set(site, call, (Rows){0}, true);
	return continue_set(site, call);
}

/* A function in FROM is read through a tuplestore.  Filling that here saves a copy of each row. */
static Datum
return_set(CallSite *site, FunctionCallInfo call, Rows rows, Oid row_type)
{
	ReturnSetInfo *set = (ReturnSetInfo *) call->resultinfo;
	MemoryContext caller;

	if (!OidIsValid(row_type) || (set->allowedModes & SFRM_Materialize_Preferred) == 0)
	{
		begin_set(site, call, rows, false);
		return continue_set(site, call);
	}
	caller = MemoryContextSwitchTo(set->econtext->ecxt_per_query_memory);
	set->setResult =
		tuplestore_begin_heap((set->allowedModes & SFRM_Materialize_Random) != 0, false, work_mem);
	set->setDesc = lookup_rowtype_tupdesc_copy(row_type, rows.record_typmod);
	MemoryContextSwitchTo(caller);
	set->returnMode = SFRM_Materialize;
	result_put_all(rows, set->setResult, set->setDesc);
	return (Datum) 0;
}

/* Leaves the tuplestore as it was, for the caller to read. */
static void
copy_tuplestore(Draft *draft, ReturnSetInfo *set, bool as_rows)
{
	TupleTableSlot *slot;

	if (set->setResult == NULL || set->setDesc == NULL)
	{
		draft->storable = set->setResult == NULL;
		return;
	}
	slot = MakeSingleTupleTableSlot(set->setDesc, &TTSOpsMinimalTuple);
	while (draft->storable && tuplestore_gettupleslot(set->setResult, true, false, slot))
	{
		bool is_null = false;
		Datum datum = as_rows ? ExecFetchSlotHeapTupleDatum(slot) : slot_getattr(slot, 1, &is_null);

		(void) draft_add(draft, datum, is_null);
	}
	ExecDropSingleTupleTableSlot(slot);
	tuplestore_rescan(set->setResult);
}

/* For a set that cannot be stored after all: the rows so far, then this one, then the rest. */
static Datum
resume_without_storing(CallSite *site, FunctionCallInfo call, Draft *draft, Datum datum)
{
	DatumLayout layout = draft->format.layout;

	if (!layout.by_value && site->held_row.value != 0)
		pfree(DatumGetPointer(site->held_row.value));
	site->held_row = (NullableDatum){.isnull = call->isnull};
	if (!call->isnull)
	{
		MemoryContext caller = MemoryContextSwitchTo(call->flinfo->fn_mcxt);

		site->held_row.value = datumCopy(datum, layout.by_value, layout.length);
		MemoryContextSwitchTo(caller);
	}
	begin_set(site, call, draft_rows(draft), true);
	site->has_held_row = true;
	return continue_set(site, call);
}

/* The whole set is taken before the caller gets a row, and so before it can change a setting. */
static Datum
miss_set(CallSite *site, FunctionCallInfo call, Draft *draft, bool as_rows)
{
	ReturnSetInfo *set = (ReturnSetInfo *) call->resultinfo;
	int modes = set->allowedModes;
	Datum datum;

	set->allowedModes |= SFRM_Materialize_Preferred;
	datum = run_function(site, call);
	set->allowedModes = modes;
	if (set->returnMode == SFRM_Materialize)
	{
		copy_tuplestore(draft, set, as_rows);
		store(site, draft);
		return datum;
	}

	for (; set->isDone == ExprMultipleResult; datum = run_function(site, call))
	{
		if (!draft_add(draft, datum, call->isnull))
			return resume_without_storing(site, call, draft, datum);
	}
	store(site, draft);
	begin_set(site, call, draft_rows(draft), false);
	return continue_set(site, call);
}

/* "key" is NULL if the cache cannot be used, and "map" if there is not even a map to count in. */
static pg_noinline Datum
call_function(CallSite *site, FunctionCallInfo call, Map *map, const Bytes *key)
{
	Profile *profile = site->reference.profile;
	ResultSubject subject = {.function = profile->wrapper.function};
	Draft draft;
	Datum result;
	bool misses = key != NULL && draft_begin(&draft, profile, map, *key, call);

	prepare_function(site, call, profile->wrapper.function, profile->id);
	if (!misses)
	{
		if (map != NULL)
			map->attachment.bypasses++;
		result_stats_bypass(&subject, key == NULL ? REASON_INACTIVE : REASON_UNSETTLED, NULL);
		return bypass(site, call);
	}

	map->attachment.misses++;
	result_stats_miss(&subject, REASON_NONE, NULL);
	profile_before_run(profile);
	if (call->flinfo->fn_retset)
		return miss_set(site, call, &draft, OidIsValid(profile->row_type));
	result = run_function(site, call);
	(void) draft_add(&draft, result, call->isnull);
	store(site, &draft);
	return result;
}

static pg_noinline CallSite *
make_site(FunctionCallInfo call)
{
	const ReturnSetInfo *set = (ReturnSetInfo *) call->resultinfo;

	if (call->flinfo->fn_retset &&
		(set == NULL || !IsA(set, ReturnSetInfo) || (set->allowedModes & SFRM_ValuePerCall) == 0))
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("set-valued function called in context that cannot accept a set"));
	return call->flinfo->fn_extra = MemoryContextAllocZero(call->flinfo->fn_mcxt, sizeof(CallSite));
}

/* A worker cannot see which tables its leader has written, and neither can contain an error. */
static pg_noinline Datum
call_in_parallel_mode(CallSite *site, FunctionCallInfo call)
{
	if (site->function_profile != NO_PROFILE)
		prepare_function(site, call, wrapper_read(call->flinfo->fn_oid).function, NO_PROFILE);
	return bypass(site, call);
}

/* Returns what the wrapper's function would, and raises the errors that it would. */
Datum
memo_call(FunctionCallInfo call)
{
	CallSite *site =
		likely(call->flinfo->fn_extra != NULL) ? call->flinfo->fn_extra : make_site(call);
	Profile *profile;
	Map *map;
	Bytes key;
	Rows rows;

	if (site->in_set)
		return continue_set(site, call);
	if (unlikely(IsInParallelMode()))
		return call_in_parallel_mode(site, call);

	profile = profile_open(&site->reference, call->flinfo->fn_oid, call->fncollation);
	map = resources_open_map(profile);
	if (unlikely(!profile->admitted || map == NULL || !resources_get_memory(profile, map) ||
				 !result_make_key(profile, call, &key)))
		return call_function(site, call, map, NULL);
	if (!result_find(profile, map, key, call, &rows))
		return call_function(site, call, map, &key);

	map->attachment.hits++;
	result_stats_hit(&(ResultSubject){.function = profile->wrapper.function}, 0);
	if (!call->flinfo->fn_retset)
		return result_next(&rows, &call->isnull);
	return return_set(site, call, rows, profile->row_type);
}
