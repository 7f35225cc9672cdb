/*
 * watch_tables.c
 *		pm_watch and its kin.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "catalog/partition.h"
#include "catalog/pg_type.h"
#include "funcapi.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/tuplestore.h"

#include "compat.h"
#include "map/arguments.h"
#include "memo/install.h"
#include "memo/setup.h"

PG_FUNCTION_INFO_V1(pm_watch);
PG_FUNCTION_INFO_V1(pm_watch_schema);
PG_FUNCTION_INFO_V1(pm_unwatch);
PG_FUNCTION_INFO_V1(partmap_watched);

static Oid
own_table(FunctionCallInfo fcinfo)
{
	Oid table = DatumGetObjectId(argument_required(fcinfo, 0, "relation"));
	const char *name = get_rel_name(table);

	if (name == NULL)
		ereport(ERROR, errcode(ERRCODE_UNDEFINED_TABLE),
				errmsg("relation with OID %u does not exist", table));
	if (!compat_owns_relation(table, GetUserId()))
		aclcheck_error(ACLCHECK_NOT_OWNER, OBJECT_TABLE, name);
	if (!install_can_watch(table))
		ereport(
			ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE), errmsg("\"%s\" cannot be watched", name),
			errdetail(
				"Only ordinary and partitioned tables can, unless they are temporary or catalogs."),
			get_rel_relkind(table) == RELKIND_VIEW
				? errhint("Watch the tables that the view reads.")
				: 0);
	return table;
}

static TableUse *
whole_table(Oid table, bool certain)
{
	TableUse *use = palloc(sizeof(TableUse));

	*use = (TableUse){.table = table, .with_children = true, .certain = certain};
	return use;
}

Datum
pm_watch(PG_FUNCTION_ARGS)
{
	Oid table = own_table(fcinfo);

	memo_require_server();
	install_triggers(WATCH_LABEL, list_make1(whole_table(table, true)), false);
	PG_RETURN_VOID();
}

static List *
own_tables_in(Oid schema)
{
	Relation catalog = table_open(RelationRelationId, AccessShareLock);
	SysScanDesc scan = systable_beginscan(catalog, ClassNameNspIndexId, true, NULL, 0, NULL);
	List *tables = NIL;
	HeapTuple tuple;

	while (HeapTupleIsValid(tuple = systable_getnext(scan)))
	{
		Form_pg_class form = (Form_pg_class) GETSTRUCT(tuple);

		if (form->relnamespace == schema && has_privs_of_role(GetUserId(), form->relowner) &&
			install_can_watch(form->oid))
			tables = lappend_oid(tables, form->oid);
	}
	systable_endscan(scan);
	table_close(catalog, AccessShareLock);
	return tables;
}

Datum
pm_watch_schema(PG_FUNCTION_ARGS)
{
	ReturnSetInfo *set = (ReturnSetInfo *) fcinfo->resultinfo;
	Oid schema = DatumGetObjectId(argument_required(fcinfo, 0, "schema"));
	List *tables = own_tables_in(schema);
	List *uses = NIL;
	ListCell *cell;

	if (get_namespace_name(schema) == NULL)
		ereport(ERROR, errcode(ERRCODE_UNDEFINED_SCHEMA),
				errmsg("schema with OID %u does not exist", schema));
	memo_require_server();
	InitMaterializedSRF(fcinfo, MAT_SRF_USE_EXPECTED_DESC);
	foreach(cell, tables)
	{
		Oid table = lfirst_oid(cell);
		List *parents = get_rel_relispartition(table) ? get_partition_ancestors(table) : NIL;

		/* A partition gets its parent's trigger. */
		if (list_length(list_difference_oid(parents, tables)) == list_length(parents))
			uses = lappend(uses, whole_table(table, false));
		tuplestore_putvalues(set->setResult, set->setDesc, &(Datum){ObjectIdGetDatum(table)},
							 &(bool){false});
	}
	install_triggers(WATCH_LABEL, uses, false);
	return (Datum) 0;
}

Datum
pm_unwatch(PG_FUNCTION_ARGS)
{
	Oid table = own_table(fcinfo);
	ListCell *cell;

	install_remove_label(WATCH_LABEL, table);
	foreach(cell, trigger_find_all(table))
	{
		if (((StampTrigger *) lfirst(cell))->inherited)
			ereport(NOTICE,
					errmsg("table \"%s\" stays watched, as its parent is", get_rel_name(table)));
	}
	PG_RETURN_VOID();
}

/* The columns that a table's triggers name, in the table's order. */
static Datum
tagged_columns(Oid table)
{
	ArrayBuildState *names = initArrayResult(TEXTOID, CurrentMemoryContext, false);
	Bitmapset *numbers = NULL;
	ListCell *cell;
	ListCell *name;

	foreach(cell, trigger_find_all(table))
	{
		List *arguments = ((StampTrigger *) lfirst(cell))->arguments;

		for (int i = 1; i < list_length(arguments); i += 2)
		{
			foreach(name, trigger_split_columns(list_nth(arguments, i)))
				numbers = bms_add_member(numbers, Max(get_attnum(table, lfirst(name)), 0));
		}
	}
	for (int number = 0; (number = bms_next_member(numbers, number)) >= 0;)
	{
		const char *column = get_attname(table, (AttrNumber) number, true);

		if (column != NULL)
			accumArrayResult(names, CStringGetTextDatum(column), false, TEXTOID,
							 CurrentMemoryContext);
	}
	return makeArrayResult(names, CurrentMemoryContext);
}

Datum
partmap_watched(PG_FUNCTION_ARGS)
{
	ReturnSetInfo *set = (ReturnSetInfo *) fcinfo->resultinfo;
	Oid last = InvalidOid;
	ListCell *cell;
	ListCell *member;

	InitMaterializedSRF(fcinfo, 0);
	foreach(cell, trigger_find_all(InvalidOid))
	{
		Oid table = ((StampTrigger *) lfirst(cell))->relation;
		bool active = true;
		Datum values[3];
		bool nulls[lengthof(values)] = {0};

		if (table == last)
			continue;
		foreach(member, install_members(last = table, true))
			active &= install_is_watched(lfirst_oid(member));
		values[0] = ObjectIdGetDatum(table);
		values[1] = tagged_columns(table);
		values[2] = BoolGetDatum(active);
		tuplestore_putvalues(set->setResult, set->setDesc, values, nulls);
	}
	return (Datum) 0;
}
