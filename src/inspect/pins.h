/*
 * pins.h
 *		Works out which rows of each table a function's result can depend on.
 */
#ifndef PARTMAP_INSPECT_PINS_H
#define PARTMAP_INSPECT_PINS_H

#include "inspect/inspection.h"

/* Only rows in which the column equals the value matter. */
typedef struct Pin
{
	char *column;
	Expr *value; /* an argument of the function, or an immutable expression of its arguments */
	Oid hash;    /* the function that hashes the value as the column's own would */
	Oid collation;
} Pin;

/* One place where a table is read. */
typedef struct TableRead
{
	const TableTree *tree;
	List *pins; /* in the order of the columns; NIL if every row matters */
} TableRead;

extern List *pins_find(const Inspection *inspection);

#endif
