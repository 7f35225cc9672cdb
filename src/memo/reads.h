/*
 * reads.h
 *		Guesses which tables a function reads, and by which columns it finds their rows.
 */
#ifndef PARTMAP_MEMO_READS_H
#define PARTMAP_MEMO_READS_H

#include "memo/install.h"

typedef struct Reads
{
	List *tables;      /* of TableUse */
	bool complete;     /* all of the code is SQL */
	Bitmapset *unused; /* numbers of arguments */
} Reads;

extern Reads reads_guess(Oid function, bool with_columns);

#endif
