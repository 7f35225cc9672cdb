/*
 * scans.c
 *		Records which rows of which tables a running plan depends on.
 *
 * A probe wraps each scan of a table.  Whenever the scan starts, the probe evaluates its conditions
 * of the form "column = value", and notes the stamps of those values.  That covers nested loops and
 * correlated subqueries, whose values are parameters.  For other joins, probes note the values that
 * each side has produced, and one side's can then stand for the rows of the other.  A scan for
 *which neither works depends on its whole table, and one that never starts depends on nothing.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "access/xact.h"
#include "lib/ilist.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "utils/array.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"

#include "catalog/xact.h"
#include "compat.h"
#include "results/conditions.h"
#include "results/judge.h"
#include "results/scans.h"
#include "results/trigger.h"

/* A scan's own conditions are preferred to a join's values if they leave so few rows for each. */
#define FEW_ROWS_PER_VALUE 8

/* The hashes of the values that one side of a join has produced in one column. */
typedef struct Values
{
	AttrNumber column;
	FmgrInfo hash;
	Oid collation;
	NumberSet hashes;
	bool complete; /* the side has run to its end */
} Values;

typedef struct Probe
{
	struct Watch *watch;
	PlanState *node;
	ExecProcNodeMtd run;
	List *values; /* that it collects for a join above */

	/* For a scan of a table. */
	Oid table;
	bool started;
	uint64 rows;
	List *lookups;          /* a row that it returns matches one of these */
	Bitmapset *parameters;  /* of the executor, that they use */
	bool may_fail;          /* evaluating them can raise an error */
	bool evaluated_by_scan; /* but not if the scan itself has not */
	bool unique;
	NumberSet stamps;
	ColumnMask columns;
} Probe;

/* A scan that a join's values can be passed to, and the tag that they are added to. */
typedef struct Target
{
	Probe *probe;
	uint64 start;
} Target;

/* One direction in which a join can pass values. */
typedef struct Passage
{
	Values *source;
	List *targets;
} Passage;

typedef struct WatchedJoin
{
	Passage to_inner;
	Passage to_outer;
} WatchedJoin;

/* An executor that has probes.  All of this is in its own memory context. */
typedef struct Watch
{
	dlist_node link;
	MemoryContextCallback on_free;
	EState *executor;
	Recording *recording; /* NULL once it has been told all, or has ended */
	const ColumnMask *columns;
	bool parallel;
	bool repeats; /* the nodes that are being visited can be started more than once */
	ExprContext *context;
	List *probes; /* by the ID of the node; some are NULL */
	List *joins;  /* the upper ones first */
	Bitmapset *visited;
} Watch;

static dlist_head watches = DLIST_STATIC_INIT(watches);

static Watch *
find_watch(const EState *executor)
{
	dlist_iter each;

	dlist_foreach(each, &watches)
	{
		Watch *watch = dlist_container(Watch, link, each.cur);

		if (watch->executor == executor)
			return watch;
	}
	return NULL;
}

/* Notes what a value that has been chosen asks of its probe. */
static bool
note_needs(Node *node, void *context)
{
	Probe *probe = context;

	if (node == NULL)
		return false;
	if (IsA(node, Param) && ((Param *) node)->paramkind == PARAM_EXEC)
		probe->parameters = bms_add_member(probe->parameters, ((Param *) node)->paramid);
	probe->may_fail |= !IsA(node, Const) && !IsA(node, Param) && !IsA(node, RelabelType) &&
					   !IsA(node, List) &&
					   !(IsA(node, ArrayExpr) && !((ArrayExpr *) node)->multidims);
	return expression_tree_walker(node, note_needs, probe);
}

static List *find_lookups(Probe *probe, List *conditions, List *lists);

/* Lookups for all arms of an OR, or NIL if one has none. */
static List *
lookups_of_arms(Probe *probe, List *arms, List *lists)
{
	List *all = NIL;
	ListCell *cell;

	foreach(cell, arms)
	{
		List *some = find_lookups(probe, make_ands_implicit(lfirst(cell)), lists);

		if (some == NIL)
			return NIL;
		all = list_concat(all, some);
	}
	return all;
}

static List *
find_lookups(Probe *probe, List *conditions, List *lists)
{
	const Plan *plan = probe->node->plan;
	Lookup *lookup = scan_best_lookup(plan, conditions, lists, &probe->unique);
	ListCell *cell;

	check_stack_depth();
	foreach(cell, conditions)
	{
		List *all;

		/* An OR that the planner took to indexes is preferred to what it left to the filter. */
		if (!is_orclause(lfirst(cell)) ||
			(lookup != NULL &&
			 (probe->unique || !list_member_ptr(scan_index_conditions(plan), lfirst(cell)))))
			continue;
		all = lookups_of_arms(probe, ((BoolExpr *) lfirst(cell))->args, lists);
		probe->unique = false;
		if (all != NIL)
		{
			probe->evaluated_by_scan = false;
			return all;
		}
	}
	return lookup != NULL ? list_make1(lookup) : NIL;
}

static uint32
hash_value(FmgrInfo *hash, Oid collation, Datum value)
{
	return DatumGetUInt32(FunctionCall1Coll(hash, collation, value));
}

static NullableDatum
evaluate(const Watch *watch, Key *key)
{
	NullableDatum result;

	if (IsA(key->value, Const))
		return (NullableDatum){((Const *) key->value)->constvalue,
							   ((Const *) key->value)->constisnull};
	if (IsA(key->value, Param) && ((Param *) key->value)->paramkind == PARAM_EXEC)
	{
		const ParamExecData *set =
			&watch->executor->es_param_exec_vals[((Param *) key->value)->paramid];

		return (NullableDatum){set->value, set->isnull};
	}
	if (IsA(key->value, Param) && parameter_from_list(watch->executor->es_param_list_info,
													  ((Param *) key->value)->paramid, &result))
		return result;
	if (key->state == NULL)
	{
		MemoryContext caller = MemoryContextSwitchTo(watch->executor->es_query_cxt);

		key->state = ExecInitExprWithParams(key->value, watch->executor->es_param_list_info);
		MemoryContextSwitchTo(caller);
	}
	result.value = ExecEvalExpr(key->state, watch->context, &result.isnull);
	return result;
}

/* Notes the stamp of each combination of values of a lookup's keys, from this one on. */
static void
add_stamps(Probe *probe, Lookup *lookup, int number, uint64 tag)
{
	Key *key = &lookup->keys[number];
	NullableDatum value;
	ArrayIterator elements;

	if (number == lookup->count)
	{
		stamps_prefetch(stamp_of_rows(tag));
		number_set_add(&probe->stamps, stamp_of_rows(tag), probe->watch->executor->es_query_cxt);
		return;
	}
	value = evaluate(probe->watch, key);
	if (value.isnull)
		return;
	if (!key->is_array)
	{
		add_stamps(probe, lookup, number + 1,
				   tag_add_hash(tag, hash_value(&key->hash, key->collation, value.value)));
		return;
	}
	elements = array_create_iterator(DatumGetArrayTypeP(value.value), 0, NULL);
	while (!probe->stamps.overflowed && array_iterate(elements, &value.value, &value.isnull))
	{
		CHECK_FOR_INTERRUPTS();
		if (!value.isnull)
			add_stamps(probe, lookup, number + 1,
					   tag_add_hash(tag, hash_value(&key->hash, key->collation, value.value)));
	}
}

static void
add_all_stamps(void *arg)
{
	Probe *probe = arg;
	ListCell *cell;

	foreach(cell, probe->lookups)
		add_stamps(probe, lfirst(cell), 0, ((Lookup *) lfirst(cell))->start);
}

/* An error in a value that the scan has not got to is no error of the run's. */
static bool
try_to_add_stamps(Probe *probe)
{
	Recording *recording = probe->watch->recording;
	Cause before = recording->refusal;
	bool failed;

	if (IsInParallelMode())
		return false;

	/* The recorder would take the rollback for the run's own.  A cancel leaves it refused. */
	recording->stopped = true;
	recording->refusal = (Cause){REASON_CAUGHT_ERROR, NULL};
	failed = try_in_subtransaction(add_all_stamps, probe) != NULL;
	recording->refusal = before;
	recording->stopped = false;
	return !failed;
}

/* A parameter that a subquery sets has no value until something has asked for it. */
static bool
has_parameters(const Probe *probe)
{
	const Watch *watch = probe->watch;

	for (int number = -1; (number = bms_next_member(probe->parameters, number)) >= 0;)
	{
		if (watch->parallel || watch->executor->es_param_exec_vals[number].execPlan != NULL)
			return false;
	}
	return true;
}

/* Switches to memory that lasts until the next call, and returns the caller's. */
static MemoryContext
enter_scratch(Watch *watch)
{
	if (watch->context == NULL)
		watch->context = CreateExprContext(watch->executor);
	ResetExprContext(watch->context);
	return MemoryContextSwitchTo(watch->context->ecxt_per_tuple_memory);
}

/* Notes the values that a scan has just been started with. */
static void
note_start(Probe *probe, bool found_row)
{
	MemoryContext caller;

	probe->started = true;
	probe->stamps.overflowed |= probe->lookups == NIL || !has_parameters(probe);
	if (probe->stamps.overflowed)
		return;
	caller = enter_scratch(probe->watch);
	if (!probe->may_fail || (found_row && probe->evaluated_by_scan))
		add_all_stamps(probe);
	else if (!try_to_add_stamps(probe))
		probe->stamps.overflowed = true;
	MemoryContextSwitchTo(caller);
}

static void
note_values(const Probe *probe, TupleTableSlot *row)
{
	MemoryContext caller = enter_scratch(probe->watch);
	ListCell *cell;

	foreach(cell, probe->values)
	{
		Values *values = lfirst(cell);
		bool is_null;
		Datum value;

		if (TupIsNull(row))
			values->complete = true;
		if (TupIsNull(row) || values->hashes.overflowed)
			continue;
		value = slot_getattr(row, values->column, &is_null);
		if (!is_null)
			number_set_add(&values->hashes, hash_value(&values->hash, values->collation, value),
						   probe->watch->executor->es_query_cxt);
	}
	MemoryContextSwitchTo(caller);
}

static TupleTableSlot *
run_probed(PlanState *node)
{
	Watch *watch = find_watch(node->state);
	Probe *probe = list_nth(watch->probes, node->plan->plan_node_id);

	/* Starting a scan over empties the slot that holds its current row. */
	bool starts = OidIsValid(probe->table) &&
				  (!probe->started || (probe->parameters != NULL &&
									   TupIsNull(((ScanState *) node)->ss_ScanTupleSlot)));
	TupleTableSlot *row = probe->run(node);

	if (unlikely(watch->recording == NULL || watch->recording->stopped))
		return row;
	probe->rows += !TupIsNull(row);
	if (starts)
		note_start(probe, !TupIsNull(row));
	if (probe->values != NIL)
		note_values(probe, row);
	return row;
}

static Probe *
probe_of(Watch *watch, PlanState *node)
{
	int id = node->plan->plan_node_id;
	Probe *probe;

	while (list_length(watch->probes) <= id)
		watch->probes = lappend(watch->probes, NULL);
	probe = list_nth(watch->probes, id);
	if (probe != NULL)
		return probe;

	probe = lfirst(list_nth_cell(watch->probes, id)) = palloc0(sizeof(Probe));
	probe->watch = watch;
	probe->node = node;

	/* What a parallel plan has scanned is not seen here, and is taken to be everything. */
	if (!watch->parallel)
	{
		probe->run = node->ExecProcNodeReal;
		node->ExecProcNodeReal = run_probed;
	}
	return probe;
}

/* An index gives an order, and the planner leaves out what its predicate implies. */
static void
add_index_columns(ColumnMask *columns, Relation index)
{
	Bitmapset *used = NULL;

	for (int i = 0; i < index->rd_index->indnatts; i++)
	{
		if (index->rd_index->indkey.values[i] != 0)
			column_mask_add(columns, index->rd_index->indkey.values[i]);
	}
	pull_varattnos((Node *) RelationGetIndexExpressions(index), 1, &used);
	pull_varattnos((Node *) RelationGetIndexPredicate(index), 1, &used);
	for (int member = -1; (member = bms_next_member(used, member)) >= 0;)
		column_mask_add(columns, (AttrNumber) (member + FirstLowInvalidHeapAttributeNumber));
}

static bool
add_columns_of_indexes(PlanState *node, void *columns)
{
	Relation index =
		IsA(node, IndexScanState)         ? ((IndexScanState *) node)->iss_RelationDesc
		: IsA(node, IndexOnlyScanState)   ? ((IndexOnlyScanState *) node)->ioss_RelationDesc
		: IsA(node, BitmapIndexScanState) ? ((BitmapIndexScanState *) node)->biss_RelationDesc
										  : NULL;

	if (index != NULL)
		add_index_columns(columns, index);
	else if (IsA(node, BitmapHeapScanState))
		(void) add_columns_of_indexes(outerPlanState(node), columns);
	else if (IsA(node, BitmapAndState) || IsA(node, BitmapOrState))
		(void) planstate_tree_walker(node, add_columns_of_indexes, columns);
	return false;
}

static void
watch_scan(Watch *watch, PlanState *node)
{
	Probe *probe = probe_of(watch, node);
	ListCell *cell;

	probe->table = RelationGetRelid(((ScanState *) node)->ss_currentRelation);
	probe->columns = watch->columns[((Scan *) node->plan)->scanrelid];
	(void) add_columns_of_indexes(node, &probe->columns);
	probe->evaluated_by_scan = true;
	probe->lookups =
		find_lookups(probe, scan_conditions(node->plan), table_watch(probe->table)->lists);
	foreach(cell, probe->lookups)
	{
		const Lookup *lookup = lfirst(cell);

		for (int i = 0; i < lookup->count; i++)
			(void) note_needs((Node *) lookup->keys[i].value, probe);
	}
}

/* The search for the scans that a column of one side of a join comes from. */
typedef struct Trace
{
	Watch *watch;
	const OpExpr *clause;
	bool target_is_left;
	Values *source;
	List *targets;
} Trace;

static void
add_target(Trace *trace, PlanState *node, AttrNumber number)
{
	ListCell *cell;

	foreach(cell, table_watch(RelationGetRelid(((ScanState *) node)->ss_currentRelation))->lists)
	{
		const TagColumns *list = lfirst(cell);
		Target *target;
		Oid hash;

		if (list->count != 1 || list->columns[0].number != number)
			continue;
		hash = scan_hash_for(&list->columns[0], trace->clause->opno, trace->clause->inputcollid,
							 trace->target_is_left);
		if (!OidIsValid(hash) || (trace->targets != NIL && hash != trace->source->hash.fn_oid))
			return;
		fmgr_info(hash, &trace->source->hash);
		trace->source->collation = trace->clause->inputcollid;
		target = palloc(sizeof(Target));
		*target = (Target){probe_of(trace->watch, node), list->start};
		trace->targets = lappend(trace->targets, target);
		return;
	}
}

/* Whether a node groups by this column, and only puts such values together as the join would. */
static bool
groups_by(const Trace *trace, AttrNumber column, int count, const AttrNumber *columns,
		  const Oid *operators, const Oid *collations)
{
	for (int i = 0; i < count; i++)
	{
		if (columns[i] == column &&
			equality_ops_are_compatible(operators[i], trace->clause->opno) &&
			(collations[i] == trace->clause->inputcollid ||
			 collation_is_deterministic(collations[i])))
			return true;
	}
	return false;
}

static bool
is_join(const Plan *plan)
{
	return IsA(plan, NestLoop) || IsA(plan, HashJoin) || IsA(plan, MergeJoin);
}

/*
 * Follows a column of a node's rows down to scans.  It passes only through nodes whose rows with
 * one value in that column come from their children's rows with that value, whatever the others
 * are.
 */
static void
follow(Trace *trace, PlanState *node, AttrNumber column)
{
	const Plan *plan = node->plan;
	Node *expression = (Node *) list_nth_node(TargetEntry, plan->targetlist, column - 1)->expr;
	const Var *var = scan_plain_var(expression);
	const Unique *unique = (Unique *) plan;
	const Agg *agg = (Agg *) plan;

	check_stack_depth();
	if (var == NULL)
		return;
	if (scan_is_of_table(plan))
		add_target(trace, node, scan_column_of(plan, expression));
	else if (IsA(plan, Append))
	{
		for (int i = 0; i < ((AppendState *) node)->as_nplans; i++)
			follow(trace, ((AppendState *) node)->appendplans[i], column);
	}
	else if (IsA(plan, MergeAppend))
	{
		for (int i = 0; i < ((MergeAppendState *) node)->ms_nplans; i++)
			follow(trace, ((MergeAppendState *) node)->mergeplans[i], column);
	}
	else if (IsA(plan, SubqueryScan))
		follow(trace, ((SubqueryScanState *) node)->subplan, var->varattno);
	else if (is_join(plan))
		follow(trace, var->varno == INNER_VAR ? innerPlanState(node) : outerPlanState(node),
			   var->varattno);
	else if (IsA(plan, Hash) || IsA(plan, Sort) || IsA(plan, IncrementalSort) ||
			 IsA(plan, Material) || (IsA(plan, Result) && outerPlanState(node) != NULL) ||
			 (IsA(plan, Unique) &&
			  groups_by(trace, var->varattno, unique->numCols, unique->uniqColIdx,
						unique->uniqOperators, unique->uniqCollations)) ||
			 (IsA(plan, Agg) && agg->groupingSets == NIL &&
			  groups_by(trace, var->varattno, agg->numCols, agg->grpColIdx, agg->grpOperators,
						agg->grpCollations)))
		follow(trace, outerPlanState(node), var->varattno);
}

/* Looks for a clause by which the values of one side of a join select the rows of the other. */
static Passage
find_passage(Watch *watch, PlanState *join, List *clauses, bool to_inner)
{
	PlanState *source = to_inner ? outerPlanState(join) : innerPlanState(join);
	ListCell *cell;

	/* One start of the side that runs to its end says nothing of another with other parameters. */
	if ((watch->repeats || (!to_inner && IsA(join, NestLoopState))) &&
		!bms_is_empty(source->plan->extParam))
		return (Passage){0};

	/* These read their child to its end, even if they are not read to theirs. */
	while (IsA(source, HashState) || IsA(source, SortState) || IsA(source, MaterialState))
		source = outerPlanState(source);
	foreach(cell, clauses)
	{
		const OpExpr *clause = lfirst(cell);
		bool is_pair = IsA(clause, OpExpr) && list_length(clause->args) == 2;
		const Var *left = is_pair ? scan_plain_var(linitial(clause->args)) : NULL;
		const Var *right = is_pair ? scan_plain_var(lsecond(clause->args)) : NULL;
		Trace trace = {.watch = watch, .clause = clause};
		Probe *probe;

		if (left == NULL || right == NULL || left->varno == right->varno)
			continue;
		trace.target_is_left = (left->varno == INNER_VAR) == to_inner;
		trace.source = palloc0(sizeof(Values));
		trace.source->column = (trace.target_is_left ? right : left)->varattno;
		follow(&trace, to_inner ? innerPlanState(join) : outerPlanState(join),
			   (trace.target_is_left ? left : right)->varattno);
		if (trace.targets == NIL)
			continue;
		probe = probe_of(watch, source);
		probe->values = lappend(probe->values, trace.source);
		return (Passage){trace.source, trace.targets};
	}
	return (Passage){0};
}

/* Values are never passed to a side whose rows are returned without a match. */
static void
watch_join(Watch *watch, PlanState *node)
{
	const Join *plan = (Join *) node->plan;
	JoinType type = plan->jointype;
	bool keeps_neither = type == JOIN_INNER || type == JOIN_SEMI;
	List *clauses = IsA(plan, HashJoin)    ? ((HashJoin *) plan)->hashclauses
					: IsA(plan, MergeJoin) ? ((MergeJoin *) plan)->mergeclauses
										   : plan->joinqual;
	WatchedJoin *join = palloc0(sizeof(WatchedJoin));

	if (keeps_neither || type == JOIN_LEFT || type == JOIN_ANTI || compat_is_right_semi_join(type))
		join->to_inner = find_passage(watch, node, clauses, true);
	if (keeps_neither || type == JOIN_RIGHT || compat_is_right_semi_join(type) ||
		compat_is_right_anti_join(type))
		join->to_outer = find_passage(watch, node, clauses, false);
	watch->joins = lappend(watch->joins, join);
}

static bool visit(PlanState *node, void *context);

/* Visits a child.  Only the two inputs of a node are sure to be started once if that is. */
static bool
visit_child(PlanState *child, void *context)
{
	PlanState *parent = context;
	Watch *watch = find_watch(parent->state);
	bool before = watch->repeats;

	if (child == innerPlanState(parent))
		watch->repeats |= IsA(parent, NestLoopState) || IsA(parent, RecursiveUnionState);
	else if (child != outerPlanState(parent))
		watch->repeats |= list_member_ptr(watch->executor->es_subplanstates, child);
	(void) visit(child, watch);
	watch->repeats = before;
	return false;
}

static bool
visit(PlanState *node, void *context)
{
	Watch *watch = context;

	/* A subquery that several nodes share is met at each, and its joins must choose only once. */
	if (bms_is_member(node->plan->plan_node_id, watch->visited))
		return false;
	watch->visited = bms_add_member(watch->visited, node->plan->plan_node_id);
	if (scan_is_of_table(node->plan))
		watch_scan(watch, node);
	else if (is_join(node->plan) && !watch->parallel)
		watch_join(watch, node);
	return planstate_tree_walker(node, visit_child, node);
}

static void
unlink_watch(void *watch)
{
	dlist_delete(&((Watch *) watch)->link);
}

/* Puts probes on a plan that has been started.  "columns" is from judge_plan(). */
void
scans_watch(Recording *recording, EState *executor, PlanState *root, const ColumnMask *columns)
{
	MemoryContext caller = MemoryContextSwitchTo(executor->es_query_cxt);
	Watch *watch = palloc(sizeof(Watch));

	*watch = (Watch){.on_free = {.func = unlink_watch, .arg = watch},
					 .executor = executor,
					 .recording = recording,
					 .columns = columns,
					 .parallel = executor->es_plannedstmt->parallelModeNeeded};
	dlist_push_head(&watches, &watch->link);
	MemoryContextRegisterResetCallback(executor->es_query_cxt, &watch->on_free);
	recording->open_executors++;
	(void) visit(root, watch);
	MemoryContextSwitchTo(caller);
}

/* Whether an executor was started within this very recording. */
bool
scans_are_watched(const EState *executor, const Recording *recording)
{
	const Watch *watch = find_watch(executor);

	return watch != NULL && watch->recording == recording;
}

static bool
gains_by(const Probe *probe, const Values *source)
{
	return probe->started &&
		   (probe->stamps.overflowed ||
			(!probe->unique && probe->rows > (uint64) FEW_ROWS_PER_VALUE * source->hashes.count));
}

/* How much is gained by passing values this way; 0 if nothing is, or if they are not all known. */
static uint64
worth_of(const Passage *passage)
{
	uint64 worth = 0;
	ListCell *cell;

	if (passage->source == NULL || !passage->source->complete)
		return 0;
	number_set_settle(&passage->source->hashes);
	if (passage->source->hashes.overflowed)
		return 0;
	foreach(cell, passage->targets)
	{
		const Probe *probe = ((Target *) lfirst(cell))->probe;

		/* Fewer values stand for fewer rows. */
		if (gains_by(probe, passage->source))
			worth = Max(worth, (probe->stamps.overflowed ? 2 : 1) * (MAX_STAMPS_OF_TABLE + 1) -
								   (uint64) passage->source->hashes.count);
	}
	return worth;
}

/* In one direction only: if each side stood for the other, a new pair of rows would go unseen. */
static void
pass_values(const Watch *watch, const WatchedJoin *join)
{
	uint64 inward = worth_of(&join->to_inner);
	uint64 outward = worth_of(&join->to_outer);
	const Passage *passage = inward >= outward ? &join->to_inner : &join->to_outer;
	ListCell *cell;

	foreach(cell, inward + outward > 0 ? passage->targets : NIL)
	{
		const Target *target = lfirst(cell);
		const NumberSet *hashes = &passage->source->hashes;

		if (!gains_by(target->probe, passage->source))
			continue;
		target->probe->stamps = (NumberSet){0};
		target->probe->rows = 0;
		for (int i = 0; i < hashes->count; i++)
			number_set_add(&target->probe->stamps,
						   stamp_of_rows(tag_add_hash(target->start, hashes->numbers[i])),
						   watch->executor->es_query_cxt);
	}
}

static void
report_scan(Recording *recording, const Probe *probe)
{
	TableRead *table = recording_table(recording, probe->table);

	if (table_watch(probe->table)->watched)
	{
		number_set_merge(&table->rows, &probe->stamps, recording->context);
		column_mask_merge(&table->columns, &probe->columns);
	}
	else if (get_rel_relkind(probe->table) == RELKIND_RELATION)
		recording_note_unwatched(recording, probe->table);
	else
		recording_refuse(recording, REASON_UNWATCHABLE, get_rel_name(probe->table));
}

/* Tells its recording what an executor has depended on.  It must not run any further. */
void
scans_finish(EState *executor)
{
	Watch *watch = find_watch(executor);
	Recording *recording = watch != NULL ? watch->recording : NULL;
	ListCell *cell;

	if (recording == NULL)
		return;
	foreach(cell, watch->joins)
		pass_values(watch, lfirst(cell));
	foreach(cell, watch->probes)
	{
		Probe *probe = lfirst(cell);

		if (probe == NULL || !OidIsValid(probe->table) || recording->stopped)
			continue;
		if (watch->parallel)
			note_start(probe, false);
		if (probe->started)
			report_scan(recording, probe);
	}
	recording->open_executors--;
	watch->recording = NULL;
}

/* Call this before a recording is freed. */
void
scans_forget(const Recording *recording)
{
	dlist_iter each;

	dlist_foreach(each, &watches)
	{
		Watch *watch = dlist_container(Watch, link, each.cur);

		if (watch->recording == recording)
			watch->recording = NULL;
	}
}
