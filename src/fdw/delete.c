/*
 * delete.c
 *		Deletes the item for one row of a DELETE.
 *
 * If the item has changed since the scan, the statement's conditions are tested again on the new
 * item, with EvalPlanQual, as READ COMMITTED does for a table.  A table's row is locked meanwhile.
 * An item cannot be, so it may change once more, and then the test is repeated.
 */
#include "postgres.h"

#include "executor/executor.h"
#include "miscadmin.h"
#include "utils/memutils.h"
#include "utils/rel.h"

#include "fdw/target.h"
#include "types/interval.h"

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

/* For delete_if_equivalent(). */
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

/* Runs under the shard's lock. */
static StoreStatus
delete_if_equivalent(const Store *store, const StoreKey *key, void *arg)
{
	Attempt *attempt = arg;
	ItemCopy *found = &attempt->found;
	Ticks now = clock_exact();
	StoreStatus status = shard_read(store, key, now, 0, found->value.data + VARHDRSZ,
									found->value.maxlen - VARHDRSZ, &found->info);

	if (status == STORE_EXPIRED)
		return shard_reap(store, key, now);
	if (status != STORE_OK)
		return status;
	return is_equivalent(attempt->target, &attempt->passed, found) ? shard_delete(store, key, now)
																   : STORE_REFUSED;
}

static StoreStatus
try_delete(MapTarget *target, Attempt *attempt)
{
	StringInfo value = &attempt->found.value;
	StoreStatus status;

	value->len = VARHDRSZ;
	while ((status = map_apply(table_map(&target->table), &target->key, false, delete_if_equivalent,
							   attempt)) == STORE_SHORT)
		enlargeStringInfo(value, (int) attempt->found.info.value_len);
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
		StoreStatus status =
			recheck(target, &attempt.passed) ? try_delete(target, &attempt) : STORE_ABSENT;
		ItemCopy found = attempt.found;

		MemoryContextSwitchTo(context);
		MemoryContextReset(scratch);
		if (status != STORE_REFUSED)
		{
			*deleted = found;
			return status == STORE_OK;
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
	StoreStatus status;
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
	if (status == STORE_ABSENT || (status == STORE_REFUSED && !delete_changed(target, &item)))
		return NULL;
	journal_end_write(target->journal, &target->key);
	return returns && status == STORE_REFUSED ? store_copy(target, row, ALL_COLUMNS, &item) : row;
}
