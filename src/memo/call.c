/*
 * call.c
 *		A call of a cached function.
 *
 * It is a hit if a stored result is proved right.  Otherwise the function runs, in the caller's own
 * snapshot, and if it can be recorded its datums are stored.  Each has a length and then its binary
 * form.  A set has one for each row, and a scalar exactly one.
 */
#include "postgres.h"

#include "access/detoast.h"
#include "access/htup_details.h"
#include "access/xact.h"
#include "catalog/objectaccess.h"
#include "catalog/pg_type.h"
#include "funcapi.h"
#include "pgstat.h"
#include "utils/datum.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"
#include "utils/tuplestore.h"
#include "utils/typcache.h"

#include "compat.h"
#include "memo/call.h"
#include "memo/wrapper.h"
#include "results/catalog_state.h"
#include "results/environment.h"
#include "results/result.h"

#define NULL_LENGTH (-1)

typedef struct DatumLayout
{
	int16 length;
	bool by_value;
} DatumLayout;

/* What a backend keeps of one version of a wrapper.  None of it can change, so it is never freed.
 */
typedef struct Signature
{
	struct
	{
		Oid wrapper;
		TransactionId xmin;
		uint32 block;
		uint32 offset;
	} key;
	Wrapper wrapper;
	DatumLayout *arguments; /* NULL until all is filled in */
	DatumLayout result;
	Oid row_type;        /* of the result, without any domain; invalid unless it is a row */
	int32 record_typmod; /* of a result with OUT arguments, or -1 */
} Signature;

/* What the function's own plans are good for. */
typedef struct Preparation
{
	uint8 fingerprint[FINGERPRINT_BYTES];
	uint64 invalidations;
	uint64 renewals;
} Preparation;

/* One place in a query that calls a cached function. */
typedef struct CallSite
{
	const Signature *signature;

	MemoryContext function_context;
	FmgrInfo function;
	Preparation prepared;

	/* A set being returned: these rows, then the held one, then any that the function has left. */
	bool in_set;
	Bytes rows;
	bool has_held_row;
	NullableDatum held_row; /* lasts until the next is held */
	bool function_has_rows;
	char *row_buffer;
	Size row_buffer_size;
} CallSite;

/* A run that is being recorded. */
typedef struct Run
{
	CallSite *site;
	FunctionCallInfo call;
	Request *request;
	StringInfoData datums;
	Reason failure; /* why the last datum was left out */
	Datum last;
} Run;

static void
fill_signature(Signature *signature)
{
	Oid *types;
	int count;
	TupleDesc columns;
	DatumLayout *arguments;
	Oid result;

	signature->wrapper = wrapper_read(signature->key.wrapper);
	signature->wrapper.label = NULL;
	result = get_func_signature(signature->wrapper.function, &types, &count);
	get_typlenbyval(result, &signature->result.length, &signature->result.by_value);
	signature->row_type = type_is_rowtype(result) ? getBaseType(result) : InvalidOid;
	signature->record_typmod = -1;
	if (result == RECORDOID &&
		get_func_result_type(signature->wrapper.function, NULL, &columns) == TYPEFUNC_COMPOSITE)
		signature->record_typmod = BlessTupleDesc(columns)->tdtypmod;

	arguments = MemoryContextAlloc(CacheMemoryContext, count * sizeof(DatumLayout));
	for (int i = 0; i < count; i++)
		get_typlenbyval(types[i], &arguments[i].length, &arguments[i].by_value);
	signature->arguments = arguments;
}

static const Signature *
find_signature(Oid wrapper)
{
	static HTAB *signatures;
	HeapTuple tuple = SearchSysCache1(PROCOID, ObjectIdGetDatum(wrapper));
	Signature wanted;
	Signature *signature;
	bool found;

	if (!HeapTupleIsValid(tuple))
		elog(ERROR, "cache lookup failed for function %u", wrapper);
	wanted = (Signature){.key = {wrapper, HeapTupleHeaderGetRawXmin(tuple->t_data),
								 ItemPointerGetBlockNumber(&tuple->t_self),
								 ItemPointerGetOffsetNumber(&tuple->t_self)}};
	ReleaseSysCache(tuple);
	if (signatures == NULL)
	{
		catalog_state_watch();
		signatures =
			hash_create("partmap cached functions", 16,
						&(HASHCTL){.keysize = sizeof(wanted.key), .entrysize = sizeof(Signature)},
						HASH_ELEM | HASH_BLOBS);
	}
	signature = hash_search(signatures, &wanted.key, HASH_ENTER, &found);
	if (!found)
		*signature = wanted;
	if (signature->arguments == NULL)
		fill_signature(signature);
	return signature;
}

/* Whoever reached the cached function has also reached its schema, but no other. */
static void
require_access(const Wrapper *wrapper)
{
	Oid schema = get_func_namespace(wrapper->function);

	if (!compat_may_execute(wrapper->function, GetUserId()))
		aclcheck_error(ACLCHECK_NO_PRIV, OBJECT_FUNCTION, get_func_name(wrapper->function));
	if (schema != get_func_namespace(wrapper->oid))
		(void) LookupExplicitNamespace(get_namespace_name(schema), false);
}

/* A function in SQL keeps its plans with the site, where no invalidation reaches them. */
static void
prepare_function(CallSite *site, FunctionCallInfo call, bool recorded)
{
	Preparation now = {.invalidations = catalog_state.invalidations,
					   .renewals = recorded ? plans_renew(true) : site->prepared.renewals};
	const Wrapper *wrapper = &site->signature->wrapper;

	memcpy(now.fingerprint, environment_fingerprint(), FINGERPRINT_BYTES);
	if (memcmp(&now, &site->prepared, sizeof(now)) == 0)
		return;
	require_access(wrapper);
	InvokeFunctionExecuteHook(wrapper->function);

	site->prepared = (Preparation){0};
	if (site->function_context == NULL)
		site->function_context =
			AllocSetContextCreate(call->flinfo->fn_mcxt, "partmap call", ALLOCSET_SMALL_SIZES);
	MemoryContextReset(site->function_context);
	fmgr_info_cxt(wrapper->function, &site->function, site->function_context);
	site->prepared = now;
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

/* Takes the next datum, of which there must be one, into the current memory context. */
static inline Datum
next_datum(const Signature *signature, Bytes *rows, bool *is_null)
{
	int32 length;
	Datum datum;
	void *copy;

	bytes_take(rows, &length, sizeof(length));
	*is_null = length == NULL_LENGTH;
	if (*is_null)
		return (Datum) 0;
	if (signature->result.by_value)
	{
		bytes_take(rows, &datum, sizeof(datum));
		return datum;
	}
	copy = palloc(length);
	bytes_take(rows, copy, length);

	/* Each backend numbers anonymous row types in its own way. */
	if (signature->record_typmod >= 0 &&
		HeapTupleHeaderGetTypeId((HeapTupleHeader) copy) == RECORDOID)
		HeapTupleHeaderSetTypMod((HeapTupleHeader) copy, signature->record_typmod);
	return PointerGetDatum(copy);
}

/* Adds datums of a row type to a tuplestore.  As in any FROM clause, NULL is a row of NULLs. */
static void
put_rows(Bytes rows, Tuplestorestate *store, TupleDesc columns)
{
	while (rows.len > 0)
	{
		int32 length;

		bytes_take(&rows, &length, sizeof(length));
		if (length == NULL_LENGTH)
		{
			tuplestore_putvalues(store, columns, palloc0(columns->natts * sizeof(Datum)),
								 memset(palloc(columns->natts), true, columns->natts));
			continue;
		}

		/* The tuple is only copied, so it need not be aligned. */
		tuplestore_puttuple(
			store, &(HeapTupleData){.t_len = length, .t_data = (HeapTupleHeader) rows.data});
		rows.data += length;
		rows.len -= length;
	}
}

/* Also the callback for a set that its caller abandons. */
static void
forget_set(Datum site)
{
	((CallSite *) DatumGetPointer(site))->in_set = false;
}

static void
begin_set(CallSite *site, FunctionCallInfo call, Bytes rows, bool function_has_rows)
{
	if (rows.len > site->row_buffer_size)
	{
		char *larger = MemoryContextAlloc(call->flinfo->fn_mcxt, rows.len);

		if (site->row_buffer != NULL)
			pfree(site->row_buffer);
		site->row_buffer = larger;
		site->row_buffer_size = rows.len;
	}
	if (rows.len > 0)
		rows.data = memcpy(site->row_buffer, rows.data, rows.len);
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

	if (site->rows.len > 0)
	{
		set->isDone = ExprMultipleResult;
		return next_datum(site->signature, &site->rows, &call->isnull);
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
	prepare_function(site, call, false);
	if (!call->flinfo->fn_retset)
		return run_function(site, call);
	begin_set(site, call, (Bytes){0}, true);
	return continue_set(site, call);
}

/* A function in FROM is read through a tuplestore.  Filling that here saves a copy of each row. */
static Datum
return_set(CallSite *site, FunctionCallInfo call, Bytes rows)
{
	ReturnSetInfo *set = (ReturnSetInfo *) call->resultinfo;
	const Signature *signature = site->signature;
	MemoryContext caller;

	if (!OidIsValid(signature->row_type) || (set->allowedModes & SFRM_Materialize_Preferred) == 0)
	{
		begin_set(site, call, rows, false);
		return continue_set(site, call);
	}
	caller = MemoryContextSwitchTo(set->econtext->ecxt_per_query_memory);
	set->setResult =
		tuplestore_begin_heap((set->allowedModes & SFRM_Materialize_Random) != 0, false, work_mem);
	set->setDesc = lookup_rowtype_tupdesc_copy(signature->row_type, signature->record_typmod);
	MemoryContextSwitchTo(caller);
	set->returnMode = SFRM_Materialize;
	put_rows(rows, set->setResult, set->setDesc);
	return (Datum) 0;
}

/* A row that a function's one column holds need not have the declared columns. */
static bool
has_declared_columns(const Signature *signature, HeapTupleHeader row)
{
	TupleDesc actual;
	TupleDesc declared;
	bool same;

	if (HeapTupleHeaderGetTypeId(row) == RECORDOID)
		return signature->record_typmod >= 0 &&
			   HeapTupleHeaderGetTypMod(row) == signature->record_typmod;
	if (signature->record_typmod < 0)
		return true;
	actual = lookup_rowtype_tupdesc(HeapTupleHeaderGetTypeId(row), -1);
	declared = lookup_rowtype_tupdesc(RECORDOID, signature->record_typmod);
	same = actual->natts == declared->natts;
	for (int i = 0; same && i < actual->natts; i++)
		same = TupleDescAttr(actual, i)->atttypid == TupleDescAttr(declared, i)->atttypid;
	ReleaseTupleDesc(actual);
	ReleaseTupleDesc(declared);
	return same;
}

/* Adds a datum and returns true, or else leaves it out and notes why. */
static bool
add_datum(Run *run, Datum datum, bool is_null)
{
	const Signature *signature = run->site->signature;
	DatumLayout layout = signature->result;
	const void *data = layout.by_value ? (void *) &datum : DatumGetPointer(datum);
	Size size = layout.by_value ? sizeof(Datum) : (Size) layout.length;
	int32 length;

	if (is_null)
		size = 0;
	else if (layout.length < 0)
	{
		size = toast_raw_datum_size(datum);
		if (size <= run->request->room)
		{
			data = PG_DETOAST_DATUM(datum);
			size = VARSIZE(data);
		}
	}
	if (run->datums.len + sizeof(int32) + size > run->request->room)
		run->failure = REASON_TOO_LARGE;
	else if (!is_null && signature->row_type == RECORDOID &&
			 !has_declared_columns(signature, (HeapTupleHeader) data))
		run->failure = REASON_RECORD;
	if (run->failure != REASON_NONE)
		return false;

	length = is_null ? NULL_LENGTH : (int32) size;
	appendBinaryStringInfo(&run->datums, (char *) &length, sizeof(length));
	if (!is_null)
		appendBinaryStringInfo(&run->datums, data, (int) size);
	return true;
}

/* Leaves the tuplestore as it was, for the caller to read. */
static void
add_tuplestore(Run *run, ReturnSetInfo *set)
{
	bool as_rows = OidIsValid(run->site->signature->row_type);
	TupleTableSlot *slot;

	if (set->setResult != NULL && set->setDesc == NULL)
		run->failure = REASON_RECORD;
	if (set->setResult == NULL || set->setDesc == NULL)
		return;
	slot = MakeSingleTupleTableSlot(BlessTupleDesc(CreateTupleDescCopy(set->setDesc)),
									&TTSOpsMinimalTuple);
	while (run->failure == REASON_NONE &&
		   tuplestore_gettupleslot(set->setResult, true, false, slot))
	{
		bool is_null = false;
		Datum datum = as_rows ? ExecFetchSlotHeapTupleDatum(slot) : slot_getattr(slot, 1, &is_null);

		(void) add_datum(run, datum, is_null);
	}
	ExecDropSingleTupleTableSlot(slot);
	tuplestore_rescan(set->setResult);
}

/*
 * A set is taken whole before the caller gets a row, and so before it can change a setting.  One
 * that cannot be stored is left to the caller, who may not want the effects of all its rows.
 */
static void
run_to_end(void *arg)
{
	Run *run = arg;
	FunctionCallInfo call = run->call;
	ReturnSetInfo *set = call->flinfo->fn_retset ? (ReturnSetInfo *) call->resultinfo : NULL;
	const Recording *recording = run->request->recording;

	run->last = run_function(run->site, call);
	if (recording->stopped)
		return;
	if (set == NULL)
		(void) add_datum(run, run->last, call->isnull);
	else if (set->returnMode == SFRM_Materialize)
		add_tuplestore(run, set);
	else
	{
		while (set->isDone == ExprMultipleResult && !recording->stopped &&
			   add_datum(run, run->last, call->isnull))
			run->last = run_function(run->site, call);
	}
}

/* For a set that was not taken whole: it goes on with this row, and then with the function's. */
static void
hold_row(CallSite *site, FunctionCallInfo call, Datum datum)
{
	DatumLayout layout = site->signature->result;

	if (!layout.by_value && site->held_row.value != 0)
		pfree(DatumGetPointer(site->held_row.value));
	site->held_row = (NullableDatum){.isnull = call->isnull};
	if (!call->isnull)
	{
		MemoryContext caller = MemoryContextSwitchTo(call->flinfo->fn_mcxt);

		site->held_row.value = datumCopy(datum, layout.by_value, layout.length);
		MemoryContextSwitchTo(caller);
	}
	site->has_held_row = site->function_has_rows = true;
}

static pg_noinline Datum
record(CallSite *site, FunctionCallInfo call, Request *request)
{
	const ReturnSetInfo *set = (ReturnSetInfo *) call->resultinfo;
	MemoryContext caller = MemoryContextSwitchTo(request->recording->context);
	Run run = {.site = site, .call = call, .request = request};
	bool row_by_row;
	Bytes datums;

	initStringInfo(&run.datums);
	MemoryContextSwitchTo(caller);
	prepare_function(site, call, true);
	result_run(request, run_to_end, &run);

	datums = (Bytes){run.datums.data, run.datums.len};
	row_by_row = call->flinfo->fn_retset && set->returnMode != SFRM_Materialize;
	if (row_by_row)
		begin_set(site, call, datums, false);
	if (row_by_row && set->isDone == ExprMultipleResult)
		hold_row(site, call, run.last);
	result_finish(request, datums, run.failure);
	return row_by_row ? continue_set(site, call) : run.last;
}

static pg_noinline CallSite *
make_site(FunctionCallInfo call)
{
	const ReturnSetInfo *set = (ReturnSetInfo *) call->resultinfo;
	CallSite *site;

	if (call->flinfo->fn_retset &&
		(set == NULL || !IsA(set, ReturnSetInfo) || (set->allowedModes & SFRM_ValuePerCall) == 0))
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("set-valued function called in context that cannot accept a set"));
	site = MemoryContextAllocZero(call->flinfo->fn_mcxt, sizeof(CallSite));
	site->signature = find_signature(call->flinfo->fn_oid);
	return call->flinfo->fn_extra = site;
}

static inline bool
make_key(Request *request, const Signature *signature, FunctionCallInfo call)
{
	const Oid head[] = {signature->wrapper.function, call->fncollation};

	if (!result_begin(request, ActiveSnapshotSet() ? GetActiveSnapshot() : NULL))
		return false;
	(void) result_add_bytes(head, sizeof(head));
	for (int i = 0; i < call->nargs; i++)
	{
		if (!result_add_datum(call->args[i], signature->arguments[i].length,
							  signature->arguments[i].by_value))
		{
			request->cause.reason = REASON_ARGUMENT;
			return false;
		}
	}
	return true;
}

/* Returns what the wrapper's function would, and raises the errors that it would. */
Datum
memo_call(FunctionCallInfo call)
{
	CallSite *site =
		likely(call->flinfo->fn_extra != NULL) ? call->flinfo->fn_extra : make_site(call);
	const Signature *signature = site->signature;
	Request request;
	Outcome outcome;

	if (site->in_set)
		return continue_set(site, call);

	/* A worker cannot see which tables its leader has written, and neither can contain an error. */
	if (unlikely(IsInParallelMode()))
		return bypass(site, call);

	request.subject = (ResultSubject){.function = signature->wrapper.function};
	request.map = signature->wrapper.map;
	request.clock = signature->wrapper.clock;
	outcome = make_key(&request, signature, call) ? result_find(&request, CurrentMemoryContext)
												  : OUTCOME_BYPASS;
	if (likely(outcome == OUTCOME_HIT))
		return call->flinfo->fn_retset ? return_set(site, call, request.found)
									   : next_datum(signature, &request.found, &call->isnull);
	if (outcome == OUTCOME_RECORD)
		return record(site, call, &request);
	result_count(&request);
	return bypass(site, call);
}
