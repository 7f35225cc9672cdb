/*
 * map_scan.c
 *		Runs the scan of a map: one item for each call, with no lock held in between.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "executor/executor.h"
#include "lib/qunique.h"
#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
#include "utils/array.h"
#include "utils/lsyscache.h"

#include "map/arguments.h"
#include "map/map.h"
#include "map/listing.h"
#include "compat.h"
#include "fdw/fdw.h"
#include "fdw/journal.h"
#include "fdw/plan.h"
#include "lifecycle/restore.h"
#include "ops/ops.h"

/* An expression that gives keys to look up. */
typedef struct KeySource
{
	ExprState *expression;
	bool is_array;
} KeySource;

typedef struct MapScan
{
	MapTable table;
	ColumnSet columns;
	JournalReader *journal;
	StringInfoData value; /* holds the current row's value */
	bool is_finished;

	/* For a lookup of one key, as in most joins. */
	ExprState *only_key;

	/* For any other lookup.  The keys are evaluated at the first call, in key_context's memory. */
	List *sources; /* of KeySource */
	ExprContext *key_context;
	MapKey *keys;
	Size key_count;
	Size next_key;

	/* For a full scan. */
	Listing *listing;
	bool listed_all;
} MapScan;

/* Adds those of the datums that can be keys.  The others match no item. */
static void
add_keys(MapScan *scan, const Datum *datums, const bool *nulls, int count)
{
	scan->keys = repalloc_huge(scan->keys, (scan->key_count + count) * sizeof(MapKey));
	for (int i = 0; i < count; i++)
		scan->key_count += key_from_datum(datums[i], nulls[i], &scan->keys[scan->key_count]);
}

static int
compare_keys(const void *one, const void *other, void *arg)
{
	const StoreKey *a = &((const MapKey *) one)->located;
	const StoreKey *b = &((const MapKey *) other)->located;

	return a->len != b->len ? (int) a->len - (int) b->len : memcmp(a->data, b->data, a->len);
}

/* Computes the keys of a lookup, each of them once. */
static void
evaluate_keys(MapScan *scan)
{
	MemoryContext context = MemoryContextSwitchTo(scan->key_context->ecxt_per_tuple_memory);
	ListCell *cell;

	scan->keys = palloc(sizeof(MapKey));
	foreach(cell, scan->sources)
	{
		const KeySource *source = lfirst(cell);
		bool is_null;
		Datum datum = ExecEvalExpr(source->expression, scan->key_context, &is_null);
		Datum *datums = &datum;
		bool *nulls = &is_null;
		int count = 1;

		if (source->is_array && !is_null)
		{
			ArrayType *array = DatumGetArrayTypeP(datum);

			deconstruct_array(array, ARR_ELEMTYPE(array), -1, false, TYPALIGN_INT, &datums, &nulls,
							  &count);
		}
		add_keys(scan, datums, nulls, count);
	}
	MemoryContextSwitchTo(context);

	/* A key that is named twice still has one row. */
	qsort_interruptible(scan->keys, scan->key_count, sizeof(MapKey), compare_keys, NULL);
	scan->key_count = qunique_arg(scan->keys, scan->key_count, sizeof(MapKey), compare_keys, NULL);
}

/* The next key of a lookup.  Their items are prefetched a group at a time. */
static bool
next_named_key(MapScan *scan, Map *map, MapKey *key)
{
	Size left = scan->key_count - scan->next_key;

	if (left == 0)
		return false;
	if (left > 1 && scan->next_key % READ_GROUP_KEYS == 0)
	{
		CHECK_FOR_INTERRUPTS();
		op_prefetch(&map->attachment, &scan->keys[scan->next_key], (int) Min(left, READ_GROUP_KEYS),
					false);
	}
	*key = scan->keys[scan->next_key++];
	return true;
}

/* The next key of a full scan. */
static bool
next_listed_key(MapScan *scan, Map *map, MapKey *key)
{
	scan->listed_all = scan->listed_all || !listing_next(scan->listing, map, key);
	if (scan->listed_all)
		return journal_next_unlisted(scan->journal, key);
	journal_note_listed(scan->journal, key);
	return true;
}

/* Reads an item into the scan's slot.  False if there is none for the scan to see. */
static inline bool
read_row(ForeignScanState *node, Map *map, MapKey *key)
{
	MapScan *scan = node->fdw_state;
	TupleTableSlot *row = node->ss.ss_ScanTupleSlot;
	StringInfo value = scan->columns & COLUMN_BIT(COLUMN_VALUE) ? &scan->value : NULL;
	ItemInfo info;

	scan->value.len = VARHDRSZ;
	if (!journal_read(scan->journal, map, key, value, &info))
		return false;
	row_store(&scan->table, row, scan->columns, key, &info,
			  value != NULL ? value_decode(&scan->table.definition.value, value) : (Datum) 0);
	if (((ForeignScan *) node->ss.ps.plan)->fsSystemCol)
		row->tts_tid = row_ctid(&scan->table, &key->located, &info);
	return true;
}

/* Evaluates the key of a scan that has just one.  False if no item can have it. */
static inline bool
evaluate_only_key(ForeignScanState *node, Datum *datum, MapKey *key)
{
	MapScan *scan = node->fdw_state;
	bool is_null;

	scan->is_finished = true;
	*datum = ExecEvalExpr(scan->only_key, node->ss.ps.ps_ExprContext, &is_null);
	return key_from_datum(*datum, is_null, key);
}

/* Reads the row of a lookup that names a single key.  False if there is none. */
static bool
read_only_key(ForeignScanState *node)
{
	const MapScan *scan = node->fdw_state;
	Datum datum;
	MapKey key;

	return evaluate_only_key(node, &datum, &key) && read_row(node, table_map(&scan->table), &key);
}

/* Reads the row of the next key that has an item.  False at the end. */
static bool
read_next_key(ForeignScanState *node)
{
	MapScan *scan = node->fdw_state;
	MapKey key;
	Map *map;

	if (scan->sources != NIL && scan->keys == NULL)
		evaluate_keys(scan);

	map = table_map(&scan->table);
	while ((scan->sources != NIL ? next_named_key : next_listed_key)(scan, map, &key))
	{
		if (read_row(node, map, &key))
			return true;
	}
	scan->is_finished = true;
	return false;
}

static TupleTableSlot *
iterate_scan(ForeignScanState *node)
{
	const MapScan *scan = node->fdw_state;

	if (!scan->is_finished && (scan->only_key != NULL ? read_only_key : read_next_key)(node))
		return node->ss.ss_ScanTupleSlot;
	return ExecClearTuple(node->ss.ss_ScanTupleSlot);
}

static inline void
set_column(const MapScan *scan, TupleTableSlot *row, MapColumn column, Datum datum)
{
	int at = scan->table.definition.attnums[column] - 1;

	row->tts_values[at] = datum;
	row->tts_isnull[at] = false;
}

/* As read_only_key(), for a slot in which all columns but the key and the value stay NULL. */
static bool
read_key_and_value(ForeignScanState *node)
{
	MapScan *scan = node->fdw_state;
	TupleTableSlot *row = node->ss.ss_ScanTupleSlot;
	ValueBuffer buffer = {0};
	OpStatus status;
	uint32 len = 0;
	Datum datum;
	MapKey key;
	Map *map;

	if (!evaluate_only_key(node, &datum, &key))
		return false;
	if ((scan->columns & COLUMN_BIT(COLUMN_VALUE)) != 0)
		buffer = (ValueBuffer){scan->value.data + VARHDRSZ, scan->value.maxlen - VARHDRSZ - 1};

	map = table_map(&scan->table);
	status =
		journal_is_empty(scan->journal) ? op_peek(&map->attachment, &key, buffer, &len) : OP_AGAIN;
	if (unlikely(status != OP_OK))
		return status != OP_ABSENT && read_row(node, map, &key);

	ExecClearTuple(row);
	set_column(scan, row, COLUMN_KEY, datum);
	if (buffer.data != NULL)
	{
		scan->value.len = VARHDRSZ + (int) len;
		set_column(scan, row, COLUMN_VALUE,
				   value_decode(&scan->table.definition.value, &scan->value));
	}
	ExecStoreVirtualTuple(row);
	return true;
}

/*
 * The node's whole work in a plain join by key, where ExecScan() would have nothing to add.  A
 * nested loop calls its inner side twice for each row, so going through ExecScan() and
 * iterate_scan() would cost nearly as much as the lookup.  Each rescan resets the per-tuple memory.
 */
static TupleTableSlot *
exec_plain_lookup(PlanState *state)
{
	ForeignScanState *node = (ForeignScanState *) state;
	MemoryContext context;
	bool found;

	if (((MapScan *) node->fdw_state)->is_finished)
		return NULL;
	CHECK_FOR_INTERRUPTS();
	context = MemoryContextSwitchTo(state->ps_ExprContext->ecxt_per_tuple_memory);
	found = read_key_and_value(node);
	MemoryContextSwitchTo(context);
	return found ? node->ss.ss_ScanTupleSlot : NULL;
}

/* Whether the scan looks up one key for its value, with no filter, projection or EvalPlanQual. */
static bool
is_plain_lookup(const ForeignScanState *node)
{
	const MapScan *scan = node->fdw_state;
	const PlanState *state = &node->ss.ps;

	return scan->only_key != NULL && (scan->columns & ~KEY_AND_VALUE) == 0 &&
		   !((ForeignScan *) state->plan)->fsSystemCol && state->qual == NULL &&
		   state->ps_ProjInfo == NULL && state->state->es_epq_active == NULL;
}

/* Readies the expressions of a lookup.  A single key goes without a list. */
static void
prepare_keys(ForeignScanState *node, List *expressions)
{
	MapScan *scan = node->fdw_state;
	ListCell *cell;

	foreach(cell, expressions)
	{
		KeySource *source = palloc(sizeof(KeySource));

		source->expression = ExecInitExpr(lfirst(cell), &node->ss.ps);
		source->is_array = OidIsValid(get_base_element_type(exprType(lfirst(cell))));
		if (list_length(expressions) == 1 && !source->is_array)
		{
			scan->only_key = source->expression;
			return;
		}
		scan->sources = lappend(scan->sources, source);
	}
	scan->key_context = CreateExprContext(node->ss.ps.state);
}

/*
 * Takes the qual that the lookup implies out of the filter.  That saves time, and a subquery in it
 * must run only once, as it does for an index scan.  EvalPlanQual supplies rows that were not
 * looked up, so it still tests those.
 */
static void
skip_implied_qual(ForeignScanState *node, int place)
{
	List *quals = node->ss.ps.plan->qual;

	node->ss.ps.qual = ExecInitQual(list_delete_nth_cell(list_copy(quals), place), &node->ss.ps);
	if (node->ss.ps.state->es_epq_active != NULL)
		node->fdw_recheck_quals = ExecInitQual(list_make1(list_nth(quals, place)), &node->ss.ps);
}

static void
begin_scan(ForeignScanState *node, int flags)
{
	ForeignScan *plan = (ForeignScan *) node->ss.ps.plan;
	int implied = list_nth_int(plan->fdw_private, SCAN_IMPLIED_QUAL);
	MapScan *scan = palloc0(sizeof(MapScan));

	node->fdw_state = scan;
	scan->table = table_of(node->ss.ss_currentRelation);
	if (list_nth_int(plan->fdw_private, SCAN_IS_TARGET) && (flags & EXEC_FLAG_EXPLAIN_ONLY) == 0)
		restore_forgo(table_map(&scan->table));
	scan->columns = list_nth_int(plan->fdw_private, SCAN_COLUMNS);
	scan->journal = journal_add_reader(node->ss.ps.state, scan->table.relation,
									   list_nth_int(plan->fdw_private, SCAN_IS_TARGET),
									   scan->columns & COLUMN_BIT(COLUMN_VALUE));
	value_buffer_init(&scan->value);

	if (plan->fdw_exprs != NIL)
		prepare_keys(node, plan->fdw_exprs);
	else
		scan->listing = listing_begin((Bytes){"", 0});
	if (implied != NO_QUAL)
		skip_implied_qual(node, implied);

	if (is_plain_lookup(node))
	{
		ExecStoreAllNullTuple(node->ss.ss_ScanTupleSlot);
		node->ss.ps.ExecProcNode = exec_plain_lookup; /* ExecInitNode() then wraps it as usual */
	}
}

static void
restart_scan(ForeignScanState *node)
{
	MapScan *scan = node->fdw_state;

	scan->is_finished = false;
	if (scan->sources != NIL)
	{
		ResetExprContext(scan->key_context);
		scan->keys = NULL;
		scan->key_count = scan->next_key = 0;
	}
	else if (scan->listing != NULL)
	{
		listing_restart(scan->listing);
		journal_restart(scan->journal);
		scan->listed_all = false;
	}
}

/*
 * EvalPlanQual restores a joined row from a copy that lacks the system columns, so they are added
 * here.  If the item has changed meanwhile, the row gets its present ctid.
 */
static bool
recheck_row(ForeignScanState *node, TupleTableSlot *row)
{
	const MapScan *scan = node->fdw_state;
	NullableDatum datum;
	ItemInfo info;
	MapKey key;

	if (!((ForeignScan *) node->ss.ps.plan)->fsSystemCol || ItemPointerIsValid(&row->tts_tid))
		return true;
	row->tts_tableOid = scan->table.relation;
	datum = row_column(&scan->table, row, COLUMN_KEY);
	if (key_from_datum(datum.value, datum.isnull, &key) &&
		journal_read(scan->journal, table_map(&scan->table), &key, NULL, &info))
		row->tts_tid = row_ctid(&scan->table, &key.located, &info);
	return true;
}

/* A scan holds nothing but the statement's memory. */
static void
end_scan(ForeignScanState *node)
{
}

static void
explain_scan(ForeignScanState *node, struct ExplainState *state)
{
	const MapScan *scan = node->fdw_state;

	ExplainPropertyText("Map Access", scan->listing == NULL ? "hash lookup by key" : "full scan",
						state);
}

/* Sets the callbacks for running and explaining a scan. */
void
fdw_scan_callbacks(FdwRoutine *routine)
{
	routine->BeginForeignScan = begin_scan;
	routine->IterateForeignScan = iterate_scan;
	routine->ReScanForeignScan = restart_scan;
	routine->RecheckForeignScan = recheck_row;
	routine->EndForeignScan = end_scan;
	routine->ExplainForeignScan = explain_scan;
}
