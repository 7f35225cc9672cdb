/*
 * scope.c
 *		The conditions that code runs under, and what an analysis has found under them.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "compat.h"
#include "fetch/dependence/scope.h"

typedef struct Visit
{
	Oid catalog;
	Oid object;
	Scope scope;
} Visit;

/* Notes that something of the caller's may be read.  The words are not copied. */
void
scope_depend_on(const Scope *scope, const char *what)
{
	if (scope->analysis->dependence == NULL)
		scope->analysis->dependence = what;
}

static bool
has_setting(const List *names, const char *name)
{
	ListCell *cell;

	foreach(cell, names)
	{
		if (pg_strcasecmp(lfirst(cell), name) == 0)
			return true;
	}
	return false;
}

static List *
common_settings(const List *one, const List *other)
{
	List *common = NIL;
	ListCell *cell;

	foreach(cell, one)
	{
		if (has_setting(other, lfirst(cell)))
			common = lappend(common, lfirst(cell));
	}
	return common;
}

/* Notes that a setting may be read.  Only is_superuser differs though no connection can set it. */
void
scope_read_setting(const char *name, const Scope *scope)
{
	const struct config_generic *setting = compat_find_setting(name);

	if (!has_setting(scope->pinned, name) && (setting == NULL || setting->context > PGC_SIGHUP ||
											  pg_strcasecmp(name, "is_superuser") == 0))
		scope_depend_on(scope, psprintf("the setting \"%s\"", name));
}

/* Notes that a function may go by a setting without naming it. */
void
scope_read_implicitly(const char *name, const Scope *scope)
{
	struct config_generic *setting = compat_find_setting(name);

	/* A placeholder is freed when its library is loaded, so no pointer to one may be kept. */
	if (setting != NULL && !(setting->flags & GUC_CUSTOM_PLACEHOLDER) &&
		!has_setting(scope->pinned, name))
		scope->analysis->implicit = list_append_unique_ptr(scope->analysis->implicit, setting);
}

/* Notes that a statement may be made at run time. */
void
scope_run_dynamic_sql(const Scope *scope)
{
	Analysis *analysis = scope->analysis;

	analysis->dynamic_pinned = analysis->has_dynamic_sql
								   ? common_settings(analysis->dynamic_pinned, scope->pinned)
								   : scope->pinned;
	analysis->has_dynamic_sql = true;
}

/* Whether a visit under "later" can find nothing that one under "earlier" did not. */
static bool
scope_covers(const Scope *earlier, const Scope *later)
{
	return earlier->user == later->user && earlier->policy_role == later->policy_role &&
		   earlier->may_write >= later->may_write && strcmp(earlier->path, later->path) == 0 &&
		   list_length(common_settings(earlier->pinned, later->pinned)) ==
			   list_length(earlier->pinned);
}

/* Notes a visit to an object of a catalog.  Returns false if it could find nothing new. */
bool
scope_begin_visit(Oid catalog, Oid object, const Scope *scope)
{
	Analysis *analysis = scope->analysis;
	ListCell *cell;
	Visit *visit;

	check_stack_depth();
	CHECK_FOR_INTERRUPTS();
	if (analysis->dependence != NULL || !OidIsValid(object))
		return false;
	foreach(cell, analysis->visits)
	{
		visit = lfirst(cell);
		if (visit->object == object && visit->catalog == catalog &&
			scope_covers(&visit->scope, scope))
			return false;
	}
	visit = palloc(sizeof(Visit));
	*visit = (Visit){catalog, object, *scope};
	analysis->visits = lappend(analysis->visits, visit);
	return true;
}
