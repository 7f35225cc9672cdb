/*
 * fdw_modify.c
 *		INSERT, COPY, UPDATE, DELETE and TRUNCATE on a map.
 *
 * Items cannot be locked.  A scan gives UPDATE and DELETE a stamp with each key, and the item is
 * changed only if it still has that stamp.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "catalog/pg_type.h"
#include "executor/executor.h"
#include "nodes/makefuncs.h"
#include "optimizer/appendinfo.h"
#include "utils/datum.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/rel.h"
#include "utils/timestamp.h"

#include "api/arguments.h"
#include "api/fdw.h"
#include "api/fdw_change.h"
#include "api/fdw_journal.h"
#include "compat.h"
#include "map/clock.h"
#include "map/shards.h"

/* What a write replaces, and so all that UPDATE can set. */
#define WRITABLE_COLUMNS                                                                           \
	(COLUMN_BIT(COLUMN_VALUE) | COLUMN_BIT(COLUMN_TTL) | COLUMN_BIT(COLUMN_EXPIRES_AT))

typedef struct MapModify
{
	MapTable table;
	Journal *journal;
	TupleTableSlot *result;
	MemoryContext row_memory; /* see begin_row() */

	WriteCondition condition; /* of INSERT */

	/* Of UPDATE and DELETE: where the rows of the plan have these. */
	AttrNumber key_at;
	AttrNumber stamp_at;
	AttrNumber old_row_at;

	/* Of UPDATE. */
	ColumnSet assigned;
	TupleTableSlot *old_row;
} MapModify;

static const char *
column_name(const MapTable *table, Relation relation, MapColumn column)
{
	int at = table->definition.attnums[column] - 1;

	return NameStr(TupleDescAttr(RelationGetDescr(relation), at)->attname);
}

/* Maps under one parent can have their keys in different places, and a name stands for one Var. */
static char *
key_target_name(Oid relation)
{
	return psprintf("key%d", map_open(relation, 0)->definition.attnums[COLUMN_KEY]);
}

static void
add_targets(PlannerInfo *root, Index index, RangeTblEntry *entry, Relation relation)
{
	AttrNumber key = map_open(entry->relid, 0)->definition.attnums[COLUMN_KEY];
	Oid collation = TupleDescAttr(RelationGetDescr(relation), key - 1)->attcollation;

	add_row_identity_var(root, makeVar((int) index, key, TEXTOID, -1, collation, 0), index,
						 key_target_name(entry->relid));
	add_row_identity_var(
		root, makeVar((int) index, SelfItemPointerAttributeNumber, TIDOID, -1, InvalidOid, 0),
		index, "ctid");
}

/* The result says whether a join may hand an UPDATE one item twice. */
static List *
plan_modify(PlannerInfo *root, ModifyTable *plan, Index index, int subplan)
{
	return list_make1_int(plan->operation == CMD_UPDATE &&
						  bms_membership(root->all_baserels) == BMS_MULTIPLE);
}

static bool
may_update_written_columns(const MapTable *table, Relation relation, Oid named, Oid role)
{
	for (int column = 0; column < MAP_COLUMNS; column++)
	{
		if ((WRITABLE_COLUMNS & COLUMN_BIT(column)) != 0 &&
			table->definition.attnums[column] != InvalidAttrNumber &&
			pg_attribute_aclcheck(named, get_attnum(named, column_name(table, relation, column)),
								  role, ACL_UPDATE) != ACLCHECK_OK)
			return false;
	}
	return true;
}

/*
 * An INSERT can overwrite, so it needs UPDATE too: of the role and on the table that PostgreSQL
 * has checked for INSERT, which for a partition is the parent that the statement names.
 */
static void
require_update(const MapTable *table, EState *statement, ResultRelInfo *target)
{
	ResultRelInfo *top =
		target->ri_RootResultRelInfo != NULL ? target->ri_RootResultRelInfo : target;
	Oid named = RelationGetRelid(top->ri_RelationDesc);
	Oid role = compat_checked_role(top, statement);

	if (pg_class_aclcheck(named, role, ACL_UPDATE) == ACLCHECK_OK ||
		may_update_written_columns(table, target->ri_RelationDesc, named, role))
		return;
	if (named == table->relation)
		map_require(table_map(table), role, ACL_UPDATE);
	ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
			errmsg("permission denied for table \"%s\"", get_rel_name(named)),
			errdetail("A row for map \"%s\" may overwrite an item, so it needs UPDATE too.",
					  get_rel_name(table->relation)));
}

static MapModify *
start_modify(EState *statement, ResultRelInfo *target, CmdType operation, bool may_repeat)
{
	MapModify *modify = palloc0(sizeof(MapModify));

	modify->table = table_of(target->ri_RelationDesc);
	modify->journal = journal_add_writer(statement, modify->table.relation, operation, may_repeat);
	modify->result = ExecInitExtraTupleSlot(statement, RelationGetDescr(target->ri_RelationDesc),
											&TTSOpsVirtual);
	modify->row_memory =
		AllocSetContextCreate(statement->es_query_cxt, "partmap row", ALLOCSET_DEFAULT_SIZES);
	target->ri_FdwState = modify;
	return modify;
}

/* PostgreSQL calls this for COPY, which has no plan, and for rows routed to a partition. */
static void
begin_insert(ModifyTableState *node, ResultRelInfo *target)
{
	const ModifyTable *plan = (ModifyTable *) node->ps.plan;
	MapModify *modify;

	if (target->ri_FdwState != NULL)
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("cannot move a row into map \"%s\", which this statement also updates",
					   RelationGetRelationName(target->ri_RelationDesc)),
				errhint("Delete the row, and insert it again."));
	modify = start_modify(node->ps.state, target, CMD_INSERT, false);
	if (plan != NULL && plan->onConflictAction == ONCONFLICT_NOTHING)
		modify->condition = WRITE_IF_ABSENT;
	require_update(&modify->table, node->ps.state, target);
}

static AttrNumber
find_target(ModifyTableState *node, const char *name)
{
	AttrNumber at = ExecFindJunkAttributeInTlist(outerPlanState(node)->plan->targetlist, name);

	if (at == InvalidAttrNumber)
		elog(ERROR, "could not find junk column %s", name);
	return at;
}

static void
begin_modify(ModifyTableState *node, ResultRelInfo *target, List *private, int subplan, int flags)
{
	EState *statement = node->ps.state;
	const Bitmapset *assigned;
	MapModify *modify;

	if (node->operation == CMD_INSERT)
	{
		begin_insert(node, target);
		return;
	}
	modify = start_modify(statement, target, node->operation, linitial_int(private));
	modify->key_at = find_target(node, key_target_name(modify->table.relation));
	modify->stamp_at = find_target(node, "ctid");
	if (node->operation == CMD_DELETE)
		return;

	modify->old_row_at = find_target(node, "wholerow");
	modify->old_row = ExecInitExtraTupleSlot(statement, RelationGetDescr(target->ri_RelationDesc),
											 &TTSOpsVirtual);
	assigned = ExecGetUpdatedCols(target, statement);
	for (int column = 0; column < MAP_COLUMNS; column++)
	{
		AttrNumber attnum = modify->table.definition.attnums[column];

		if (bms_is_member(attnum - FirstLowInvalidHeapAttributeNumber, assigned))
			modify->assigned |= COLUMN_BIT(column);
	}
}

/* Whether anything will look at the row that an INSERT or UPDATE leaves. */
static bool
needs_result(const ResultRelInfo *target)
{
	return target->ri_projectReturning != NULL || target->ri_TrigDesc != NULL ||
		   target->ri_WithCheckOptions != NIL;
}

/* The row that a change leaves, given the one that asked for it. */
static TupleTableSlot *
result_row(MapModify *modify, const RowChange *change, const MapKey *key, TupleTableSlot *row)
{
	if (change->result == NULL || change->deletes)
		return row;
	return row_store(&modify->table, modify->result, ALL_COLUMNS, key, change->result,
					 row_column(&modify->table, row, COLUMN_VALUE).value);
}

/* For a foreign partition PostgreSQL checks no new row against its parent's policies. */
static void
refuse_policies(const ResultRelInfo *target)
{
	ListCell *cell;

	foreach(cell, target->ri_WithCheckOptions)
	{
		const WithCheckOption *check = lfirst(cell);

		if (check->kind != WCO_VIEW_CHECK)
			ereport(
				ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("cannot write to map \"%s\" under the row-level security of table \"%s\"",
					   RelationGetRelationName(target->ri_RelationDesc), check->relname),
				errhint("Write to the map itself, or through a view WITH CHECK OPTION."));
	}
}

/*
 * Makes the change for an INSERT or UPDATE.  PostgreSQL checks a view's condition only after the
 * write, counting on a rollback, and a foreign partition's bounds not at all.  So both come first.
 */
static StoreStatus
check_and_apply(EState *statement, ResultRelInfo *target, RowChange *change, MapKey *key,
				TupleTableSlot *row)
{
	MapModify *modify = target->ri_FdwState;
	bool is_partition = target->ri_RelationDesc->rd_rel->relispartition;

	if (is_partition || target->ri_WithCheckOptions != NIL)
	{
		ItemInfo info;
		RowChange preview = *change;

		refuse_policies(target);
		if (!change_preview(change, table_map(&modify->table), key, &info))
			return STORE_ABSENT;
		preview.result = &info;
		row = result_row(modify, &preview, key, row);
		if (is_partition)
			(void) ExecPartitionCheck(target, row, statement, true);
		ExecWithCheckOptions(WCO_VIEW_CHECK, target, row, statement);
	}
	return change_apply(change, table_map(&modify->table), key);
}

static TupleTableSlot *
insert_item(EState *statement, ResultRelInfo *target, TupleTableSlot *row)
{
	MapModify *modify = target->ri_FdwState;
	const MapTable *table = &modify->table;
	Map *map = table_map(table);
	NullableDatum given = row_column(table, row, COLUMN_KEY);
	ItemInfo info;
	RowChange change = {.table = table,
						.write.condition = modify->condition,
						.result = needs_result(target) ? &info : NULL};
	MapKey key;

	key_require(given.value, given.isnull, &key);
	change_set_value(&change, map, row_column(table, row, COLUMN_VALUE));
	change_set_lifetime(&change, row_column(table, row, COLUMN_TTL),
						row_column(table, row, COLUMN_EXPIRES_AT));
	if (change.deletes)
		return NULL;

	(void) journal_note(modify->journal, map, &key);
	if (check_and_apply(statement, target, &change, &key, row) != STORE_OK)
		return NULL;
	return result_row(modify, &change, &key, row);
}

static Datum
target_datum(TupleTableSlot *plan_row, AttrNumber at)
{
	bool is_null;
	Datum datum = ExecGetJunkAttribute(plan_row, at, &is_null);

	if (is_null)
		elog(ERROR, "junk column %d is null", at);
	return datum;
}

/* Finds the item that a row of the plan stands for, and begins a change that needs it as it was. */
static RowChange
identify(const MapModify *modify, TupleTableSlot *plan_row, MapKey *key)
{
	key_require(target_datum(plan_row, modify->key_at), false, key);
	return (RowChange){.table = &modify->table,
					   .stamp =
						   (ItemPointer) DatumGetPointer(target_datum(plan_row, modify->stamp_at)),
					   .write.keep_lifetime = true};
}

static bool
column_differs(const MapModify *modify, TupleTableSlot *row, MapColumn column)
{
	NullableDatum old = row_column(&modify->table, modify->old_row, column);
	NullableDatum new = row_column(&modify->table, row, column);
	Form_pg_attribute attribute;

	if (old.isnull || new.isnull)
		return old.isnull != new.isnull;
	attribute =
		TupleDescAttr(row->tts_tupleDescriptor, modify->table.definition.attnums[column] - 1);
	return !datum_image_eq(old.value, new.value, attribute->attbyval, attribute->attlen);
}

/* The columns that the statement or a trigger has set.  The others may be set to what they are. */
static ColumnSet
updated_columns(const MapModify *modify, Relation relation, TupleTableSlot *row)
{
	ColumnSet updated = modify->assigned & WRITABLE_COLUMNS;

	for (int column = 0; column < MAP_COLUMNS; column++)
	{
		if ((updated & COLUMN_BIT(column)) != 0 || !column_differs(modify, row, column))
			continue;
		if ((WRITABLE_COLUMNS & COLUMN_BIT(column)) == 0)
			ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
					errmsg("cannot update column \"%s\" of map \"%s\"",
						   column_name(&modify->table, relation, column),
						   RelationGetRelationName(relation)),
					column == COLUMN_KEY
						? errhint("Insert the item under its new key, and delete the old one.")
						: errhint("UPDATE can set value, ttl and expires_at."));
		updated |= COLUMN_BIT(column);
	}
	return updated;
}

/* Of ttl and expires_at, the one that is not set follows from the other. */
static void
update_lifetime(const MapModify *modify, TupleTableSlot *row, ColumnSet updated, RowChange *change)
{
	const MapTable *table = &modify->table;
	NullableDatum ttl = row_column(table, row, COLUMN_TTL);
	NullableDatum expires_at = row_column(table, row, COLUMN_EXPIRES_AT);
	NullableDatum seen = row_column(table, modify->old_row, COLUMN_EXPIRES_AT);

	if ((updated & COLUMN_BIT(COLUMN_EXPIRES_AT)) == 0)
		expires_at.isnull = true;
	else if (!seen.isnull) /* the stamp leaves out a deadline that slides */
		change->seen_deadline = ticks_from_usecs(DatumGetTimestampTz(seen.value));

	/* But an item keeps its idle time when it only gets another deadline. */
	if ((updated & COLUMN_BIT(COLUMN_TTL)) == 0 &&
		(!table->definition.options.sliding || expires_at.isnull))
		ttl.isnull = true;
	change_set_lifetime(change, ttl, expires_at);
}

static TupleTableSlot *
update_item(EState *statement, ResultRelInfo *target, TupleTableSlot *row, TupleTableSlot *plan_row)
{
	MapModify *modify = target->ri_FdwState;
	Map *map = table_map(&modify->table);
	MapKey key;
	RowChange change = identify(modify, plan_row, &key);
	ColumnSet updated;
	StoreStatus status;
	ItemInfo info;

	if (!journal_note(modify->journal, map, &key))
		return NULL;

	ExecStoreHeapTupleDatum(target_datum(plan_row, modify->old_row_at), modify->old_row);
	updated = updated_columns(modify, target->ri_RelationDesc, row);
	if ((updated & COLUMN_BIT(COLUMN_VALUE)) != 0)
		change_set_value(&change, map, row_column(&modify->table, row, COLUMN_VALUE));
	if ((updated & ~COLUMN_BIT(COLUMN_VALUE)) != 0)
		update_lifetime(modify, row, updated, &change);
	change.result = needs_result(target) ? &info : NULL;

	status = check_and_apply(statement, target, &change, &key, row);
	if (status == STORE_REFUSED)
		ereport(
			ERROR, errcode(ERRCODE_OBJECT_IN_USE),
			errmsg("an item of map \"%s\" has changed since this statement read it", map_name(map)),
			errdetail("The items that the statement has already updated stay updated."),
			errhint("Update that item again. For counters, pm_incr() never meets a conflict."));
	return status == STORE_OK ? result_row(modify, &change, &key, row) : NULL;
}

static TupleTableSlot *
delete_item(ResultRelInfo *target, TupleTableSlot *row, TupleTableSlot *plan_row)
{
	MapModify *modify = target->ri_FdwState;
	Map *map = table_map(&modify->table);
	MapKey key;
	RowChange change = identify(modify, plan_row, &key);

	/* If this is no longer the item that the scan saw, the delete will be refused. */
	if (target->ri_projectReturning != NULL)
	{
		StringInfoData value;
		ItemInfo info;

		value_buffer_init(&value);
		if (!map_read(map, &key, 0, &value, &info))
			return NULL;
		row_store(&modify->table, row, ALL_COLUMNS, &key, &info,
				  value_decode(&modify->table.definition.value, &value));
	}
	change.deletes = true;
	(void) journal_note(modify->journal, map, &key);
	return change_apply(&change, map, &key) == STORE_OK ? row : NULL;
}

/*
 * Switches to memory that lasts until this target's next row, and returns the caller's context.
 *
 * The executor's per-tuple memory does not last that long.  Every ModifyTable node of a statement
 * resets it, and a subquery in RETURNING can run one while the returned row is still in use.  A row
 * that a BEFORE trigger has made lies in that memory too, so it gets a copy of its own.
 */
static MemoryContext
begin_row(const ResultRelInfo *target, TupleTableSlot *row)
{
	const MapModify *modify = target->ri_FdwState;

	if (target->ri_TrigDesc != NULL && !TTS_EMPTY(row))
		ExecMaterializeSlot(row);
	MemoryContextReset(modify->row_memory);
	return MemoryContextSwitchTo(modify->row_memory);
}

static TupleTableSlot *
exec_insert(EState *statement, ResultRelInfo *target, TupleTableSlot *row, TupleTableSlot *plan_row)
{
	MemoryContext context = begin_row(target, row);

	row = insert_item(statement, target, row);
	MemoryContextSwitchTo(context);
	return row;
}

static TupleTableSlot *
exec_update(EState *statement, ResultRelInfo *target, TupleTableSlot *row, TupleTableSlot *plan_row)
{
	MemoryContext context = begin_row(target, row);

	row = update_item(statement, target, row, plan_row);
	MemoryContextSwitchTo(context);
	return row;
}

static TupleTableSlot *
exec_delete(EState *statement, ResultRelInfo *target, TupleTableSlot *row, TupleTableSlot *plan_row)
{
	MemoryContext context = begin_row(target, ExecClearTuple(row));

	row = delete_item(target, row, plan_row);
	MemoryContextSwitchTo(context);
	return row;
}

static void
exec_truncate(List *relations, DropBehavior behavior, bool restart_sequences)
{
	ListCell *cell;

	foreach(cell, relations)
		(void) map_clear(map_open(RelationGetRelid((Relation) lfirst(cell)), 0));
}

void
fdw_modify_callbacks(FdwRoutine *routine)
{
	routine->AddForeignUpdateTargets = add_targets;
	routine->PlanForeignModify = plan_modify;
	routine->BeginForeignModify = begin_modify;
	routine->BeginForeignInsert = begin_insert;
	routine->ExecForeignInsert = exec_insert;
	routine->ExecForeignUpdate = exec_update;
	routine->ExecForeignDelete = exec_delete;
	routine->ExecForeignTruncate = exec_truncate;
}
