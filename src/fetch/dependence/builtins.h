/*
 * builtins.h
 *		What functions written in C read of their caller's session.
 */
#ifndef PARTMAP_DEPENDENCE_BUILTINS_H
#define PARTMAP_DEPENDENCE_BUILTINS_H

/* The most settings that one function reads implicitly. */
#define MAX_IMPLICIT_SETTINGS 4

typedef struct Behaviour
{
	const char *name; /* of a function or a library; a final * matches anything */
	bool reads_caller;
	bool runs_sql;
	bool looks_up_names;                             /* and so may find temporary objects */
	const char *implicit[MAX_IMPLICIT_SETTINGS + 1]; /* ends with NULL */
} Behaviour;

extern const Behaviour *builtin_behaviour(const char *function);
extern const Behaviour *library_behaviour(const char *path);

#endif
