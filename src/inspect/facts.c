/*
 * facts.c
 *		Equalities between the columns of a query and the arguments of a function.
 */
#include "postgres.h"

#include "nodes/nodeFuncs.h"
#include "parser/parsetree.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"

#include "compat.h"
#include "inspect/builtins.h"
#include "inspect/facts.h"

/* WITH queries that each read the one before twice take twice as long with every level. */
#define MAX_SCOPES 100000

/* Unless it is NULL, the column equals the other term. */
struct Fact
{
	Term column;
	Term other;
	Oid equality; /* the operator, or invalid if the two are the same value */
	Oid collation;
	Fact *next;
};

/* The columns that facts may be recorded about.  No such filter means all. */
typedef struct Subjects
{
	const Scope *scope;
	Bitmapset *sources;
} Subjects;

typedef struct Substitution
{
	const Scope *scope;
	bool failed;
} Substitution;

static Fact *add_conditions(Fact *facts, Scope *scope, Node *condition, const Subjects *subjects);

/* The scope of a function's statement. */
Scope *
scope_of_function(Search *search, Query *query, List *arguments)
{
	Scope *scope = palloc(sizeof(Scope));

	check_stack_depth();
	CHECK_FOR_INTERRUPTS();
	if (++search->scopes > MAX_SCOPES)
		inspect_refuse(search->inspection, "has too many subqueries", "Memoize its parts instead.");
	*scope = (Scope){.search = search, .query = query, .arguments = arguments};
	return scope;
}

/* The scope of a subquery.  With no query, it only gives columns an owner. */
Scope *
scope_within(Scope *outer, Query *query)
{
	Scope *scope = scope_of_function(outer->search, query, outer->arguments);

	scope->outer = outer;
	return scope;
}

/* The scope of a subquery, view or WITH query in FROM.  NULL for other entries. */
Scope *
scope_of_range(Scope *scope, const RangeTblEntry *entry)
{
	ListCell *cell;

	if (entry->rtekind == RTE_SUBQUERY)
		return scope_within(scope, entry->subquery);
	if (entry->rtekind != RTE_CTE || entry->self_reference)
		return NULL;

	for (Index level = 0; level < entry->ctelevelsup; level++)
		scope = scope->outer;
	foreach(cell, scope->query->cteList)
	{
		const CommonTableExpr *with = lfirst(cell);

		if (strcmp(with->ctename, entry->ctename) == 0)
		{
			scope = scope_within(scope, castNode(Query, with->ctequery));
			scope->is_recursive = with->cterecursive;
			return scope;
		}
	}
	elog(ERROR, "could not find WITH query \"%s\"", entry->ctename);
}

/* Whether the node casts an integer to a wider one, which changes neither equality nor hash. */
bool
facts_is_widening(const Node *node)
{
	Oid function = IsA(node, FuncExpr) ? ((const FuncExpr *) node)->funcid : InvalidOid;

	return function == F_INT4_INT2 || function == F_INT8_INT2 || function == F_INT8_INT4;
}

static Term
argument_term(const Scope *scope, const Param *parameter)
{
	if (parameter->paramkind != PARAM_EXTERN || scope->arguments == NIL)
		return (Term){0};
	return *(Term *) list_nth(scope->arguments, parameter->paramid - 1);
}

static bool
is_unfit_function(Oid function, void *context)
{
	return func_volatile(function) != PROVOLATILE_IMMUTABLE || get_func_retset(function) ||
		   !function_is_in_c(function);
}

/* A value is computed outside the function, so it can have only C code that needs no context. */
static bool
may_be_in_value(const Scope *scope, Node *node)
{
	switch (nodeTag(node))
	{
		case T_List:
		case T_Const:
		case T_RelabelType:
		case T_CollateExpr:
		case T_FieldSelect:
			return true;
		case T_FuncExpr:
		case T_OpExpr:
		case T_CoerceViaIO:
		case T_CoalesceExpr:
			return facts_is_widening(node) ||
				   (!scope->search->inspection->changes_settings &&
					!check_functions_in_node(node, is_unfit_function, NULL));
		default:
			return false;
	}
}

static Node *
substitute_arguments(Node *node, void *context)
{
	Substitution *substitution = context;

	if (node == NULL)
		return NULL;
	if (IsA(node, Param) && argument_term(substitution->scope, (Param *) node).value != NULL)
		return (Node *) argument_term(substitution->scope, (Param *) node).value;
	if (may_be_in_value(substitution->scope, node))
		return expression_tree_mutator(node, substitute_arguments, substitution);
	substitution->failed = true;
	return node;
}

static Term
column_term(const Scope *scope, const Var *column)
{
	const RangeTblEntry *entry;
	List *aliases;

	for (Index level = 0; level < column->varlevelsup; level++)
		scope = scope->outer;
	if (column->varattno <= 0)
		return (Term){0};

	entry = rt_fetch(column->varno, scope->query->rtable);
	aliases = entry->rtekind == RTE_JOIN ? entry->joinaliasvars : compat_grouped_expressions(entry);
	if (aliases != NIL)
		return term_of(scope, list_nth(aliases, column->varattno - 1));
	return (Term){.owner = scope, .source = column->varno, .column = column->varattno};
}

/* What an expression in this scope stands for. */
Term
term_of(const Scope *scope, Expr *expression)
{
	Substitution substitution = {scope, false};
	Node *node = substitute_arguments((Node *) expression, &substitution);

	if (!substitution.failed)
		return (Term){.value = (Expr *) node};

	node = (Node *) expression;
	while (facts_is_widening(node))
		node = linitial(((FuncExpr *) node)->args);
	while (IsA(node, RelabelType) || IsA(node, CollateExpr))
		node = (Node *) (IsA(node, RelabelType) ? ((RelabelType *) node)->arg
												: ((CollateExpr *) node)->arg);
	if (IsA(node, Param))
		return argument_term(scope, (Param *) node);
	return IsA(node, Var) ? column_term(scope, (Var *) node) : (Term){0};
}

/* The same for each of a list, as pointers to Terms. */
List *
terms_of(const Scope *scope, List *expressions)
{
	List *terms = NIL;
	ListCell *cell;

	foreach(cell, expressions)
	{
		Term *term = palloc(sizeof(Term));

		*term = term_of(scope, lfirst(cell));
		terms = lappend(terms, term);
	}
	return terms;
}

/* The parts of a condition that must all be true.  The condition may be NULL. */
List *
facts_conjuncts(Node *condition)
{
	List *parts = NIL;
	ListCell *cell;

	check_stack_depth();
	if (!is_andclause(condition))
		return condition != NULL ? list_make1(condition) : NIL;
	foreach(cell, ((BoolExpr *) condition)->args)
		parts = list_concat(parts, facts_conjuncts(lfirst(cell)));
	return parts;
}

/* Adds that a column equals another term, if the first is a column and the second is known. */
Fact *
facts_add(Fact *facts, Term column, Term other, Oid equality, Oid collation)
{
	Fact *fact;

	if (column.owner == NULL || (other.owner == NULL && other.value == NULL))
		return facts;
	fact = palloc(sizeof(Fact));
	*fact = (Fact){column, other, equality, collation, facts};
	return fact;
}

static Fact *
add_about(Fact *facts, const Subjects *subjects, Term column, Term other, const OpExpr *test)
{
	if (subjects != NULL &&
		(column.owner != subjects->scope || !bms_is_member(column.source, subjects->sources)))
		return facts;
	return facts_add(facts, column, other, test->opno, test->inputcollid);
}

/* Which equality it is, facts_resolve() looks at.  Here it counts that NULL never passes. */
static bool
is_equality(const Node *node)
{
	const OpExpr *test = (const OpExpr *) node;

	return IsA(node, OpExpr) && list_length(test->args) == 2 && op_strict(test->opno) &&
		   get_op_hash_functions(test->opno, NULL, &(Oid){InvalidOid});
}

/* Adds what a query promises of its result, which is the given row. */
static Fact *
add_output_guarantees(Fact *facts, Scope *inner, Term row)
{
	ListCell *cell;

	if (inner->query->setOperations != NULL)
		return facts;
	foreach(cell, inner->query->targetList)
	{
		const TargetEntry *column = lfirst(cell);

		facts = facts_add(facts, term_in_row(row, column->resno), term_of(inner, column->expr),
						  InvalidOid, InvalidOid);
	}
	return facts_add_guarantees(facts, inner, (Node *) inner->query->jointree);
}

/* In the test of "x IN (SELECT ...)", the subquery's column that the operator's right side is. */
static Term
tested_column(const Scope *inner, const OpExpr *test)
{
	Node *node = lsecond(test->args);

	while (IsA(node, RelabelType))
		node = (Node *) ((RelabelType *) node)->arg;
	if (!IsA(node, Param) || ((Param *) node)->paramkind != PARAM_SUBLINK)
		return (Term){0};
	return (Term){.owner = inner, .column = ((Param *) node)->paramid};
}

/* Adds the conditions that "x IN (SELECT ...)" puts on the result of its subquery, "inner". */
Fact *
facts_add_membership(Fact *facts, const SubLink *link, Scope *inner)
{
	ListCell *cell;

	foreach(cell, facts_conjuncts(link->testexpr))
	{
		const OpExpr *test = lfirst(cell);

		if (is_equality(lfirst(cell)))
			facts = add_about(facts, NULL, tested_column(inner, test),
							  term_of(inner->outer, linitial(test->args)), test);
	}
	return facts;
}

/*
 * Adds what follows for the outer query's columns if EXISTS or IN is true.  The subquery's own
 * columns stand for the row that made it true, and so get a scope that is never walked.
 */
static Fact *
add_sublink_conditions(Fact *facts, Scope *scope, const SubLink *link, const Subjects *subjects)
{
	Query *query = (Query *) link->subselect;
	Scope *witness;
	ListCell *cell;

	if (link->subLinkType != EXISTS_SUBLINK && link->subLinkType != ANY_SUBLINK)
		return facts;
	witness = scope_within(scope, query);
	facts = add_output_guarantees(facts, witness, (Term){.owner = witness});

	/* With an aggregate, there is a row even if none passes the WHERE. */
	if (!query->hasAggs && query->groupingSets == NIL && query->havingQual == NULL)
		facts = add_conditions(facts, witness, query->jointree->quals, subjects);
	foreach(cell, facts_conjuncts(link->testexpr))
	{
		const OpExpr *test = lfirst(cell);

		if (is_equality(lfirst(cell)))
			facts = add_about(facts, subjects, term_of(scope, linitial(test->args)),
							  tested_column(witness, test), test);
	}
	return facts;
}

static Fact *
add_conditions(Fact *facts, Scope *scope, Node *condition, const Subjects *subjects)
{
	ListCell *cell;

	foreach(cell, facts_conjuncts(condition))
	{
		Node *part = lfirst(cell);

		if (is_equality(part))
		{
			const OpExpr *test = (OpExpr *) part;
			Term left = term_of(scope, linitial(test->args));
			Term right = term_of(scope, lsecond(test->args));

			facts = add_about(facts, subjects, left, right, test);
			facts = add_about(facts, subjects, right, left, test);
		}
		else if (IsA(part, SubLink))
			facts = add_sublink_conditions(facts, scope, (SubLink *) part, subjects);
	}
	return facts;
}

/* Adds what holds of all rows that pass a WHERE or ON clause, which may be NULL. */
Fact *
facts_add_conditions(Fact *facts, Scope *scope, Node *condition)
{
	return add_conditions(facts, scope, condition, NULL);
}

/* The positions in the range table that a part of the FROM clause reads. */
static Bitmapset *
sources_of(Node *from)
{
	Bitmapset *sources = NULL;
	ListCell *cell;

	check_stack_depth();
	if (IsA(from, RangeTblRef))
		return bms_make_singleton(((RangeTblRef *) from)->rtindex);
	if (IsA(from, JoinExpr))
		return bms_join(sources_of(((JoinExpr *) from)->larg),
						sources_of(((JoinExpr *) from)->rarg));
	foreach(cell, castNode(FromExpr, from)->fromlist)
		sources = bms_join(sources, sources_of(lfirst(cell)));
	return sources;
}

static Fact *
add_join_guarantees(Fact *facts, Scope *scope, JoinExpr *join)
{
	Node *restricted = (Node *) join;

	facts = facts_add_guarantees(facts_add_guarantees(facts, scope, join->larg), scope, join->rarg);
	if (join->jointype == JOIN_LEFT)
		restricted = join->rarg;
	else if (join->jointype == JOIN_RIGHT)
		restricted = join->larg;
	else if (join->jointype != JOIN_INNER)
		return facts;
	return add_conditions(facts, scope, join->quals, &(Subjects){scope, sources_of(restricted)});
}

/* Adds what a part of the FROM clause, or all of it, promises of its own columns. */
Fact *
facts_add_guarantees(Fact *facts, Scope *scope, Node *from)
{
	ListCell *cell;

	check_stack_depth();
	if (IsA(from, JoinExpr))
		return add_join_guarantees(facts, scope, (JoinExpr *) from);
	if (IsA(from, RangeTblRef))
	{
		Term row = {.owner = scope, .source = ((RangeTblRef *) from)->rtindex};
		Scope *inner = scope_of_range(scope, rt_fetch(row.source, scope->query->rtable));

		return inner != NULL ? add_output_guarantees(facts, inner, row) : facts;
	}
	foreach(cell, castNode(FromExpr, from)->fromlist)
		facts = facts_add_guarantees(facts, scope, lfirst(cell));
	return add_conditions(facts, scope, ((FromExpr *) from)->quals,
						  &(Subjects){scope, sources_of(from)});
}

static bool
same_column(Term a, Term b)
{
	return a.owner == b.owner && a.source == b.source && a.column == b.column;
}

/* Whether any fact is about the column. */
bool
facts_constrain(const Fact *facts, Term column)
{
	while (facts != NULL && !same_column(facts->column, column))
		facts = facts->next;
	return facts != NULL;
}

/* Whether any fact is about a column of this part of the FROM clause. */
bool
facts_constrain_any(const Fact *facts, const Scope *scope, Node *from)
{
	Bitmapset *sources = sources_of(from);

	while (facts != NULL &&
		   !(facts->column.owner == scope && bms_is_member(facts->column.source, sources)))
		facts = facts->next;
	return facts != NULL;
}

static bool
has_argument(Node *node, void *context)
{
	return node != NULL && (IsA(node, Param) || expression_tree_walker(node, has_argument, NULL));
}

/* What is equal under a deterministic collation has the same bytes, and so is equal under any. */
static bool
implies_equal_hashes(const Fact *fact, Oid family, Oid collation)
{
	return !OidIsValid(fact->equality) ||
		   (op_in_opfamily(fact->equality, family) &&
			(fact->collation == collation || !OidIsValid(fact->collation) ||
			 get_collation_isdeterministic(fact->collation)));
}

/*
 * A value with an argument in it that the column must equal, in the sense of this hash operator
 * family and collation.  NULL if the facts lead to none.
 */
Expr *
facts_resolve(const Fact *facts, Term column, Oid family, Oid collation)
{
	List *reached = list_make1(&column);

	for (int i = 0; i < list_length(reached); i++)
	{
		const Term *term = list_nth(reached, i);

		CHECK_FOR_INTERRUPTS();
		for (const Fact *fact = facts; fact != NULL; fact = fact->next)
		{
			if (!same_column(fact->column, *term) || !implies_equal_hashes(fact, family, collation))
				continue;
			if (has_argument((Node *) fact->other.value, NULL))
				return fact->other.value;
			if (fact->other.owner != NULL)
				reached = list_append_unique_ptr(reached, (void *) &fact->other);
		}
	}
	return NULL;
}
