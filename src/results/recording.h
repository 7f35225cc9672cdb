/*
 * recording.h
 *		What one run has read and done.
 *
 * judge.c, scans.c and procedural.c write to a recording, recorder.c tells them when, and result.c
 * turns it into the conditions of a stored result.
 */
#ifndef PARTMAP_RESULTS_RECORDING_H
#define PARTMAP_RESULTS_RECORDING_H

#include "nodes/pg_list.h"

#include "results/reason.h"
#include "results/stamps.h"

/* A run that needs more stamps of one table's rows depends on the whole table. */
#define MAX_STAMPS_OF_TABLE 2048

/* A bounded set of numbers.  It starts as zeros. */
typedef struct NumberSet
{
	uint32 *numbers; /* may repeat until number_set_settle() */
	int count;
	int room;
	bool overflowed;
} NumberSet;

/* A relation that the run has locked.  It depends on no row if "rows" is empty. */
typedef struct TableRead
{
	Oid relation;
	NumberSet rows; /* stamps; overflowed if any change matters */
	ColumnMask columns;
} TableRead;

typedef struct Recording
{
	MemoryContext context;
	bool may_read_clock;

	Cause refusal; /* the first reason not to store the result */
	bool stopped;  /* nothing more is to be learned from the run */
	List *tables;  /* of TableRead */
	List *inputs;  /* see environment.h */
	List *unwatched;
	const char *clock; /* how it was read, or NULL */
	uint64 least_xmin; /* that the results of nested hits need */
	bool calls_code;   /* in SQL or PL/pgSQL */
	int open_executors;
	bool leads; /* other callers wait for it */
} Recording;

extern void number_set_add(NumberSet *set, uint32 number, MemoryContext context);
extern void number_set_merge(NumberSet *set, const NumberSet *other, MemoryContext context);
extern void number_set_settle(NumberSet *set);

extern void recording_refuse(Recording *recording, Reason reason, const char *detail);
extern void recording_note_clock(Recording *recording, const char *how);
extern void recording_note_input(Recording *recording, char kind, const char *name);
extern void recording_note_unwatched(Recording *recording, Oid table);
extern TableRead *recording_table(Recording *recording, Oid relation);
extern void recording_merge(Recording *outer, const Recording *inner);

#endif
