/*
 * memoize.c
 *		The SQL functions, the language and the triggers of memoized functions.
 */
#include "postgres.h"

#include <math.h>

#include "catalog/pg_authid.h"
#include "commands/event_trigger.h"
#include "commands/trigger.h"
#include "funcapi.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/regproc.h"
#include "utils/tuplestore.h"

#include "compat.h"
#include "map/arguments.h"
#include "map/statistics.h"
#include "memo/call.h"
#include "memo/ddl.h"
#include "memo/setup.h"
#include "results/trigger.h"
#include "utils/timestamp.h"
#include "catalog/pg_type.h"
#include "results/stats.h"

PG_FUNCTION_INFO_V1(pm_memoize);
PG_FUNCTION_INFO_V1(pm_unmemoize);
PG_FUNCTION_INFO_V1(partmap_memoized);
PG_FUNCTION_INFO_V1(partmap_result_stats);
PG_FUNCTION_INFO_V1(partmap_memo_call);
PG_FUNCTION_INFO_V1(partmap_memo_validator);
PG_FUNCTION_INFO_V1(partmap_memo_stamp);
PG_FUNCTION_INFO_V1(partmap_memo_ddl);

static int64
read_clock(Datum interval)
{
	double seconds =
		DatumGetFloat8(DirectFunctionCall2(interval_part, CStringGetTextDatum("epoch"), interval));

	if (!(seconds >= 0 && seconds < 1e12))
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("clock must be finite, and must not be negative"),
				errhint("Pass an age such as '5 seconds', or '0' to store no result that reads the "
						"clock."));
	return (int64) rint(seconds * USECS_PER_SEC);
}

/* The forms of pm_memoize have these in different places. */
static MemoOptions
read_options(FunctionCallInfo fcinfo)
{
	MemoOptions options = {.clock = -1};
	char **names;
	int count = function_argument_names(
		SearchSysCacheCopy1(PROCOID, ObjectIdGetDatum(fcinfo->flinfo->fn_oid)), &names);

	for (int i = 1; i < count; i++)
	{
		if (PG_ARGISNULL(i))
			continue;
		if (strcmp(names[i], "clock") == 0)
			options.clock = read_clock(PG_GETARG_DATUM(i));
		else if (strcmp(names[i], "size") == 0)
			options.size = TextDatumGetCString(PG_GETARG_DATUM(i));
		else
			options.name = TextDatumGetCString(PG_GETARG_DATUM(i));
	}
	return options;
}

Datum
pm_memoize(PG_FUNCTION_ARGS)
{
	ReturnSetInfo *set = (ReturnSetInfo *) fcinfo->resultinfo;
	Oid function = DatumGetObjectId(argument_required(fcinfo, 0, "func"));
	ListCell *cell;

	InitMaterializedSRF(fcinfo, 0);
	foreach(cell, memo_create(function, read_options(fcinfo)))
	{
		const Invalidation *invalidation = lfirst(cell);
		Datum values[] = {ObjectIdGetDatum(invalidation->relation),
						  CStringGetTextDatum(invalidation->description)};
		bool nulls[lengthof(values)] = {0};

		tuplestore_putvalues(set->setResult, set->setDesc, values, nulls);
	}
	return (Datum) 0;
}

Datum
pm_unmemoize(PG_FUNCTION_ARGS)
{
	Oid function = DatumGetObjectId(argument_required(fcinfo, 0, "func"));

	if (!memo_drop(function))
		ereport(NOTICE,
				errmsg("function %s is not memoized, skipping", format_procedure(function)));
	result_stats_reset(function);
	PG_RETURN_VOID();
}

static bool
may_see_counts(const Wrapper *wrapper)
{
	return has_privs_of_role(GetUserId(), ROLE_PG_READ_ALL_STATS) ||
		   pg_class_aclcheck_ext(wrapper->map, GetUserId(), ACL_SELECT, &(bool){false}) ==
			   ACLCHECK_OK ||
		   (get_func_name(wrapper->function) != NULL &&
			compat_owns_function(wrapper->function, GetUserId()));
}

static void
add_memoized_row(ReturnSetInfo *set, const Wrapper *wrapper)
{
	MapStats stats = stats_of_relation(wrapper->map);
	bool active;
	const char *reason = memo_explain(wrapper, stats.bypasses > 0, &active);
	bool hidden = !may_see_counts(wrapper);
	Datum values[] = {ObjectIdGetDatum(wrapper->function),
					  ObjectIdGetDatum(wrapper->oid),
					  ObjectIdGetDatum(wrapper->map),
					  BoolGetDatum(active),
					  reason != NULL ? CStringGetTextDatum(reason) : (Datum) 0,
					  UInt64GetDatum(stats.hits),
					  UInt64GetDatum(stats.misses),
					  UInt64GetDatum(stats.bypasses)};
	bool nulls[lengthof(values)] = {false,          false,  false,  false,
									reason == NULL, hidden, hidden, hidden};

	tuplestore_putvalues(set->setResult, set->setDesc, values, nulls);
}

Datum
partmap_memoized(PG_FUNCTION_ARGS)
{
	ListCell *cell;

	InitMaterializedSRF(fcinfo, 0);
	foreach(cell, wrapper_list_all())
		add_memoized_row((ReturnSetInfo *) fcinfo->resultinfo, lfirst(cell));
	return (Datum) 0;
}

static void
add_result_row(ReturnSetInfo *set, const ResultStats *stats, bool hidden)
{
	Datum values[] = {ObjectIdGetDatum(stats->function),
					  stats->text != NULL ? CStringGetTextDatum(stats->text) : (Datum) 0,
					  UInt64GetDatum(stats->hits),
					  UInt64GetDatum(stats->misses),
					  UInt64GetDatum(stats->bypasses),
					  Float8GetDatum(stats->saved_ms),
					  stats->reason != NULL ? CStringGetTextDatum(stats->reason) : (Datum) 0};
	bool nulls[lengthof(values)] = {
		!OidIsValid(stats->function),   stats->text == NULL, hidden, hidden, hidden, hidden,
		hidden || stats->reason == NULL};

	tuplestore_putvalues(set->setResult, set->setDesc, values, nulls);
}

/* A function that has not been called has no counts yet. */
static ResultStats
stats_of_function(List *counted, Oid function)
{
	ListCell *cell;

	foreach(cell, counted)
	{
		if (((ResultStats *) lfirst(cell))->function == function)
			return *(ResultStats *) lfirst(cell);
	}
	return (ResultStats){.function = function};
}

Datum
partmap_result_stats(PG_FUNCTION_ARGS)
{
	ReturnSetInfo *set = (ReturnSetInfo *) fcinfo->resultinfo;
	List *counted = result_stats_list();
	ListCell *cell;

	InitMaterializedSRF(fcinfo, 0);
	foreach(cell, wrapper_list_all())
	{
		ResultStats stats = stats_of_function(counted, ((Wrapper *) lfirst(cell))->function);

		add_result_row(set, &stats, !may_see_counts(lfirst(cell)));
	}
	foreach(cell, counted)
	{
		if (!OidIsValid(((ResultStats *) lfirst(cell))->function))
			add_result_row(set, lfirst(cell), false);
	}
	return (Datum) 0;
}

Datum
partmap_memo_call(PG_FUNCTION_ARGS)
{
	return memo_call(fcinfo);
}

/* It must run also when check_function_bodies is off, as it is in a restore. */
Datum
partmap_memo_validator(PG_FUNCTION_ARGS)
{
	if (CheckFunctionValidatorAccess(fcinfo->flinfo->fn_oid, PG_GETARG_OID(0)))
		wrapper_validate(PG_GETARG_OID(0));
	PG_RETURN_VOID();
}

Datum
partmap_memo_stamp(PG_FUNCTION_ARGS)
{
	TriggerData *event = (TriggerData *) fcinfo->context;

	if (!CALLED_AS_TRIGGER(fcinfo) || !TRIGGER_FIRED_AFTER(event->tg_event) ||
		!TRIGGER_FIRED_FOR_ROW(event->tg_event))
		ereport(ERROR, errcode(ERRCODE_E_R_I_E_TRIGGER_PROTOCOL_VIOLATED),
				errmsg("partmap_memo_stamp() must be called as an AFTER trigger for each row"),
				errhint("Let pm_watch or pm_memoize create the trigger."));
	trigger_stamp(event);
	return PointerGetDatum(NULL);
}

Datum
partmap_memo_ddl(PG_FUNCTION_ARGS)
{
	const EventTriggerData *event = (EventTriggerData *) fcinfo->context;

	if (!CALLED_AS_EVENT_TRIGGER(fcinfo))
		ereport(ERROR, errcode(ERRCODE_E_R_I_E_EVENT_TRIGGER_PROTOCOL_VIOLATED),
				errmsg("partmap_memo_ddl() must be called as an event trigger"));
	if (strcmp(event->event, "ddl_command_start") == 0)
		memo_before_ddl(event->parsetree);
	else
		memo_after_ddl(event->parsetree);
	PG_RETURN_VOID();
}
