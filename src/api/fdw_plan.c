/*
 * fdw_plan.c
 *		Plans the scan of a map: hash lookups where a condition names the keys, or else a listing.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "catalog/pg_collation.h"
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "optimizer/planmain.h"
#include "optimizer/restrictinfo.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"

#include "api/fdw.h"
#include "api/fdw_row.h"
#include "compat.h"
#include "map/shards.h"

/*
 * Nothing tells a cached plan that a map has filled up since.  So an empty map is taken to have
 * some items, and no listing is taken to be cheap.
 */
#define ITEMS_IF_EMPTY 1000
#define MIN_ITEMS_LISTED 10000

#define ITEM_COST (cpu_tuple_cost + 2 * cpu_operator_cost)

/* The fdw_private of a map's RelOptInfo. */
typedef struct MapRel
{
	AttrNumber attnums[MAP_COLUMNS];
	ColumnSet output; /* what the rest of the plan needs */
} MapRel;

/* Keys that include that of every row which passes a clause. */
typedef struct Lookup
{
	RestrictInfo *clause; /* NULL if there is no such clause */
	List *keys;
	double count;
} Lookup;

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

static List *
keys_of_any(PlannerInfo *root, RelOptInfo *rel, const ScalarArrayOpExpr *clause)
{
	if (!clause->useOr || get_opcode(clause->opno) != F_TEXTEQ || !is_bytewise(clause->inputcollid))
		return NIL;
	return compared_with_key(root, rel, linitial(clause->args), lsecond(clause->args));
}

/* Expressions for the keys that a row must have one of to pass, or NIL if any key might. */
static List *
keys_of(PlannerInfo *root, RelOptInfo *rel, Expr *clause)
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
	foreach(cell, ((BoolExpr *) clause)->args)
	{
		List *of_arm = keys_of(root, rel, lfirst(cell));

		if (is_andclause(clause) ? of_arm != NIL : of_arm == NIL)
			return of_arm;
		keys = list_concat(keys, of_arm);
	}
	return keys;
}

/* Of these RestrictInfos, the one that leaves the fewest keys. */
static Lookup
best_lookup(PlannerInfo *root, RelOptInfo *rel, List *clauses)
{
	Lookup best = {0};
	ListCell *cell;

	foreach(cell, clauses)
	{
		Lookup lookup = {.clause = lfirst_node(RestrictInfo, cell)};
		ListCell *key;

		lookup.keys = keys_of(root, rel, lookup.clause->clause);
		foreach(key, lookup.keys)
		{
			bool is_array = OidIsValid(get_base_element_type(exprType(lfirst(key))));

			lookup.count += is_array ? compat_estimate_array_length(root, lfirst(key)) : 1;
		}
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
	double read = lookup.clause != NULL ? lookup.count : Max(rel->tuples, MIN_ITEMS_LISTED);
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
			keys_of(root, rel, join->clause) != NIL)
			add_scan_path(root, rel, outer);
	}
}

/*
 * The lookup's clause stays as a filter, where EXPLAIN shows it.  But PostgreSQL hashes only a
 * constant array, and would search any other once for each of its own elements.
 */
static bool
is_costly_filter(const Expr *clause)
{
	return IsA(clause, ScalarArrayOpExpr) &&
		   !IsA(lsecond(((const ScalarArrayOpExpr *) clause)->args), Const);
}

static ForeignScan *
get_plan(PlannerInfo *root, RelOptInfo *rel, Oid relation, ForeignPath *path, List *targets,
		 List *clauses, Plan *outer_plan)
{
	Lookup lookup = best_lookup(root, rel, clauses);
	List *filters = extract_actual_clauses(clauses, false);
	List *rechecks = NIL;
	List *private;

	if (lookup.clause != NULL && is_costly_filter(lookup.clause->clause))
	{
		rechecks = list_make1(lookup.clause->clause);
		filters = list_delete_ptr(filters, lookup.clause->clause);
	}
	private = list_make2_int(((MapRel *) rel->fdw_private)->output | columns_in(rel, filters),
							 bms_is_member((int) rel->relid, root->all_result_relids));
	return make_foreignscan(targets, filters, rel->relid, lookup.keys, private, NIL, rechecks,
							outer_plan);
}

static bool
is_parallel_safe(PlannerInfo *root, RelOptInfo *rel, RangeTblEntry *entry)
{
	return true;
}

void
fdw_plan_callbacks(FdwRoutine *routine)
{
	routine->GetForeignRelSize = get_size;
	routine->GetForeignPaths = get_paths;
	routine->GetForeignPlan = get_plan;
	routine->IsForeignScanParallelSafe = is_parallel_safe;
}
