/*
 * write.c
 *		Stores one row of an INSERT, a COPY or an UPDATE.
 *
 * No rollback undoes a write, so whatever can refuse a row must do so before it is stored.
 */
#include "postgres.h"

#include "executor/executor.h"
#include "utils/rel.h"
#include "utils/timestamp.h"

#include "map/arguments.h"
#include "fdw/target.h"
#include "types/interval.h"

/* The row of an item that has the value in "row" and is otherwise as described. */
static TupleTableSlot *
stored_row(MapTarget *target, const RowChange *change, const MapKey *key, const ItemInfo *info,
		   TupleTableSlot *row)
{
	if (change->deletes)
		return row;
	row_store(&target->table, target->new_row, ALL_COLUMNS, key, info,
			  row_column(&target->table, row, COLUMN_VALUE).value);
	target->new_row->tts_tid = row_ctid(&target->table, &key->located, info);
	return target->new_row;
}

/*
 * Raises an error if the row would leave its partition's bounds, which PostgreSQL does not test
 * for a foreign table, or fail a view's CHECK OPTION.  False if there turns out to be no row to
 * write.
 */
static bool
check_row(MapTarget *target, const RowChange *change, MapKey *key, TupleTableSlot *row)
{
	ResultRelInfo *relation = target->relation;
	EState *statement = target->node->ps.state;
	bool is_partition = relation->ri_RelationDesc->rd_rel->relispartition;
	ItemInfo info;

	if (!is_partition && target->check_options == NIL)
		return true;

	if (!change_preview(change, table_map(&target->table), key, &info))
		return false;
	row = stored_row(target, change, key, &info, row);
	if (is_partition)
		(void) ExecPartitionCheck(relation, row, statement, true);
	if (target->check_options == NIL)
		return true;

	/* As with a table, a row that ON CONFLICT DO NOTHING skips need not fit the view. */
	if (change->write.condition == WRITE_IF_ABSENT &&
		map_read(table_map(&target->table), key, 0, NULL, &info))
		return false;

	relation->ri_WithCheckOptions = target->check_options;
	ExecWithCheckOptions(WCO_VIEW_CHECK, relation, row, statement);
	relation->ri_WithCheckOptions = NIL;
	return true;
}

/* Checks the change and makes it.  Returns the row as it is stored, or NULL if none was. */
static TupleTableSlot *
write_row(MapTarget *target, RowChange change, MapKey *key, TupleTableSlot *row)
{
	const ResultRelInfo *relation = target->relation;
	bool is_looked_at = relation->ri_projectReturning != NULL || relation->ri_TrigDesc != NULL;
	StoreStatus status;
	ItemInfo info;

	if (!check_row(target, &change, key, row))
		return NULL;
	change.result = is_looked_at ? &info : NULL;
	status = change_apply(&change, table_map(&target->table), key);

	if (status == STORE_REFUSED && change.ctid != NULL)
		ereport(ERROR, errcode(ERRCODE_OBJECT_IN_USE),
				errmsg("an item of map \"%s\" has changed since this statement read it",
					   RelationGetRelationName(relation->ri_RelationDesc)),
				errdetail("The items that the statement has already updated stay updated."),
				errhint("Update that item again. For counters, pm_incr() never meets a conflict."));
	if (status != STORE_OK)
		return NULL;
	journal_end_write(target->journal, key);
	return is_looked_at ? stored_row(target, &change, key, &info, row) : row;
}

/*
 * Stores a row.  Returns it as stored, or NULL if it is past its deadline or ON CONFLICT DO NOTHING
 * skips it.  An error leaves the item as it was.
 */
TupleTableSlot *
target_insert(MapTarget *target, TupleTableSlot *row)
{
	const MapTable *table = &target->table;
	NullableDatum given = row_column(table, row, COLUMN_KEY);
	RowChange change = {.table = table, .write.condition = target->condition};
	MapKey key;

	key_require(given.value, given.isnull, &key);
	change_set_value(&change, table_map(table), row_column(table, row, COLUMN_VALUE));
	change_set_lifetime(&change, row_column(table, row, COLUMN_TTL),
						row_column(table, row, COLUMN_EXPIRES_AT));
	if (change.deletes)
		return NULL;

	/* Unlike an UPDATE, an INSERT overwrites what the statement has written before. */
	(void) journal_begin_write(target->journal, table_map(table), &key);
	return write_row(target, change, &key, row);
}

/* The columns that the statement or a trigger has set.  The others may be set to what they are. */
static ColumnSet
updated_columns(const MapTarget *target, TupleTableSlot *row)
{
	Relation relation = target->relation->ri_RelationDesc;
	ColumnSet updated = target->assigned & WRITABLE_COLUMNS;

	for (int column = 0; column < MAP_COLUMNS; column++)
	{
		if ((updated & COLUMN_BIT(column)) != 0 ||
			!row_column_differs(&target->table, target->old_row, row, column))
			continue;
		if ((WRITABLE_COLUMNS & COLUMN_BIT(column)) == 0)
			ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
					errmsg("cannot update column \"%s\" of map \"%s\"",
						   table_column_name(&target->table, relation, column),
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
update_lifetime(const MapTarget *target, TupleTableSlot *row, ColumnSet updated, RowChange *change)
{
	const MapTable *table = &target->table;
	NullableDatum ttl = row_column(table, row, COLUMN_TTL);
	NullableDatum expires_at = row_column(table, row, COLUMN_EXPIRES_AT);
	NullableDatum seen = row_column(table, target->old_row, COLUMN_EXPIRES_AT);

	if ((updated & COLUMN_BIT(COLUMN_EXPIRES_AT)) == 0)
		expires_at.isnull = true;
	else if (!seen.isnull) /* the ctid leaves out a deadline that slides */
		change->seen_deadline = ticks_from_usecs(DatumGetTimestampTz(seen.value));

	/* But an item keeps its idle time when it only gets another deadline. */
	if ((updated & COLUMN_BIT(COLUMN_TTL)) == 0 &&
		(!table->definition.options.sliding || expires_at.isnull))
		ttl.isnull = true;
	change_set_lifetime(change, ttl, expires_at);
}

/*
 * Gives the target's current item the contents of a row.  Returns the row as stored, or NULL if the
 * item is gone or the statement has already changed it.  It is an error if anything else has
 * changed it since the scan.  An error leaves the item as it was.
 */
TupleTableSlot *
target_update(MapTarget *target, TupleTableSlot *row)
{
	const MapTable *table = &target->table;
	RowChange change = {.table = table, .ctid = target->ctid, .write.keep_lifetime = true};
	ColumnSet updated;

	if (!journal_begin_write(target->journal, table_map(table), &target->key))
		return NULL;

	updated = updated_columns(target, row);
	if ((updated & COLUMN_BIT(COLUMN_VALUE)) != 0)
		change_set_value(&change, table_map(table), row_column(table, row, COLUMN_VALUE));
	if ((updated & ~COLUMN_BIT(COLUMN_VALUE)) != 0)
		update_lifetime(target, row, updated, &change);
	return write_row(target, change, &target->key, row);
}
