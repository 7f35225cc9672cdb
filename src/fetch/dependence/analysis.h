/*
 * analysis.h
 *		Works out whether the result of a function or a statement may depend on its caller.
 */
#ifndef PARTMAP_DEPENDENCE_ANALYSIS_H
#define PARTMAP_DEPENDENCE_ANALYSIS_H

#include "nodes/parsenodes.h"
#include "nodes/pg_list.h"

/* The conditions that code runs under. */
typedef struct Scope
{
	Oid user;         /* current_user */
	const char *path; /* search_path */
	List *pinned;     /* names of the settings whose values do not come from the caller */

	/* For analysis.c alone. */
	struct Analysis *analysis;
	Oid policy_role; /* the user, or the owner of the view that is being read */
	bool may_write;
} Scope;

/* Starts as zeros.  What it points to is in the memory context that was current meanwhile. */
typedef struct Analysis
{
	/* Something of the caller's that may be read, in words; NULL if there is nothing. */
	const char *dependence;

	/* Of struct config_generic: settings that matter if the caller has a value of its own. */
	List *implicit;

	/* Whether statements may be made at run time, and what is pinned for all of them. */
	bool has_dynamic_sql;
	List *dynamic_pinned;

	List *relations; /* the OIDs of all that were looked at */

	/* For analysis.c alone. */
	List *visits;
	bool path_changes;
} Analysis;

extern void analyze_function(Analysis *analysis, Oid function, Scope scope);
extern void analyze_statement(Analysis *analysis, Query *statement, Scope scope);
extern void analyze_conversion(Analysis *analysis, Oid type, Scope scope);

#endif
