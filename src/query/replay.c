/*
 * replay.c
 *		A statement's rows as bytes, and the plans that return them again.
 *
 *	| Head | a type modifier for each column | minimal tuple | ... |	each part aligned
 *
 * To skip the planner, its hook returns a placeholder that holds the query.  When the executor
 * starts, that or a real plan gives way to a replay.  Both keep the range table, so PostgreSQL
 *checks privileges, and an audit sees the tables, as for a run.
 */
#include "postgres.h"

#include "access/detoast.h"
#include "access/htup_details.h"
#include "catalog/pg_type.h"
#include "common/hashfn.h"
#include "nodes/extensible.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "utils/memutils.h"

#include "compat.h"
#include "query/replay.h"
#include "results/result.h"

typedef struct Head
{
	Cost cost; /* of the real plan, by which PostgreSQL chooses between generic and custom ones */
	int64 columns;
} Head;

/* It is made for one execution, and never copied. */
typedef struct Replay
{
	CustomScan scan;
	Bytes rows;
} Replay;

typedef struct ReplayState
{
	CustomScanState scan;
	Bytes rows;
	TupleTableSlot *slot;
} ReplayState;

static void
append_aligned(StringInfo bytes, const void *data, Size size)
{
	static const char padding[MAXIMUM_ALIGNOF];

	appendBinaryStringInfo(bytes, data, (int) size);
	appendBinaryStringInfo(bytes, padding, (int) (MAXALIGN(size) - size));
}

static void
give_up(Capture *capture, Reason failure)
{
	capture->failure = failure;
	pfree(capture->bytes.data);
	capture->bytes = (StringInfoData){0};
}

/* The row with all its values in it, or NULL if it would be larger than this. */
static MinimalTuple
flatten(TupleTableSlot *row, Size room)
{
	TupleDesc columns = row->tts_tupleDescriptor;
	Datum *values = palloc(columns->natts * sizeof(Datum));
	Size size = 0;

	slot_getallattrs(row);
	for (int i = 0; i < columns->natts; i++)
	{
		values[i] = row->tts_values[i];
		if (row->tts_isnull[i] || TupleDescAttr(columns, i)->attlen != -1)
			continue;
		size += toast_raw_datum_size(values[i]);
		if (size > room)
			return NULL;
		values[i] = PointerGetDatum(PG_DETOAST_DATUM_PACKED(values[i]));
	}
	return compat_form_minimal_tuple(columns, values, row->tts_isnull);
}

static bool
capture_row(TupleTableSlot *row, DestReceiver *receiver)
{
	Capture *capture = (Capture *) receiver;

	if (capture->failure == REASON_NONE)
	{
		MemoryContext caller = MemoryContextSwitchTo(capture->row_context);
		MinimalTuple tuple = flatten(row, capture->room);

		if (tuple == NULL || capture->bytes.len + tuple->t_len > capture->room)
			give_up(capture, REASON_TOO_LARGE);
		else
			append_aligned(&capture->bytes, tuple, tuple->t_len);
		MemoryContextSwitchTo(caller);
		MemoryContextReset(capture->row_context);
	}
	return capture->next->receiveSlot(row, capture->next);
}

static void
capture_startup(DestReceiver *receiver, int operation, TupleDesc columns)
{
	((Capture *) receiver)->next->rStartup(((Capture *) receiver)->next, operation, columns);
}

static void
capture_shutdown(DestReceiver *receiver)
{
	((Capture *) receiver)->next->rShutdown(((Capture *) receiver)->next);
}

/* For a query that has been started.  The bytes go into the current memory context. */
void
capture_begin(Capture *capture, const QueryDesc *query, Size room)
{
	TupleDesc columns = query->tupDesc;
	Head head = {query->plannedstmt->planTree->total_cost, columns->natts};
	int32 *typmods = palloc(columns->natts * sizeof(int32));
	bool has_records = false;

	*capture = (Capture){.receiver = {.receiveSlot = capture_row,
									  .rStartup = capture_startup,
									  .rShutdown = capture_shutdown},
						 .room = room,
						 .row_context = AllocSetContextCreate(CurrentMemoryContext, "partmap row",
															  ALLOCSET_DEFAULT_SIZES)};
	for (int i = 0; i < columns->natts; i++)
	{
		Form_pg_attribute column = TupleDescAttr(columns, i);

		/* Each backend numbers anonymous row types in its own way. */
		has_records |= column->atttypid == RECORDOID || column->atttypid == RECORDARRAYOID;
		typmods[i] = column->atttypmod;
	}
	initStringInfo(&capture->bytes);
	append_aligned(&capture->bytes, &head, sizeof(head));
	append_aligned(&capture->bytes, typmods, columns->natts * sizeof(int32));
	if (has_records)
		give_up(capture, REASON_RECORD);
}

static Head
head_of(Bytes stored)
{
	Head head;

	memcpy(&head, stored.data, sizeof(head));
	return head;
}

static Bytes
rows_of(Bytes stored)
{
	Size start = MAXALIGN(sizeof(Head)) + MAXALIGN(head_of(stored).columns * sizeof(int32));

	return (Bytes){stored.data + start, stored.len - start};
}

/* Takes the next of some aligned rows. */
static MinimalTuple
take_row(Bytes *rows)
{
	MinimalTuple tuple = (MinimalTuple) rows->data;

	rows->data += MAXALIGN(tuple->t_len);
	rows->len -= MAXALIGN(tuple->t_len);
	return tuple;
}

static uint64
hash_rows(Bytes rows)
{
	uint64 sum = 0;

	while (rows.len > 0)
	{
		MinimalTuple tuple = take_row(&rows);

		sum += hash_bytes_extended((unsigned char *) tuple, (int) tuple->t_len, 0);
	}
	return sum;
}

/* Whether two aligned results have the same rows, in whatever order another plan has given them. */
bool
replay_has_same_rows(Bytes a, Bytes b)
{
	return a.len == b.len && hash_rows(rows_of(a)) == hash_rows(rows_of(b));
}

static void
rewind_replay(CustomScanState *node)
{
	((ReplayState *) node)->rows = ((Replay *) node->ss.ps.plan)->rows;
}

static void
begin_replay(CustomScanState *node, EState *executor, int flags)
{
	((ReplayState *) node)->slot =
		ExecInitExtraTupleSlot(executor, node->ss.ps.ps_ResultTupleDesc, &TTSOpsMinimalTuple);
	rewind_replay(node);
}

static TupleTableSlot *
next_row(CustomScanState *node)
{
	ReplayState *state = (ReplayState *) node;

	return state->rows.len > 0 ? ExecStoreMinimalTuple(take_row(&state->rows), state->slot, false)
							   : NULL;
}

static void
end_replay(CustomScanState *node)
{
}

static Node *
create_replay_state(CustomScan *scan)
{
	static const CustomExecMethods methods = {.CustomName = "partmap",
											  .BeginCustomScan = begin_replay,
											  .ExecCustomScan = next_row,
											  .EndCustomScan = end_replay,
											  .ReScanCustomScan = rewind_replay};
	ReplayState *state = palloc0(sizeof(ReplayState));

	if (scan->custom_private != NIL)
		elog(ERROR, "the placeholder of a cached statement cannot be run");
	NodeSetTag(state, T_CustomScanState);
	state->scan.methods = &methods;
	return (Node *) state;
}

static const CustomScanMethods replay_methods = {"partmap", create_replay_state};

/* Makes a plan of one node, whose columns are as the query's or the real plan's. */
static PlannedStmt *
make_plan(CustomScan *scan, List *targets, Bytes stored)
{
	PlannedStmt *plan = makeNode(PlannedStmt);
	Bytes typmods = {stored.data + MAXALIGN(sizeof(Head)), head_of(stored).columns * sizeof(int32)};
	ListCell *cell;

	NodeSetTag(scan, T_CustomScan);
	scan->methods = &replay_methods;
	scan->scan.plan.total_cost = head_of(stored).cost;
	foreach(cell, targets)
	{
		TargetEntry *target = lfirst(cell);
		Node *value = (Node *) target->expr;
		int32 typmod;

		if (target->resjunk)
			continue;
		if (typmods.len == 0)
			elog(ERROR, "a cached result has too few columns");
		bytes_take(&typmods, &typmod, sizeof(typmod));
		target = flatCopyTargetEntry(target);
		target->expr = (Expr *) makeNullConst(exprType(value), typmod, exprCollation(value));
		scan->scan.plan.targetlist = lappend(scan->scan.plan.targetlist, target);
	}
	plan->commandType = CMD_SELECT;
	plan->canSetTag = true;
	plan->planTree = &scan->scan.plan;
	return plan;
}

/* Returns true, and so stops, at a relation that the caller may read only in part, or not at all.
 */
static bool
add_relations(Node *node, void *plan)
{
	ListCell *cell;

	if (node == NULL || IsA(node, Var))
		return false;
	if (!IsA(node, Query))
		return expression_tree_walker(node, add_relations, plan);
	foreach(cell, ((Query *) node)->rtable)
	{
		const RangeTblEntry *entry = lfirst(cell);
		Oid reader;

		if (!OidIsValid(entry->relid))
			continue;
		reader = compat_add_relation(plan, (Query *) node, entry);
		if (OidIsValid(reader) &&
			pg_class_aclcheck(entry->relid, reader, ACL_SELECT) != ACLCHECK_OK)
			return true;
	}
	return query_tree_walker((Query *) node, add_relations, plan, QTW_IGNORE_JOINALIASES);
}

/*
 * A plan that stands for a query which has a stored result.  NULL if a privilege is lacking that
 * the real plan may not need, as the planner drops what cannot be reached.
 */
PlannedStmt *
replay_placeholder(Query *query, int options, Bytes stored)
{
	CustomScan *scan = makeNode(CustomScan);
	PlannedStmt *plan = make_plan(scan, query->targetList, stored);

	scan->custom_private = list_make2(query, makeInteger(options));
	plan->queryId = query->queryId;
	plan->stmt_location = query->stmt_location;
	plan->stmt_len = query->stmt_len;
	return add_relations((Node *) query, plan) ? NULL : plan;
}

/* The query that a placeholder stands for, which must not be changed.  NULL for any other plan. */
Query *
replay_placeholder_query(const PlannedStmt *plan, int *options)
{
	const CustomScan *scan = (CustomScan *) plan->planTree;

	if (scan == NULL || !IsA(scan, CustomScan) || scan->methods != &replay_methods ||
		scan->custom_private == NIL)
		return NULL;
	*options = intVal(lsecond(scan->custom_private));
	return linitial(scan->custom_private);
}

/* A plan that returns a copy of the stored rows, in place of a real plan or a placeholder. */
PlannedStmt *
replay_plan(const PlannedStmt *original, Bytes stored)
{
	Replay *replay = palloc0(sizeof(Replay));
	PlannedStmt *plan = make_plan(&replay->scan, original->planTree->targetlist, stored);
	Bytes rows = rows_of(stored);

	replay->rows = (Bytes){memcpy(palloc(rows.len), rows.data, rows.len), rows.len};
	plan->queryId = original->queryId;
	plan->stmt_location = original->stmt_location;
	plan->stmt_len = original->stmt_len;
	compat_share_relations(plan, original);
	return plan;
}
