/*
 * scope.h
 *		The conditions that code runs under, and what an analysis has found under them.
 */
#ifndef PARTMAP_DEPENDENCE_SCOPE_H
#define PARTMAP_DEPENDENCE_SCOPE_H

#include "nodes/pg_list.h"

/* The conditions that code runs under. */
typedef struct Scope
{
	Oid user;         /* current_user */
	const char *path; /* search_path */
	List *pinned;     /* names of the settings whose values do not come from the caller */

	/* For this folder alone. */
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

	/* For this folder alone. */
	List *visits;
	bool path_changes;
} Analysis;

extern bool scope_begin_visit(Oid catalog, Oid object, const Scope *scope);
extern void scope_depend_on(const Scope *scope, const char *what);
extern void scope_read_setting(const char *name, const Scope *scope);
extern void scope_read_implicitly(const char *name, const Scope *scope);
extern void scope_run_dynamic_sql(const Scope *scope);

#endif
