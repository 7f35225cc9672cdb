/*
 * pins.c
 *		Works out which rows of each table a function's result can depend on.
 *
 * The queries are walked from the top, with a list of facts, each of which says that one term
 * equals another.  A row that contradicts the facts at its place in the tree can be added or
 * removed without changing the result.  So where a chain of facts leads from a table's column to an
 * argument, only rows with that value matter.
 *
 * Facts come in two ways.  A *condition* is an equality in a WHERE or ON above, which discards the
 * rows that fail it.  A *guarantee* is what another part of the FROM clause promises of its own
 * columns whatever its tables hold: the column is NULL, or equals the other term.  A part is never
 * given its own guarantees, so a fact about its columns is always a condition.
 */
#include "postgres.h"

#include "access/hash.h"
#include "access/relation.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "parser/parse_coerce.h"
#include "parser/parsetree.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"

#include "compat.h"
#include "inspect/callees.h"
#include "inspect/facts.h"
#include "inspect/pins.h"
#include "inspect/tables.h"
#include "inspect/types.h"

/* Where the walk is, for the expressions there. */
typedef struct Place
{
	Scope *scope;
	Fact *facts;
} Place;

static void walk_query(Scope *scope, Fact *facts, const Term *output);
static bool walk_expression(Node *node, void *context);

static Expr *
without_labels(Expr *value)
{
	while (IsA(value, RelabelType) || IsA(value, CollateExpr))
		value =
			IsA(value, RelabelType) ? ((RelabelType *) value)->arg : ((CollateExpr *) value)->arg;
	return value;
}

/* The function of the column's operator family that takes this type, or none. */
static Oid
hash_function_for(const TypeCacheEntry *column, Oid type)
{
	Oid own = get_opfamily_proc(column->hash_opf, type, type, HASHSTANDARD_PROC);

	if (OidIsValid(own))
		return own;
	return IsBinaryCoercible(type, column->hash_opintype) ? column->hash_proc : InvalidOid;
}

static Pin *
find_pin(Fact *facts, Term term, Form_pg_attribute column)
{
	TypeCacheEntry *hashing = column->attisdropped ? NULL : column_hashing(column);
	Expr *value;
	Pin *pin;

	if (hashing == NULL)
		return NULL;
	value = facts_resolve(facts, term, hashing->hash_opf, column->attcollation);
	if (value == NULL)
		return NULL;

	while (facts_is_widening((Node *) value))
		value = linitial(((FuncExpr *) value)->args);
	pin = palloc(sizeof(Pin));
	*pin = (Pin){.column = pstrdup(NameStr(column->attname)),
				 .value = without_labels(value),
				 .hash = hash_function_for(hashing, getBaseType(exprType((Node *) value))),
				 .collation = column->attcollation};

	/* The hash function of the type "name" ignores collations. */
	if ((pin->hash == F_HASHNAME || hashing->hash_proc == F_HASHNAME) &&
		!get_collation_isdeterministic(pin->collation))
		return NULL;
	return OidIsValid(pin->hash) ? pin : NULL;
}

static void
add_read(Scope *scope, Term row, Fact *facts)
{
	const RangeTblEntry *entry = rt_fetch(row.source, scope->query->rtable);
	Relation table = relation_open(entry->relid, NoLock);
	TableRead *read = palloc0(sizeof(TableRead));

	read->tree = inspect_find_tree(scope->search->inspection, entry);
	if (read->tree == NULL)
		elog(ERROR, "relation %u was not inspected", entry->relid);
	for (row.column = 1; row.column <= RelationGetNumberOfAttributes(table); row.column++)
	{
		Pin *pin =
			facts_constrain(facts, row)
				? find_pin(facts, row, TupleDescAttr(RelationGetDescr(table), row.column - 1))
				: NULL;

		if (pin != NULL)
			read->pins = lappend(read->pins, pin);
	}
	relation_close(table, NoLock);
	scope->search->reads = lappend(scope->search->reads, read);
}

static void
walk_body(Search *search, const Body *body, List *arguments, Fact *facts)
{
	ListCell *cell;

	foreach(cell, body->queries)
		walk_query(scope_of_function(search, lfirst(cell), arguments), facts, NULL);
}

static void
walk_call(const Place *place, Node *call)
{
	Search *search = place->scope->search;
	ListCell *cell;

	foreach(cell, search->inspection->bodies)
	{
		const Body *body = lfirst(cell);

		if (body->call == call)
		{
			walk_body(search, body, terms_of(place->scope, callees_arguments(call)), place->facts);
			search->walked_bodies = lappend(search->walked_bodies, (void *) body);
		}
	}
}

static bool
walk_expression(Node *node, void *context)
{
	Place *place = context;
	Place unconditional = {place->scope, NULL};

	if (node == NULL)
		return false;
	if (IsA(node, Query))
	{
		walk_query(scope_within(place->scope, (Query *) node), place->facts, NULL);
		return false;
	}

	/* An outer query's aggregate sees rows that the conditions here do not apply to. */
	if (IsA(node, Aggref) && ((Aggref *) node)->agglevelsup > 0)
		place = &unconditional;
	if (IsA(node, FuncExpr) || IsA(node, OpExpr))
		walk_call(place, node);
	return expression_tree_walker(node, walk_expression, place);
}

/* For a condition, of which it matters only whether it is true. */
static void
walk_condition(Scope *scope, Node *condition, Fact *facts)
{
	Place place = {scope, facts};
	ListCell *cell;

	foreach(cell, facts_conjuncts(condition))
	{
		SubLink *link = lfirst(cell);

		if (IsA(link, SubLink) && link->subLinkType == ANY_SUBLINK)
		{
			Scope *inner = scope_within(scope, (Query *) link->subselect);

			(void) walk_expression(link->testexpr, &place);
			walk_query(inner, facts_add_membership(facts, link, inner), &(Term){.owner = inner});
		}
		else
			(void) walk_expression((Node *) link, &place);
	}
}

static void
walk_range(Scope *scope, int position, Fact *facts)
{
	RangeTblEntry *entry = rt_fetch(position, scope->query->rtable);
	Term row = {.owner = scope, .source = position};
	Scope *inner = scope_of_range(scope, entry);
	Place place = {scope, facts};
	ListCell *cell;

	if (inner != NULL)
	{
		walk_query(inner, facts, &row);
		(void) walk_expression((Node *) entry->securityQuals, &place);
		return;
	}
	if (entry->rtekind != RTE_RELATION)
	{
		(void) range_table_entry_walker(entry, walk_expression, &place, 0);
		return;
	}
	foreach(cell, entry->securityQuals)
		facts = facts_add_conditions(facts, scope, lfirst(cell));
	foreach(cell, entry->securityQuals)
		walk_condition(scope, lfirst(cell), facts);
	add_read(scope, row, facts);
}

static void walk_from(Scope *scope, Node *node, Fact *facts);

static void
walk_join(Scope *scope, JoinExpr *join, Fact *facts)
{
	Fact *matched = facts_add_conditions(facts, scope, join->quals);

	/* A condition on one side's columns discards the rows in which that side is missing. */
	bool keeps_left = (join->jointype == JOIN_LEFT || join->jointype == JOIN_FULL) &&
					  !facts_constrain_any(facts, scope, join->rarg);
	bool keeps_right = (join->jointype == JOIN_RIGHT || join->jointype == JOIN_FULL) &&
					   !facts_constrain_any(facts, scope, join->larg);

	walk_from(scope, join->larg,
			  facts_add_guarantees(keeps_left ? facts : matched, scope, join->rarg));
	walk_from(scope, join->rarg,
			  facts_add_guarantees(keeps_right ? facts : matched, scope, join->larg));
	walk_condition(
		scope, join->quals,
		facts_add_guarantees(facts_add_guarantees(matched, scope, join->larg), scope, join->rarg));
}

static Fact *
add_guarantees_of_others(Fact *facts, Scope *scope, List *items, const Node *but)
{
	ListCell *cell;

	foreach(cell, items)
	{
		if (lfirst(cell) != but)
			facts = facts_add_guarantees(facts, scope, lfirst(cell));
	}
	return facts;
}

static void
walk_from(Scope *scope, Node *node, Fact *facts)
{
	check_stack_depth();
	if (IsA(node, RangeTblRef))
		walk_range(scope, ((RangeTblRef *) node)->rtindex, facts);
	else if (IsA(node, JoinExpr))
		walk_join(scope, (JoinExpr *) node, facts);
	else
	{
		FromExpr *from = castNode(FromExpr, node);
		ListCell *cell;

		facts = facts_add_conditions(facts, scope, from->quals);
		foreach(cell, from->fromlist)
			walk_from(scope, lfirst(cell),
					  add_guarantees_of_others(facts, scope, from->fromlist, lfirst(cell)));
		walk_condition(scope, from->quals,
					   add_guarantees_of_others(facts, scope, from->fromlist, NULL));
	}
}

static List *
column_types(const Scope *scope, Node *node)
{
	List *types = NIL;
	ListCell *cell;

	if (IsA(node, SetOperationStmt))
		return ((SetOperationStmt *) node)->colTypes;
	foreach(cell,
			rt_fetch(((RangeTblRef *) node)->rtindex, scope->query->rtable)->subquery->targetList)
	{
		if (!lfirst_node(TargetEntry, cell)->resjunk)
			types = lappend_oid(types, exprType((Node *) lfirst_node(TargetEntry, cell)->expr));
	}
	return types;
}

/* "output", if given, is the row that conditions on the operation's result are about. */
static void
walk_set_operation(Scope *scope, SetOperationStmt *operation, Fact *facts, const Term *output)
{
	Node *sides[] = {operation->larg, operation->rarg};

	check_stack_depth();
	for (size_t side = 0; side < lengthof(sides); side++)
	{
		List *types = column_types(scope, sides[side]);
		Term input = {.owner = scope_within(scope, NULL)};
		Fact *known = facts;

		for (int i = 0; output != NULL && i < list_length(types); i++)
		{
			Term result = term_in_row(*output, i + 1);
			List *groups = operation->groupClauses;

			if (list_nth_oid(types, i) == list_nth_oid(operation->colTypes, i) &&
				facts_constrain(facts, result))
				known = facts_add(known, term_in_row(input, i + 1), result,
								  groups != NIL ? list_nth_node(SortGroupClause, groups, i)->eqop
												: InvalidOid,
								  list_nth_oid(operation->colCollations, i));
		}
		if (IsA(sides[side], SetOperationStmt))
			walk_set_operation(scope, (SetOperationStmt *) sides[side], known, &input);
		else
			walk_query(scope_of_range(scope, rt_fetch(((RangeTblRef *) sides[side])->rtindex,
													  scope->query->rtable)),
					   known, &input);
	}
}

/* If the query treats rows in groups, the column must be one that all of a group agree in. */
static bool
is_grouped_by(const TargetEntry *column, List *groups, Oid *equality)
{
	ListCell *cell;

	foreach(cell, groups)
	{
		const SortGroupClause *group = lfirst(cell);

		if (group->tleSortGroupRef == column->ressortgroupref &&
			(!OidIsValid(*equality) || *equality == group->eqop))
		{
			*equality = group->eqop;
			return true;
		}
	}
	return false;
}

/* Whether a condition on this output could as well be applied to the query's input rows. */
static bool
may_push_down(const Query *query, const TargetEntry *column, Oid *equality)
{
	ListCell *cell;

	*equality = InvalidOid;
	if (query->groupingSets != NIL ||
		((query->hasAggs || query->groupClause != NIL || query->havingQual != NULL) &&
		 !is_grouped_by(column, query->groupClause, equality)) ||
		(query->distinctClause != NIL && !is_grouped_by(column, query->distinctClause, equality)))
		return false;
	foreach(cell, query->windowClause)
	{
		if (!is_grouped_by(column, lfirst_node(WindowClause, cell)->partitionClause, equality))
			return false;
	}
	return true;
}

static Fact *
push_down(Scope *scope, Fact *facts, Term output)
{
	ListCell *cell;

	foreach(cell, scope->query->targetList)
	{
		const TargetEntry *column = lfirst(cell);
		Term inner = term_of(scope, column->expr);
		Term outer = term_in_row(output, column->resno);
		Oid equality;

		if (!column->resjunk && inner.owner == scope && facts_constrain(facts, outer) &&
			may_push_down(scope->query, column, &equality))
			facts = facts_add(facts, inner, outer, equality, exprCollation((Node *) column->expr));
	}
	return facts;
}

/* "output", if given, is the row that conditions on the query's result are about. */
static void
walk_query(Scope *scope, Fact *facts, const Term *output)
{
	Query *query = scope->query;
	Query rest = *query;
	Place place = {scope, NULL};
	ListCell *cell;

	if (query->limitCount != NULL || query->limitOffset != NULL || scope->is_recursive)
		output = NULL;
	if (query->setOperations != NULL)
		walk_set_operation(scope, (SetOperationStmt *) query->setOperations, facts, output);
	else if (output != NULL)
		facts = push_down(scope, facts, *output);
	walk_from(scope, (Node *) query->jointree, facts);

	/* A WITH query is walked for each place that reads it. */
	place.facts = facts_add_guarantees(facts, scope, (Node *) query->jointree);
	rest.jointree = NULL;
	(void) query_tree_walker(&rest, walk_expression, &place,
							 QTW_IGNORE_RANGE_TABLE | QTW_IGNORE_CTE_SUBQUERIES);
	foreach(cell, query->rtable)
		(void) walk_expression((Node *) compat_grouped_expressions(lfirst(cell)), &place);
}

/* The function's arguments, as the values that they are. */
static List *
own_arguments(Oid function)
{
	List *terms = NIL;
	Oid *types;
	int count;

	(void) get_func_signature(function, &types, &count);
	for (int i = 0; i < count; i++)
	{
		Param *argument = makeNode(Param);
		Term *term = palloc0(sizeof(Term));

		argument->paramkind = PARAM_EXTERN;
		argument->paramid = i + 1;
		argument->paramtype = types[i];
		argument->paramtypmod = -1;
		argument->paramcollid = get_typcollation(types[i]);
		term->value = (Expr *) argument;
		terms = lappend(terms, term);
	}
	return terms;
}

/* Returns a TableRead for each place where the inspected function reads a table. */
List *
pins_find(const Inspection *inspection)
{
	Search search = {.inspection = inspection};
	ListCell *cell;

	search.walked_bodies = list_make1(linitial(inspection->bodies));
	walk_body(&search, linitial(inspection->bodies), own_arguments(inspection->function), NULL);

	/* Callers come before what they call.  Some are reached through no call in a query. */
	foreach(cell, inspection->bodies)
	{
		const Body *body = lfirst(cell);

		if (body->called_elsewhere || !list_member_ptr(search.walked_bodies, body))
			walk_body(&search, body, NIL, NULL);
	}
	return search.reads;
}
