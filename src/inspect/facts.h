/*
 * facts.h
 *		Equalities between the columns of a query and the arguments of a function.
 *
 * pins.c says what they are for.  Lists of facts share their tails, and are never changed.
 */
#ifndef PARTMAP_INSPECT_FACTS_H
#define PARTMAP_INSPECT_FACTS_H

#include "inspect/inspection.h"

/* One walk through a function. */
typedef struct Search
{
	const Inspection *inspection;
	List *reads;
	List *walked_bodies;
	int scopes;
} Search;

/* One visit to a query.  Each visit has columns of its own, also if the query is the same. */
typedef struct Scope
{
	Search *search;
	Query *query;
	struct Scope *outer;
	List *arguments;   /* of the enclosing function, as Terms; NIL if they are not known */
	bool is_recursive; /* it is a WITH query that reads its own result */
} Scope;

/* A column, a value, or, with neither set, an expression of which nothing is known. */
typedef struct Term
{
	const Scope *owner;
	int source; /* a position in the owner's range table, or 0 for its result */
	int column;
	Expr *value; /* made of constants and the memoized function's arguments */
} Term;

typedef struct Fact Fact;

static inline Term
term_in_row(Term row, int column)
{
	row.column = column;
	return row;
}

extern Scope *scope_of_function(Search *search, Query *query, List *arguments);
extern Scope *scope_within(Scope *outer, Query *query);
extern Scope *scope_of_range(Scope *scope, const RangeTblEntry *entry);

extern Term term_of(const Scope *scope, Expr *expression);
extern List *terms_of(const Scope *scope, List *expressions);
extern bool facts_is_widening(const Node *node);
extern List *facts_conjuncts(Node *condition);

extern Fact *facts_add(Fact *facts, Term column, Term other, Oid equality, Oid collation);
extern Fact *facts_add_conditions(Fact *facts, Scope *scope, Node *condition);
extern Fact *facts_add_membership(Fact *facts, const SubLink *link, Scope *inner);
extern Fact *facts_add_guarantees(Fact *facts, Scope *scope, Node *from);

extern bool facts_constrain(const Fact *facts, Term column);
extern bool facts_constrain_any(const Fact *facts, const Scope *scope, Node *from);
extern Expr *facts_resolve(const Fact *facts, Term column, Oid family, Oid collation);

#endif
