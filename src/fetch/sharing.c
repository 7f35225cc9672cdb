/*
 * sharing.c
 *		Decides whether the result of a load may be shared with other callers.
 *
 * A loader runs as the map's owner and under fixed settings, but it can still read the caller's
 * other settings, login role and temporary objects.  A load that may have done so is "private",
 * and is not stored.  There are three ways to find that out:
 *
 * - The loader is analysed before it runs.  Watching it run would not do, because PL/pgSQL reuses
 *   plans and expressions without a sign, and no hook is told of session_user.
 * - A statement that it makes at run time is analysed as it is parsed.
 * - PostgreSQL notes every use of a temporary relation, such as a child of an ordinary table.
 */
#include "postgres.h"

#include "access/xact.h"
#include "catalog/namespace.h"
#include "catalog/pg_proc.h"
#include "catalog/pg_type.h"
#include "utils/builtins.h"
#include "utils/inval.h"
#include "utils/memutils.h"
#include "utils/syscache.h"

#include "compat.h"
#include "fetch/dependence/analysis.h"
#include "fetch/sharing.h"

/* The analysis of one map's loader.  It lasts only until the next call of find_verdict(). */
typedef struct Verdict
{
	MemoryContext context;
	Oid relation;
	Oid owner;
	uint64 format;
	Analysis analysis;

	/*
	 * Any change to the catalog can give a name a new meaning, so a load needs a verdict of the
	 * current version.  A hit makes do with an older one, until something changes that it covers.
	 */
	uint64 catalog_version;
	bool outdated;
} Verdict;

static List *verdicts; /* in TopMemoryContext */
static uint64 catalog_version;

static void
on_relation_change(Datum arg, Oid relation)
{
	ListCell *cell;

	catalog_version++;
	foreach(cell, verdicts)
	{
		Verdict *verdict = lfirst(cell);

		if (!OidIsValid(relation) || relation == verdict->relation ||
			list_member_oid(verdict->analysis.relations, relation))
			verdict->outdated = true;
	}
}

static void
on_function_or_role_change(Datum arg, int cache, uint32 hash)
{
	on_relation_change(arg, InvalidOid);
}

/* After such a change a name may mean something else, which only loads have to mind. */
static void
on_name_change(Datum arg, int cache, uint32 hash)
{
	catalog_version++;
}

static void
watch_catalog(void)
{
	static bool watching;

	if (watching)
		return;
	watching = true;
	CacheRegisterRelcacheCallback(on_relation_change, 0);
	CacheRegisterSyscacheCallback(PROCOID, on_function_or_role_change, 0);
	CacheRegisterSyscacheCallback(AUTHOID, on_function_or_role_change, 0);
	CacheRegisterSyscacheCallback(AUTHMEMROLEMEM, on_function_or_role_change, 0);
	CacheRegisterSyscacheCallback(CASTSOURCETARGET, on_name_change, 0);
	CacheRegisterSyscacheCallback(NAMESPACEOID, on_name_change, 0);
	CacheRegisterSyscacheCallback(OPEROID, on_name_change, 0);
	CacheRegisterSyscacheCallback(TYPEOID, on_name_change, 0);
}

/* Invalid if there is none.  No privilege is checked: loader.c does that, as the map's owner. */
static Oid
find_loader(const MapOptions *options)
{
	return GetSysCacheOid3(
		PROCNAMEARGSNSP, Anum_pg_proc_oid, NameGetDatum(&options->loader_name),
		PointerGetDatum(buildoidvector(&(Oid){TEXTOID}, 1)),
		ObjectIdGetDatum(get_namespace_oid(NameStr(options->loader_schema), true)));
}

static MemoryContext
create_context(void)
{
	return AllocSetContextCreate(CurrentMemoryContext, "partmap loader analysis",
								 ALLOCSET_SMALL_SIZES);
}

static List *
copy_names(const List *names)
{
	List *copy = NIL;
	ListCell *cell;

	foreach(cell, names)
		copy = lappend(copy, pstrdup(lfirst(cell)));
	return copy;
}

/* Keeps the findings, without the parse trees and tokens that they came from. */
static Analysis
copy_findings(const Analysis *analysis)
{
	return (Analysis){.dependence = analysis->dependence ? pstrdup(analysis->dependence) : NULL,
					  .implicit = list_copy(analysis->implicit),
					  .has_dynamic_sql = analysis->has_dynamic_sql,
					  .dynamic_pinned = copy_names(analysis->dynamic_pinned),
					  .relations = list_copy(analysis->relations)};
}

/* Analyses the map's loader, and keeps the findings for this backend's later calls. */
static pg_noinline Verdict *
make_verdict(Oid relation, const MapDefinition *definition)
{
	uint64 version = catalog_version;
	MemoryContext kept = create_context();
	MemoryContext scratch = create_context();
	MemoryContext context = MemoryContextSwitchTo(scratch);
	Scope scope = {
		.user = definition->owner, .path = FIXED_SEARCH_PATH, .pinned = loader_fixed_settings()};
	Analysis analysis = {0};
	Verdict *verdict;

	watch_catalog();
	analyze_function(&analysis, find_loader(&definition->options), scope);
	analyze_conversion(&analysis, definition->value.type->base, scope);

	MemoryContextSwitchTo(kept);
	verdict = palloc(sizeof(Verdict));
	*verdict = (Verdict){.context = kept,
						 .relation = relation,
						 .owner = definition->owner,
						 .format = definition->format,
						 .analysis = copy_findings(&analysis),
						 .catalog_version = version,
						 .outdated = version != catalog_version};

	MemoryContextSwitchTo(TopMemoryContext);
	verdicts = lcons(verdict, verdicts);
	MemoryContextSetParent(kept, TopMemoryContext);
	MemoryContextSwitchTo(context);
	MemoryContextDelete(scratch);
	return verdict;
}

/* Drops the map's verdict, and those that are outdated, among them those of dropped maps. */
static pg_noinline void
drop_verdicts(Oid relation)
{
	ListCell *cell;

	foreach(cell, verdicts)
	{
		Verdict *verdict = lfirst(cell);

		if (verdict->outdated || verdict->relation == relation)
		{
			verdicts = foreach_delete_current(verdicts, cell);
			MemoryContextDelete(verdict->context);
		}
	}
}

/* The map's verdict, made anew if there is none that will do for a hit, or for a load. */
static inline Verdict *
find_verdict(Oid relation, const MapDefinition *definition, bool for_load)
{
	ListCell *cell;

	foreach(cell, verdicts)
	{
		Verdict *verdict = lfirst(cell);

		if (verdict->relation == relation && !verdict->outdated &&
			verdict->format == definition->format && verdict->owner == definition->owner &&
			(!for_load || verdict->catalog_version == catalog_version))
			return verdict;
	}
	drop_verdicts(relation);
	return make_verdict(relation, definition);
}

/* The first of the settings that has a value of the role's or the connection's own, or NULL. */
static inline const char *
own_setting(const List *settings)
{
	ListCell *cell;

	foreach(cell, settings)
	{
		const struct config_generic *setting = lfirst(cell);

		if (setting->source > PGC_S_DATABASE)
			return setting->name;
	}
	return NULL;
}

/*
 * Whether this caller may be given what others have loaded into the map.  If not, its own loads
 * are private too.  It may read the catalog, but runs no SQL.
 */
bool
sharing_is_possible(const Map *map)
{
	const Analysis *analysis = &find_verdict(map->relation, &map->definition, false)->analysis;

	return analysis->dependence == NULL && own_setting(analysis->implicit) == NULL;
}

/* The loads that are waiting for this one's result depend on the same. */
static void
make_private(Load *load, const char *dependence)
{
	if (!load->is_private)
		ereport(DEBUG1, errmsg("the result of loader %s is not stored, as it may depend on %s",
							   loader_name(load), dependence));
	for (; load != NULL; load = load->outer)
		load->is_private = true;
}

/* Makes the load private if the analysis has found anything of this caller's own. */
static void
apply_findings(Load *load, const Analysis *analysis)
{
	const char *setting = own_setting(analysis->implicit);

	if (analysis->dependence != NULL)
		make_private(load, analysis->dependence);
	else if (setting != NULL)
		make_private(load, psprintf("the setting \"%s\"", setting));
}

/* Call for each statement that has been parsed, as it may be the dynamic SQL of a loader. */
void
sharing_check_statement(Query *statement)
{
	Load *load = loader_running();

	if (load != NULL && load->has_dynamic_sql && !load->is_private)
	{
		MemoryContext scratch = create_context();
		MemoryContext context = MemoryContextSwitchTo(scratch);
		Analysis analysis = {0};

		analyze_statement(&analysis, statement,
						  (Scope){.user = GetUserId(),
								  .path = namespace_search_path,
								  .pinned = load->dynamic_pinned});
		apply_findings(load, &analysis);
		MemoryContextSwitchTo(context);
		MemoryContextDelete(scratch);
	}
}

/* Has sharing_check_statement() judge what the load parses. */
static void
watch_statements(Load *load, const Analysis *analysis)
{
	load->has_dynamic_sql = true;
	load->dynamic_pinned = copy_names(analysis->dynamic_pinned);
}

/* The flag is the transaction's, and PREPARE TRANSACTION relies on it, so it is put back. */
static void
run_watching_temporary_objects(Load *load, StringInfo value)
{
	int earlier = MyXactFlags & XACT_FLAGS_ACCESSEDTEMPNAMESPACE;

	MyXactFlags &= ~XACT_FLAGS_ACCESSEDTEMPNAMESPACE;
	PG_TRY();
	{
		loader_run(load, value);
		if (MyXactFlags & XACT_FLAGS_ACCESSEDTEMPNAMESPACE)
			make_private(load, "a temporary object");
	}
	PG_FINALLY();
	{
		MyXactFlags |= earlier;
	}
	PG_END_TRY();
}

/* As loader_run(), and also sets load->is_private, here and in the loads that wait for this one. */
void
sharing_run_loader(Load *load, StringInfo value)
{
	const Verdict *verdict = find_verdict(load->relation, &load->definition, true);

	load->outer = loader_running();
	load->catalog_version = verdict->catalog_version;
	apply_findings(load, &verdict->analysis);
	if (verdict->analysis.has_dynamic_sql && !load->is_private)
		watch_statements(load, &verdict->analysis);

	run_watching_temporary_objects(load, value);

	/* The loader may have waited for DDL, and then run something that was not analysed. */
	if (load->catalog_version != catalog_version && !load->is_private)
	{
		verdict = find_verdict(load->relation, &load->definition, true);
		apply_findings(load, &verdict->analysis);
		if (verdict->analysis.has_dynamic_sql && !load->has_dynamic_sql)
			make_private(load, "dynamic SQL that was added as it ran");
	}
}
