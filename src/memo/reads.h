/*
 * reads.h
 *		Guesses which tables a function reads, and by which columns it finds their rows.
 */
#ifndef PARTMAP_MEMO_READS_H
#define PARTMAP_MEMO_READS_H

#include "nodes/pg_list.h"

typedef struct TableUse
{
	Oid table;
	bool with_children;
	bool certain;       /* a query names it, and not just a word in a text */
	List *column_lists; /* Lists of attribute names, as C strings */
	List *conditions;   /* String nodes that describe the rows that matter */
	bool any_change;
} TableUse;

typedef struct Reads
{
	List *tables;      /* of TableUse */
	bool complete;     /* all of the code is SQL */
	Bitmapset *unused; /* numbers of arguments */
} Reads;

extern Reads reads_guess(Oid function, bool with_columns);

#endif
