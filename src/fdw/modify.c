/*
 * modify.c
 *		Plans and sets up INSERT, COPY, UPDATE and DELETE on a map, and runs TRUNCATE.
 *
 * Items cannot be locked.  A scan gives UPDATE and DELETE each row's key and ctid, and the item is
 * changed only if it still has that ctid.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "catalog/heap.h"
#include "catalog/pg_type.h"
#include "commands/trigger.h"
#include "executor/executor.h"
#include "nodes/makefuncs.h"
#include "optimizer/appendinfo.h"
#include "optimizer/optimizer.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/rel.h"

#include "compat.h"
#include "fdw/fdw.h"
#include "fdw/plan.h"
#include "fdw/target.h"
#include "map/listing.h"
#include "map/arguments.h"
#include "results/pool.h"

/* The integers that plan_modify() hands to begin_modify(). */
enum
{
	MODIFY_HAS_JOIN, /* whether the plan may give one item twice */
	MODIFY_TESTED,   /* MapTarget.tested */
};

static Form_pg_attribute
key_attribute(Relation relation)
{
	const Map *map = map_open(RelationGetRelid(relation), 0);

	return TupleDescAttr(RelationGetDescr(relation), map->definition.attnums[COLUMN_KEY] - 1);
}

/*
 * The name of the junk column for the key.  All children of one parent must mean the same Var by
 * one name, so it holds everything that their keys can differ in.
 */
static char *
key_junk_name(Relation relation)
{
	Form_pg_attribute key = key_attribute(relation);

	return psprintf("partmap_key_%d_%u", key->attnum, key->attcollation);
}

/* Has the plan carry each row's key and ctid to the UPDATE or DELETE. */
static void
add_junk_columns(PlannerInfo *root, Index index, RangeTblEntry *rte, Relation relation)
{
	Form_pg_attribute key = key_attribute(relation);

	add_row_identity_var(root, makeVar((int) index, key->attnum, TEXTOID, -1, key->attcollation, 0),
						 index, key_junk_name(relation));
	add_row_identity_var(
		root, makeVar((int) index, SelfItemPointerAttributeNumber, TIDOID, -1, InvalidOid, 0),
		index, "ctid");
}

/* Tells the executor whether the statement has a join, and which columns a DELETE tests. */
static List *
plan_modify(PlannerInfo *root, ModifyTable *plan, Index index, int subplan)
{
	return list_make2_int(bms_membership(root->all_baserels) == BMS_MULTIPLE,
						  plan->operation == CMD_DELETE ? plan_columns_read(root, index) : 0);
}

/* Whether the role may update each column that a write replaces, in the relation "named". */
static bool
may_update_written_columns(const MapTable *table, Relation relation, Oid named, Oid role)
{
	for (int column = 0; column < MAP_COLUMNS; column++)
	{
		if ((WRITABLE_COLUMNS & COLUMN_BIT(column)) != 0 &&
			table->definition.attnums[column] != InvalidAttrNumber &&
			pg_attribute_aclcheck(named,
								  get_attnum(named, table_column_name(table, relation, column)),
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
require_update(const MapTable *table, EState *statement, ResultRelInfo *relation)
{
	ResultRelInfo *top =
		relation->ri_RootResultRelInfo != NULL ? relation->ri_RootResultRelInfo : relation;
	Oid named = RelationGetRelid(top->ri_RelationDesc);
	Oid role = compat_checked_role(top, statement);

	if (pg_class_aclcheck(named, role, ACL_UPDATE) == ACLCHECK_OK ||
		may_update_written_columns(table, relation->ri_RelationDesc, named, role))
		return;
	if (named == table->relation)
		map_require(table_map(table), role, ACL_UPDATE);
	ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
			errmsg("permission denied for table \"%s\"", get_rel_name(named)),
			errdetail("A row for map \"%s\" may overwrite an item, so it needs UPDATE too.",
					  get_rel_name(table->relation)));
}

static TupleTableSlot *
make_row_slot(const MapTarget *target)
{
	TupleTableSlot *row =
		ExecInitExtraTupleSlot(target->node->ps.state,
							   RelationGetDescr(target->relation->ri_RelationDesc), &TTSOpsVirtual);

	row->tts_tableOid = target->table.relation;
	return row;
}

static MapTarget *
create_target(ModifyTableState *node, ResultRelInfo *relation)
{
	MapTarget *target = palloc(sizeof(MapTarget));

	*target = (MapTarget){
		.table = table_of(relation->ri_RelationDesc), .node = node, .relation = relation};
	target->row_memory =
		AllocSetContextCreate(node->ps.state->es_query_cxt, "partmap row", ALLOCSET_DEFAULT_SIZES);
	target->new_row = make_row_slot(target);
	relation->ri_FdwState = target;
	return target;
}

/* PostgreSQL calls this for COPY, which has no plan, and for rows routed to a partition. */
static void
begin_insert(ModifyTableState *node, ResultRelInfo *relation)
{
	const ModifyTable *plan = (ModifyTable *) node->ps.plan;
	MapTarget *target;

	if (relation->ri_FdwState != NULL)
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("cannot move a row into map \"%s\", which this statement also updates",
					   RelationGetRelationName(relation->ri_RelationDesc)),
				errhint("Delete the row, and insert it again."));
	target = create_target(node, relation);
	target->journal = journal_add_writer(node->ps.state, target->table.relation, 0);
	if (plan != NULL && plan->onConflictAction == ONCONFLICT_NOTHING)
		target->condition = WRITE_IF_ABSENT;
	require_update(&target->table, node->ps.state, relation);
}

static AttrNumber
find_junk_column(const ModifyTableState *node, const char *name)
{
	AttrNumber at = ExecFindJunkAttributeInTlist(outerPlanState(node)->plan->targetlist, name);

	if (at == InvalidAttrNumber)
		elog(ERROR, "could not find junk column %s", name);
	return at;
}

/* The columns in an UPDATE's SET list. */
static ColumnSet
assigned_columns(const MapTarget *target)
{
	const Bitmapset *assigned = ExecGetUpdatedCols(target->relation, target->node->ps.state);
	ColumnSet columns = 0;

	for (int column = 0; column < MAP_COLUMNS; column++)
	{
		AttrNumber attnum = target->table.definition.attnums[column];

		if (bms_is_member(attnum - FirstLowInvalidHeapAttributeNumber, assigned))
			columns |= COLUMN_BIT(column);
	}
	return columns;
}

/* An UPDATE deletes an item if it, a trigger or a generated column sets a past deadline. */
static bool
update_may_delete(const MapTarget *target)
{
	Relation relation = target->relation->ri_RelationDesc;
	AttrNumber attnum = target->table.definition.attnums[COLUMN_EXPIRES_AT];

	return attnum != InvalidAttrNumber &&
		   ((target->assigned & COLUMN_BIT(COLUMN_EXPIRES_AT)) != 0 || relation->trigdesc != NULL ||
			TupleDescAttr(RelationGetDescr(relation), attnum - 1)->attgenerated != '\0');
}

static void
begin_modify(ModifyTableState *node, ResultRelInfo *relation, List *private, int subplan, int flags)
{
	const TriggerDesc *triggers = relation->ri_TrigDesc;
	int writer = WRITER_DELETES;
	MapTarget *target;

	if (node->operation == CMD_INSERT)
	{
		begin_insert(node, relation);
		return;
	}
	target = create_target(node, relation);
	target->tested = list_nth_int(private, MODIFY_TESTED);
	target->key_at = find_junk_column(node, key_junk_name(relation->ri_RelationDesc));
	target->ctid_at = find_junk_column(node, "ctid");

	if (node->operation == CMD_UPDATE ||
		(triggers != NULL && (triggers->trig_delete_before_row || triggers->trig_delete_after_row)))
	{
		target->old_row_at = find_junk_column(node, "wholerow");
		target->old_row = make_row_slot(target);
	}
	if (node->operation == CMD_UPDATE)
	{
		target->assigned = assigned_columns(target);
		writer = (update_may_delete(target) ? WRITER_DELETES : 0) |
				 (list_nth_int(private, MODIFY_HAS_JOIN) ? WRITER_REPEATS : 0);
	}
	target->journal = journal_add_writer(node->ps.state, target->table.relation, writer);
}

/*
 * PostgreSQL tests a view's CHECK OPTION after the write, counting on a rollback.  If it did so
 * as well as we, a volatile condition could refuse a row that is already stored.  So the target
 * takes the conditions away from it.
 *
 * A parent's row-level security is in the same list.  PostgreSQL does not test it at all for a
 * foreign table, so the write is refused.
 */
static void
take_check_options(MapTarget *target)
{
	ResultRelInfo *relation = target->relation;
	ListCell *cell;

	foreach(cell, relation->ri_WithCheckOptions)
	{
		const WithCheckOption *check = lfirst(cell);

		if (check->kind != WCO_VIEW_CHECK)
			ereport(
				ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("cannot write to map \"%s\" under the row-level security of table \"%s\"",
					   RelationGetRelationName(relation->ri_RelationDesc), check->relname),
				errhint("Write to the map itself, or through a view WITH CHECK OPTION."));
	}
	target->check_options = relation->ri_WithCheckOptions;
	relation->ri_WithCheckOptions = NIL;
}

/* PostgreSQL refuses these too, but only after the write. */
static void
refuse_transition_tables(const MapTarget *target)
{
	if (target->node->mt_transition_capture != NULL)
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("cannot collect the rows of map \"%s\" for its parent's transition tables",
					   RelationGetRelationName(target->relation->ri_RelationDesc)),
				errhint("Write to the map itself, or use a row trigger without REFERENCING."));
}

/* The same holds for RETURNING xmax and its kin. */
static void
refuse_transaction_columns(const MapTarget *target)
{
	ListCell *cell;

	foreach(cell, pull_var_clause((Node *) target->relation->ri_returningList, 0))
	{
		const Var *var = lfirst(cell);

		if (!IS_SPECIAL_VARNO(var->varno) && var->varattno < 0 &&
			var->varattno != SelfItemPointerAttributeNumber &&
			var->varattno != TableOidAttributeNumber)
			ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
					errmsg("map \"%s\" has no system column \"%s\"",
						   RelationGetRelationName(target->relation->ri_RelationDesc),
						   NameStr(SystemAttributeDefinition(var->varattno)->attname)),
					errhint("A map has only the system columns tableoid and ctid."));
	}
}

/* What these look at is not yet set up when the target is created. */
static void
before_first_row(MapTarget *target)
{
	refuse_transition_tables(target);
	refuse_transaction_columns(target);
	take_check_options(target);
	target->has_had_row = true;
}

static Datum
junk_datum(TupleTableSlot *plan_row, AttrNumber at)
{
	bool is_null;
	Datum datum = ExecGetJunkAttribute(plan_row, at, &is_null);

	if (is_null)
		elog(ERROR, "junk column %d is null", at);
	return datum;
}

/* Notes which item a row of the plan stands for, and how the scan saw it. */
static void
read_junk_columns(MapTarget *target, TupleTableSlot *plan_row)
{
	key_require(junk_datum(plan_row, target->key_at), false, &target->key);
	target->ctid = (ItemPointer) DatumGetPointer(junk_datum(plan_row, target->ctid_at));
	if (target->old_row != NULL)
		ExecStoreHeapTupleDatum(junk_datum(plan_row, target->old_row_at), target->old_row);
}

/*
 * Runs a function for one row, in memory that lasts until the target's next row.
 *
 * The executor's per-tuple memory does not last that long.  Every ModifyTable node of a statement
 * resets it, and a subquery in RETURNING can run one while the returned row is still in use.  A row
 * that a BEFORE trigger has made lies in that memory too, so it gets a copy of its own.
 */
static TupleTableSlot *
modify_row(TupleTableSlot *(*modify)(MapTarget *, TupleTableSlot *), const ResultRelInfo *relation,
		   TupleTableSlot *row, TupleTableSlot *plan_row)
{
	MapTarget *target = relation->ri_FdwState;
	MemoryContext context;

	if (!target->has_had_row)
		before_first_row(target);
	if (relation->ri_TrigDesc != NULL && !TTS_EMPTY(row))
		ExecMaterializeSlot(row);

	MemoryContextReset(target->row_memory);
	context = MemoryContextSwitchTo(target->row_memory);
	if (plan_row != NULL)
		read_junk_columns(target, plan_row);
	row = modify(target, row);
	MemoryContextSwitchTo(context);
	return row;
}

static TupleTableSlot *
exec_insert(EState *statement, ResultRelInfo *relation, TupleTableSlot *row,
			TupleTableSlot *plan_row)
{
	return modify_row(target_insert, relation, row, NULL);
}

static TupleTableSlot *
exec_update(EState *statement, ResultRelInfo *relation, TupleTableSlot *row,
			TupleTableSlot *plan_row)
{
	return modify_row(target_update, relation, row, plan_row);
}

static TupleTableSlot *
exec_delete(EState *statement, ResultRelInfo *relation, TupleTableSlot *row,
			TupleTableSlot *plan_row)
{
	return modify_row(target_delete, relation, ExecClearTuple(row), plan_row);
}

static void
exec_truncate(List *relations, DropBehavior behavior, bool restart_sequences)
{
	ListCell *cell;

	foreach(cell, relations)
	{
		Map *map = map_open_even_sealed(RelationGetRelid((Relation) lfirst(cell)), 0);

		(void) map_clear(map);
		(void) pool_clear(map);
	}
}

/* Sets the callbacks for INSERT, COPY, UPDATE, DELETE and TRUNCATE. */
void
fdw_modify_callbacks(FdwRoutine *routine)
{
	routine->AddForeignUpdateTargets = add_junk_columns;
	routine->PlanForeignModify = plan_modify;
	routine->BeginForeignModify = begin_modify;
	routine->BeginForeignInsert = begin_insert;
	routine->ExecForeignInsert = exec_insert;
	routine->ExecForeignUpdate = exec_update;
	routine->ExecForeignDelete = exec_delete;
	routine->ExecForeignTruncate = exec_truncate;
}
