/*
 * target.c
 *		Makes the change that one row of an INSERT, COPY, UPDATE or DELETE calls for.
 */
#include "postgres.h"

#include "executor/executor.h"
#include "miscadmin.h"
#include "utils/memutils.h"
#include "utils/rel.h"
#include "utils/timestamp.h"

#include "fdw/target.h"
#include "map/arguments.h"
#include "map/map.h"
#include "types/interval.h"

/* ---- What all changes share ---- */

typedef struct RowChange
{
	const MapTable *table;

	/* What the item must still have; NULL and 0 stand for anything. */
	const ItemPointerData *ctid;
	Ticks seen_deadline;

	/* As in an ItemChange. */
	bool deletes;
	StoreWrite write;
	ItemInfo *result;
} RowChange;

/* Converts the value to its stored form.  An error if it is NULL or too large for the map. */
static void
change_set_value(RowChange *change, Map *map, NullableDatum value)
{
	Bytes bytes;

	if (value.isnull)
		argument_is_null("value");
	bytes = map_encode(map, change->table->definition.value.type, value.value);
	change->write.value = bytes.data;
	change->write.value_len = (uint32) bytes.len;
}

/*
 * Takes the lifetime from the two columns of a row.  A deadline that has passed turns the change
 * into a delete.  An error if either is out of range.
 */
static void
change_set_lifetime(RowChange *change, NullableDatum ttl, NullableDatum expires_at)
{
	const MapOptions *options = &change->table->definition.options;
	StoreWrite *write = &change->write;
	TimestampTz deadline = DatumGetTimestampTz(expires_at.value);
	Ticks now;

	write->keep_lifetime = false;
	write->lifetime =
		ttl.isnull ? options->lifetime : lifetime_from_interval(DatumGetIntervalP(ttl.value));
	if (expires_at.isnull)
		return;

	now = clock_exact();
	if (TIMESTAMP_IS_NOEND(deadline))
		write->lifetime = TICKS_FOREVER;
	else if (deadline <= ticks_to_timestamp(now))
		change->deletes = true;
	else if (deadline > ticks_to_timestamp(now + 1) + MAX_LIFETIME_USECS)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("\"expires_at\" is out of range"),
				errdetail("It must be at most 100 years ahead."),
				errhint("For an item that never expires, use 'infinity'."));
	else
	{
		write->deadline = ticks_from_usecs(deadline);

		/* In a sliding map the lifetime is the idle time, of which one deadline says nothing. */
		if (ttl.isnull && (!options->sliding || options->lifetime == TICKS_FOREVER))
			write->lifetime = Min(write->deadline - now, ticks_from_usecs(MAX_LIFETIME_USECS));
	}
}

/*
 * Describes the item as the change would leave it if nobody else wrote first.  False if there is
 * no item to update.
 */
static bool
change_preview(const RowChange *change, Map *map, MapKey *key, ItemInfo *info)
{
	const StoreWrite *write = &change->write;
	Ticks now = clock_exact();

	*info = (ItemInfo){.version = 1};
	if (change->ctid != NULL && !map_read(map, key, 0, NULL, info))
		return false;
	if (write->value != NULL)
	{
		if (change->table->definition.attnums[COLUMN_VERSION] != InvalidAttrNumber)
			(void) MAP_RUN(map, op_next_version, key, &info->version);
		info->value_len = write->value_len;
		info->updated_at = info->accessed_at = (uint32) (now / TICKS_PER_SECOND);
		info->access_count = 0;
	}
	if (!write->keep_lifetime)
	{
		info->lifetime = write->lifetime;
		info->deadline = deadline_of(now, write->lifetime, write->deadline);
	}
	(void) map_shard_of(map, key);
	return true;
}

/* The test of an ItemChange: whether the item is as the statement's scan saw it. */
static bool
is_unchanged(const ItemChange *item, const StoreKey *key)
{
	const RowChange *change = item->arg;
	ItemPointerData ctid = row_ctid(change->table, key, &item->found);

	return memcmp(&ctid, change->ctid, sizeof(ctid)) == 0 &&
		   (change->seen_deadline == 0 || change->seen_deadline == item->found.deadline);
}

/*
 * Makes the change.  Returns OP_OK, OP_ABSENT if the item is gone, or OP_REFUSED if it is not as
 * the change requires.  An error if the value finds no room.
 */
static OpStatus
change_apply(const RowChange *change, Map *map, MapKey *key)
{
	ItemChange item = {.test = change->ctid != NULL ? is_unchanged : NULL,
					   .arg = change,
					   .deletes = change->deletes,
					   .write = change->write,
					   .result = change->result};
	OpStatus status = MAP_RUN(map, op_change, key, &item);

	/* The map has been resized since the value was measured. */
	if (status == OP_TOO_LARGE)
		map_check_value_size(map, change->write.value_len);
	return status;
}

/*
 * ---- INSERT, COPY and UPDATE ----
 *
 * No rollback undoes a write, so whatever can refuse a row must do so before it is stored.
 */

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
	OpStatus status;
	ItemInfo info;

	if (!check_row(target, &change, key, row))
		return NULL;
	change.result = is_looked_at ? &info : NULL;
	status = change_apply(&change, table_map(&target->table), key);

	if (status == OP_REFUSED && change.ctid != NULL)
		ereport(ERROR, errcode(ERRCODE_OBJECT_IN_USE),
				errmsg("an item of map \"%s\" has changed since this statement read it",
					   RelationGetRelationName(relation->ri_RelationDesc)),
				errdetail("The items that the statement has already updated stay updated."),
				errhint("Update that item again. For counters, pm_incr() never meets a conflict."));
	if (status != OP_OK)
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

/*
 * ---- DELETE ----
 *
 * If the item has changed since the scan, the statement's conditions are tested again on the new
 * item, with EvalPlanQual, as READ COMMITTED does for a table.  A table's row is locked meanwhile.
 * An item cannot be, so it may change once more, and then the test is repeated.
 */

/*
 * Ends the rechecks for a condition that itself rewrites the item.  This many take some tens of
 * milliseconds, in which even a writer in a tight loop leaves a gap.
 */
#define MAX_RECHECKS 10000

typedef struct ItemCopy
{
	ItemInfo info;
	StringInfoData value; /* from value_buffer_init() */
} ItemCopy;

typedef struct Attempt
{
	const MapTarget *target;
	ItemCopy passed; /* the item as it passed the recheck */
	ItemCopy found;  /* the item as it was under the lock */
} Attempt;

/* Stores these columns in a slot.  Decoding may overwrite its buffer, so it gets a copy. */
static TupleTableSlot *
store_copy(const MapTarget *target, TupleTableSlot *row, ColumnSet columns, const ItemCopy *item)
{
	Datum value = (Datum) 0;

	if ((columns & COLUMN_BIT(COLUMN_VALUE)) != 0)
	{
		StringInfoData buffer;

		value_buffer_init(&buffer);
		appendBinaryStringInfo(&buffer, item->value.data + VARHDRSZ, (int) item->info.value_len);
		value = value_decode(&target->table.definition.value, &buffer);
	}
	row_store(&target->table, row, columns, &target->key, &item->info, value);
	row->tts_tid = row_ctid(&target->table, &target->key.located, &item->info);
	row->tts_tableOid = target->table.relation;
	return row;
}

static bool
read_copy(MapTarget *target, ItemCopy *item)
{
	value_buffer_init(&item->value);
	return map_read(table_map(&target->table), &target->key, 0, &item->value, &item->info);
}

static __attribute__((noreturn)) void
report_conflict(const MapTarget *target, const char *reason)
{
	ereport(ERROR, errcode(ERRCODE_OBJECT_IN_USE),
			errmsg("an item of map \"%s\" has changed since this statement read it",
				   RelationGetRelationName(target->relation->ri_RelationDesc)),
			errdetail_internal("%s", reason), errhint("Run the DELETE again."));
}

/* Whether the statement's conditions hold for the item.  Row triggers must have its row as OLD. */
static bool
recheck(MapTarget *target, const ItemCopy *item)
{
	EPQState *state = &target->node->mt_epqstate;
	Relation relation = target->relation->ri_RelationDesc;
	Index index = target->relation->ri_RangeTableIndex;
	TupleTableSlot *row =
		store_copy(target, EvalPlanQualSlot(state, relation, index), target->tested, item);
	bool misleads_triggers = false;
	MemoryContext context;

	for (int column = 0; target->old_row != NULL && column < MAP_COLUMNS; column++)
		misleads_triggers |= row_column_differs(&target->table, target->old_row, row, column);

	/* EvalPlanQual keeps what it allocates for the rest of the statement. */
	context = MemoryContextSwitchTo(target->node->ps.state->es_query_cxt);
	row = EvalPlanQual(state, relation, index, row);
	MemoryContextSwitchTo(context);

	if (TupIsNull(row))
		return false;
	if (misleads_triggers)
		report_conflict(target, "The map's row triggers would be given the earlier row as OLD.");
	return true;
}

/*
 * Whether the recheck of one item also holds for the other.  If the conditions read any metadata,
 * only the same ctid will do.  Otherwise the same value is enough.  Cannot fail.
 */
static bool
is_equivalent(const MapTarget *target, const ItemCopy *one, const ItemCopy *other)
{
	ColumnSet others = target->tested & ~KEY_AND_VALUE;
	const MapTable *table = &target->table;

	for (int column = 0; column < MAP_COLUMNS; column++)
	{
		if ((others & COLUMN_BIT(column)) != 0 && table->definition.attnums[column] != 0)
		{
			ItemPointerData a = row_ctid(table, &target->key.located, &one->info);
			ItemPointerData b = row_ctid(table, &target->key.located, &other->info);

			return memcmp(&a, &b, sizeof(a)) == 0;
		}
	}
	return (target->tested & COLUMN_BIT(COLUMN_VALUE)) == 0 ||
		   bytes_same((Bytes){one->value.data + VARHDRSZ, one->info.value_len},
					  (Bytes){other->value.data + VARHDRSZ, other->info.value_len});
}

/* The test of an ItemChange, for an Attempt. */
static bool
passes_too(const ItemChange *change, const StoreKey *key)
{
	const Attempt *attempt = change->arg;
	ItemCopy found = {change->found, attempt->found.value};

	return is_equivalent(attempt->target, &attempt->passed, &found);
}

/* Deletes the item if the recheck still holds for it.  Either way it is left in attempt->found. */
static OpStatus
try_delete(MapTarget *target, Attempt *attempt)
{
	ItemChange change = {.test = passes_too, .arg = attempt, .deletes = true};
	StringInfo value = &attempt->found.value;
	Map *map = table_map(&target->table);
	OpStatus status;

	value->len = VARHDRSZ;
	do
	{
		enlargeStringInfo(value, (int) change.found.value_len);
		change.buffer = (ValueBuffer){value->data + VARHDRSZ, value->maxlen - VARHDRSZ};
		status = MAP_RUN(map, op_change, &target->key, &change);
	} while (status == OP_SHORT);
	attempt->found.info = change.found;
	return status;
}

/* Deletes an item that has changed, if it still qualifies.  Then *deleted is what it held. */
static bool
delete_changed(MapTarget *target, ItemCopy *deleted)
{
	MemoryContext scratch =
		AllocSetContextCreate(CurrentMemoryContext, "partmap recheck", ALLOCSET_DEFAULT_SIZES);
	Attempt attempt = {.target = target};

	if (!read_copy(target, &attempt.passed))
		return false;
	value_buffer_init(&attempt.found.value);

	for (int rechecks = 0; rechecks < MAX_RECHECKS; rechecks++)
	{
		MemoryContext context = MemoryContextSwitchTo(scratch);
		OpStatus status =
			recheck(target, &attempt.passed) ? try_delete(target, &attempt) : OP_ABSENT;
		ItemCopy found = attempt.found;

		MemoryContextSwitchTo(context);
		MemoryContextReset(scratch);
		if (status != OP_REFUSED)
		{
			*deleted = found;
			return status == OP_OK;
		}
		attempt.found = attempt.passed;
		attempt.passed = found;
		CHECK_FOR_INTERRUPTS();
	}
	report_conflict(target, "It changed again each time that the conditions were tested on it.");
}

/*
 * Deletes the target's current item, and returns the slot, which for RETURNING holds what was
 * deleted.  Returns NULL if the item is gone, no longer qualifies, or has already been changed by
 * the statement.  It is an error if it keeps changing, or has changed under row triggers.
 */
TupleTableSlot *
target_delete(MapTarget *target, TupleTableSlot *row)
{
	bool returns = target->relation->ri_projectReturning != NULL;
	RowChange change = {.table = &target->table, .ctid = target->ctid, .deletes = true};
	OpStatus status;
	ItemCopy item;

	if (!journal_begin_write(target->journal, table_map(&target->table), &target->key))
		return NULL;

	/* This comes first, so that a value that cannot be decoded is not lost. */
	if (returns)
	{
		if (!read_copy(target, &item))
			return NULL;
		store_copy(target, row, ALL_COLUMNS, &item);
	}

	status = change_apply(&change, table_map(&target->table), &target->key);
	if (status == OP_ABSENT || (status == OP_REFUSED && !delete_changed(target, &item)))
		return NULL;
	journal_end_write(target->journal, &target->key);
	return returns && status == OP_REFUSED ? store_copy(target, row, ALL_COLUMNS, &item) : row;
}
