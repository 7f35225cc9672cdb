/*
 * map_ddl.c
 *		What partmap does when maps are created, altered and dropped.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/reloptions.h"
#include "catalog/namespace.h"
#include "catalog/pg_class.h"
#include "catalog/pg_foreign_table.h"
#include "commands/event_trigger.h"
#include "fmgr.h"
#include "utils/syscache.h"

#include "catalog/options.h"
#include "catalog/xact.h"
#include "lifecycle/alter.h"
#include "lifecycle/reclaim.h"

PG_FUNCTION_INFO_V1(partmap_validator);
PG_FUNCTION_INFO_V1(partmap_before_ddl);
PG_FUNCTION_INFO_V1(pm_reclaim);

Datum
partmap_validator(PG_FUNCTION_ARGS)
{
	List *list = untransformRelOptions(PG_GETARG_DATUM(0));
	MapOptions options;

	if (PG_GETARG_OID(1) != ForeignTableRelationId && list != NIL)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("option \"%s\" is not allowed here", linitial_node(DefElem, list)->defname),
				errhint("partmap takes options on the foreign table alone."));
	options_parse(list, &options);
	options_check_shards(&options);
	options_warn_of_misreading(list);
	PG_RETURN_VOID();
}

/* A map is also altered through its parent. */
static bool
may_alter_maps(Node *command)
{
	Oid relation;
	HeapTuple tuple;
	bool may;

	if (!IsA(command, AlterTableStmt))
		return false;
	relation = RangeVarGetRelid(((AlterTableStmt *) command)->relation, NoLock, true);
	tuple = SearchSysCache1(RELOID, ObjectIdGetDatum(relation));
	if (!HeapTupleIsValid(tuple))
		return false;
	may = ((Form_pg_class) GETSTRUCT(tuple))->relkind == RELKIND_FOREIGN_TABLE ||
		  ((Form_pg_class) GETSTRUCT(tuple))->relhassubclass;
	ReleaseSysCache(tuple);
	return may;
}

/* An event trigger, so that it also runs in connections that have not loaded the library. */
Datum
partmap_before_ddl(PG_FUNCTION_ARGS)
{
	if (!CALLED_AS_EVENT_TRIGGER(fcinfo))
		ereport(ERROR, errcode(ERRCODE_E_R_I_E_EVENT_TRIGGER_PROTOCOL_VIOLATED),
				errmsg("partmap_before_ddl() must be called as an event trigger"));
	require_late_hooks();
	alter_expect();
	reclaim_expect_ddl(may_alter_maps(((EventTriggerData *) fcinfo->context)->parsetree));
	PG_RETURN_VOID();
}

Datum
pm_reclaim(PG_FUNCTION_ARGS)
{
	alter_reclaim_files();
	PG_RETURN_INT64(reclaim(InvalidOid, NULL));
}
