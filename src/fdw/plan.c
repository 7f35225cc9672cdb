/*
 * plan.c
 *		Plans the scan of a map: a lookup where a condition names the keys, or else a full scan.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "catalog/pg_collation.h"
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "optimizer/planmain.h"
#include "optimizer/restrictinfo.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"

#include "map/listing.h"
#include "compat.h"
#include "fdw/fdw.h"
#include "fdw/plan.h"

/*
 * Nothing tells a cached plan that a map has filled up since.  So an empty map is taken to have
 * some items, and no full scan is taken to be cheap.
 */
#define ITEMS_IF_EMPTY 1000
#define MIN_ITEMS_SCANNED 10000

/* Reading an item costs as much as a tuple does, plus hashing and comparing its key. */
#define ITEM_COST (cpu_tuple_cost + 2 * cpu_operator_cost)

/* The fdw_private of a map's RelOptInfo. */
typedef struct MapRel
{
	AttrNumber attnums[MAP_COLUMNS];
	ColumnSet output; /* what the rest of the plan needs */
} MapRel;

/* A clause that names keys.  Every row that passes it has one of them. */
typedef struct Lookup
{
	RestrictInfo *clause; /* NULL if there is no such clause */
	List *keys;           /* expressions */
	double count;         /* how many keys they are expected to give */
	bool is_exact;        /* every row with one of the keys passes the clause */
} Lookup;

/* The map's columns that the expressions use.  A whole-row reference uses all. */
static ColumnSet
columns_in(RelOptInfo *rel, List *expressions)
{
	const MapRel *map = rel->fdw_private;
	Bitmapset *used = NULL;
	ColumnSet columns = 0;

	pull_varattnos((Node *) expressions, rel->relid, &used);
	if (bms_is_member(InvalidAttrNumber - FirstLowInvalidHeapAttributeNumber, used))
		return ALL_COLUMNS;
	for (int column = 0; column < MAP_COLUMNS; column++)
	{
		if (bms_is_member(map->attnums[column] - FirstLowInvalidHeapAttributeNumber, used))
			columns |= COLUMN_BIT(column);
	}
	return columns;
}

/* The columns that a planned query reads of the map at this place in its range table. */
ColumnSet
plan_columns_read(PlannerInfo *root, Index index)
{
	RelOptInfo *rel = find_base_rel(root, (int) index);
	const MapRel *map = rel->fdw_private;

	if (map == NULL) /* the planner has proved that no row matches */
		return 0;
	return map->output | columns_in(rel, extract_actual_clauses(rel->baserestrictinfo, false));
}

/* Whether the expression is the map's key column, perhaps relabelled. */
static bool
is_key(RelOptInfo *rel, Expr *expression)
{
	const Var *var;

	while (IsA(expression, RelabelType))
		expression = ((RelabelType *) expression)->arg;
	var = (Var *) expression;
	return IsA(var, Var) && (Index) var->varno == rel->relid && var->varlevelsup == 0 &&
		   var->varattno == ((MapRel *) rel->fdw_private)->attnums[COLUMN_KEY];
}

/* Under any other collation, equal strings can have different bytes. */
static bool
is_bytewise(Oid collation)
{
	return OidIsValid(collation) && get_collation_isdeterministic(collation);
}

/* The other side, if one is the key and the other is the same for all of the map's rows. */
static List *
compared_with_key(PlannerInfo *root, RelOptInfo *rel, Expr *one, Node *other)
{
	if (!is_key(rel, one) || bms_is_member((int) rel->relid, pull_varnos(root, other)) ||
		contain_volatile_functions(other))
		return NIL;
	if (exprType(other) == NAMEOID)
		other = (Node *) makeFuncExpr(F_TEXT_NAME, TEXTOID, list_make1(other),
									  DEFAULT_COLLATION_OID, C_COLLATION_OID, COERCE_EXPLICIT_CAST);
	return list_make1(other);
}

/* What "key = x" or "x = key" looks up, or NIL for any other clause. */
static List *
keys_of_equality(PlannerInfo *root, RelOptInfo *rel, const OpExpr *clause)
{
	Oid function = get_opcode(clause->opno);
	List *keys;

	if ((function != F_TEXTEQ && function != F_TEXTEQNAME && function != F_NAMEEQTEXT) ||
		!is_bytewise(clause->inputcollid))
		return NIL;
	keys = compared_with_key(root, rel, linitial(clause->args), lsecond(clause->args));
	return keys != NIL
			   ? keys
			   : compared_with_key(root, rel, lsecond(clause->args), linitial(clause->args));
}

/* The same for "key = ANY (x)". */
static List *
keys_of_any(PlannerInfo *root, RelOptInfo *rel, const ScalarArrayOpExpr *clause)
{
	if (!clause->useOr || get_opcode(clause->opno) != F_TEXTEQ || !is_bytewise(clause->inputcollid))
		return NIL;
	return compared_with_key(root, rel, linitial(clause->args), lsecond(clause->args));
}

/*
 * Expressions for the keys that a row must have one of to pass, or NIL if any key might.  Clears
 * *is_exact if the clause asks more of a row than that.
 */
static List *
keys_of(PlannerInfo *root, RelOptInfo *rel, Expr *clause, bool *is_exact)
{
	List *keys = NIL;
	ListCell *cell;

	check_stack_depth();
	if (IsA(clause, OpExpr))
		return keys_of_equality(root, rel, (OpExpr *) clause);
	if (IsA(clause, ScalarArrayOpExpr))
		return keys_of_any(root, rel, (ScalarArrayOpExpr *) clause);
	if (!is_andclause(clause) && !is_orclause(clause))
		return NIL;

	/* One arm of an AND is enough.  An OR, as IN makes of a list with columns, needs them all. */
	*is_exact &= is_orclause(clause);
	foreach(cell, ((BoolExpr *) clause)->args)
	{
		List *of_arm = keys_of(root, rel, lfirst(cell), is_exact);

		if (is_andclause(clause) ? of_arm != NIL : of_arm == NIL)
			return of_arm;
		keys = list_concat(keys, of_arm);
	}
	return keys;
}

/* The lookup that a clause allows.  It has no keys if there is none. */
static Lookup
lookup_for(PlannerInfo *root, RelOptInfo *rel, RestrictInfo *clause)
{
	Lookup lookup = {.clause = clause, .is_exact = true};
	ListCell *cell;

	lookup.keys = keys_of(root, rel, clause->clause, &lookup.is_exact);

	/*
	 * A clause that is not exact also runs as a filter, which evaluates its keys again.  A subplan
	 * might then give other keys, as contain_volatile_functions() does not look inside one.
	 */
	if (!lookup.is_exact && contain_subplans((Node *) lookup.keys))
		lookup.keys = NIL;

	foreach(cell, lookup.keys)
	{
		bool is_array = OidIsValid(get_base_element_type(exprType(lfirst(cell))));

		lookup.count += is_array ? compat_estimate_array_length(root, lfirst(cell)) : 1;
	}
	return lookup;
}

/* Of these RestrictInfos, the one that leaves the fewest keys. */
static Lookup
best_lookup(PlannerInfo *root, RelOptInfo *rel, List *clauses)
{
	Lookup best = {0};
	ListCell *cell;

	foreach(cell, clauses)
	{
		Lookup lookup = lookup_for(root, rel, lfirst_node(RestrictInfo, cell));

		if (lookup.keys != NIL && (best.clause == NULL || lookup.count < best.count))
			best = lookup;
	}
	return best;
}

/* The planner cannot know that a key is unique, so the lookup's share is worked out here. */
static double
estimate_rows(PlannerInfo *root, RelOptInfo *rel, List *clauses, const Lookup *lookup)
{
	double found = lookup->clause != NULL ? Min(lookup->count, rel->tuples) : rel->tuples;
	List *others = list_delete_ptr(list_copy(clauses), lookup->clause);

	return clamp_row_est(found *
						 clauselist_selectivity(root, others, (int) rel->relid, JOIN_INNER, NULL));
}

static void
get_size(PlannerInfo *root, RelOptInfo *rel, Oid relation)
{
	Map *map = map_open(relation, 0);
	MapRel *private = palloc(sizeof(MapRel));
	uint64 items = map_count(map);
	Lookup lookup;

	memcpy(private->attnums, map->definition.attnums, sizeof(private->attnums));
	rel->fdw_private = private;
	private->output = columns_in(rel, rel->reltarget->exprs);

	rel->tuples = items > 0 ? (double) items : ITEMS_IF_EMPTY;
	lookup = best_lookup(root, rel, rel->baserestrictinfo);
	rel->rows = estimate_rows(root, rel, rel->baserestrictinfo, &lookup);
}

/* Adds the path that is run once for each row of these other relations. */
static void
add_scan_path(PlannerInfo *root, RelOptInfo *rel, Relids outer)
{
	ParamPathInfo *parameters = get_baserel_parampathinfo(root, rel, outer);
	List *clauses =
		list_concat_copy(rel->baserestrictinfo, parameters != NULL ? parameters->ppi_clauses : NIL);
	Lookup lookup = best_lookup(root, rel, clauses);
	double rows = estimate_rows(root, rel, clauses, &lookup);
	double read = lookup.clause != NULL ? lookup.count : Max(rel->tuples, MIN_ITEMS_SCANNED);
	QualCost keys;
	QualCost filter;
	Cost startup;

	cost_qual_eval(&keys, lookup.keys, root);
	cost_qual_eval(&filter, list_delete_ptr(clauses, lookup.clause), root);
	startup = keys.startup + keys.per_tuple + filter.startup + rel->reltarget->cost.startup;

	/* Paths with the same parameters must agree on their rows. */
	if (parameters != NULL)
		rows = parameters->ppi_rows = Min(rows, rel->rows);
	add_path(rel, compat_foreign_path(root, rel, rows, startup,
									  startup + read * (ITEM_COST + filter.per_tuple) +
										  rows * rel->reltarget->cost.per_tuple,
									  outer));
}

/* Picks the members of equivalence classes by which a join can look keys up. */
static bool
is_key_member(PlannerInfo *root, RelOptInfo *rel, EquivalenceClass *class,
			  EquivalenceMember *member, void *arg)
{
	return is_key(rel, member->em_expr) && is_bytewise(class->ec_collation);
}

static void
get_paths(PlannerInfo *root, RelOptInfo *rel, Oid relation)
{
	List *joins = list_copy(rel->joininfo);
	ListCell *cell;

	add_scan_path(root, rel, rel->lateral_relids);

	if (rel->has_eclass_joins)
		joins = list_concat(joins, generate_implied_equalities_for_column(
									   root, rel, is_key_member, NULL, rel->lateral_referencers));
	foreach(cell, joins)
	{
		RestrictInfo *join = lfirst_node(RestrictInfo, cell);
		Relids outer = bms_union(join->clause_relids, rel->lateral_relids);

		outer = bms_del_member(outer, (int) rel->relid);
		if (!bms_is_empty(outer) && join_clause_is_movable_to(join, rel) &&
			lookup_for(root, rel, join).keys != NIL)
			add_scan_path(root, rel, outer);
	}
}

/* An exact lookup's clause stays among the quals for EXPLAIN to show, but the scan skips it. */
static ForeignScan *
get_plan(PlannerInfo *root, RelOptInfo *rel, Oid relation, ForeignPath *path, List *tlist,
		 List *clauses, Plan *outer_plan)
{
	Lookup lookup = best_lookup(root, rel, clauses);
	List *quals = extract_actual_clauses(clauses, false);
	ColumnSet columns = ((MapRel *) rel->fdw_private)->output;
	int implied = NO_QUAL;
	ListCell *cell;

	foreach(cell, quals)
	{
		if (lookup.is_exact && lfirst(cell) == lookup.clause->clause)
			implied = foreach_current_index(cell);
		else
			columns |= columns_in(rel, list_make1(lfirst(cell)));
	}
	return make_foreignscan(
		tlist, quals, rel->relid, lookup.keys,
		list_make3_int(columns, bms_is_member((int) rel->relid, root->all_result_relids), implied),
		NIL, NIL, outer_plan);
}

static bool
scan_is_parallel_safe(PlannerInfo *root, RelOptInfo *rel, RangeTblEntry *rte)
{
	return true;
}

/* Sets the callbacks for planning a scan. */
void
fdw_plan_callbacks(FdwRoutine *routine)
{
	routine->GetForeignRelSize = get_size;
	routine->GetForeignPaths = get_paths;
	routine->GetForeignPlan = get_plan;
	routine->IsForeignScanParallelSafe = scan_is_parallel_safe;
}
