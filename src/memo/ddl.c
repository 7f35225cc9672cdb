/*
 * ddl.c
 *		Has cached functions, their maps and their triggers keep up with DDL.
 *
 * Results are right even if none of this is done.  It keeps the cache in use, and the catalog tidy.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "catalog/namespace.h"
#include "catalog/pg_proc.h"
#include "parser/parse_func.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/regproc.h"
#include "utils/syscache.h"

#include "compat.h"
#include "catalog/xact.h"
#include "memo/ddl.h"
#include "memo/install.h"
#include "memo/setup.h"

/* How often the work after a command is begun, if concurrent DDL gets in its way. */
#define MAX_TRIES 5

/* A DROP ... CASCADE that is under way, and the wrappers that there were before it. */
typedef struct Drop
{
	Node *command;
	List *wrappers;
} Drop;

/* The latest first, as an event trigger can run one within another.  In TopTransactionContext. */
static List *drops;
static MemoryContextCallback on_transaction_end;

static void
forget_drops(void *unused)
{
	drops = NIL;
	on_transaction_end.func = NULL;
}

static bool
cascades(Node *command)
{
	ListCell *cell;

	if (IsA(command, DropStmt))
		return ((DropStmt *) command)->behavior == DROP_CASCADE;
	if (IsA(command, DropOwnedStmt))
		return true;
	foreach(cell, IsA(command, AlterTableStmt) ? ((AlterTableStmt *) command)->cmds : NIL)
	{
		if (lfirst_node(AlterTableCmd, cell)->behavior == DROP_CASCADE)
			return true;
	}
	return false;
}

/* Call this at the start of a command that may drop a cached function. */
void
memo_before_ddl(Node *command)
{
	MemoryContext caller;
	Drop *drop;

	/* Without CASCADE it may be pg_restore --clean, which drops the rest by name. */
	if (!cascades(command))
		return;
	if (on_transaction_end.func == NULL)
	{
		on_transaction_end.func = forget_drops;
		MemoryContextRegisterResetCallback(TopTransactionContext, &on_transaction_end);
	}
	caller = MemoryContextSwitchTo(TopTransactionContext);
	drop = palloc(sizeof(Drop));
	*drop = (Drop){command, wrapper_list_all()};
	drops = lcons(drop, drops);
	MemoryContextSwitchTo(caller);
}

/* Forgets a command, and those within it that have failed.  Returns the wrappers from before it. */
static List *
end_drop(Node *command)
{
	for (int i = 0; i < list_length(drops); i++)
	{
		const Drop *drop = list_nth(drops, i);

		if (drop->command == command)
		{
			drops = list_delete_first_n(drops, i + 1);
			return drop->wrappers;
		}
	}
	return NIL;
}

static void
follow_drop(void *wrappers)
{
	List *maps = NIL;
	ListCell *cell;

	foreach(cell, (List *) wrappers)
	{
		const Wrapper *wrapper = lfirst(cell);

		if (!SearchSysCacheExists1(PROCOID, ObjectIdGetDatum(wrapper->oid)))
			maps = lappend_oid(maps, wrapper->map);
	}
	if (maps != NIL)
		install_remove_unused();
	foreach(cell, maps)
	{
		Oid map = lfirst_oid(cell);

		if (get_rel_name(map) != NULL && compat_owns_relation(map, GetUserId()))
			run_sql("DROP FOREIGN TABLE %s", qualified_relation_name(map));
	}
}

static bool
enables_all_triggers(const AlterTableStmt *command)
{
	ListCell *cell;

	foreach(cell, command->cmds)
	{
		AlterTableType action = lfirst_node(AlterTableCmd, cell)->subtype;

		if (action == AT_EnableTrigAll || action == AT_EnableTrigUser)
			return true;
	}
	return false;
}

static void
follow_enabling(void *command)
{
	Oid table = RangeVarGetRelid(((AlterTableStmt *) command)->relation, NoLock, true);

	if (OidIsValid(table))
		install_enable_always(table);
}

static void
follow_column(void *command)
{
	const RenameStmt *rename = command;
	Oid table = RangeVarGetRelid(rename->relation, NoLock, true);

	if (OidIsValid(table))
		install_rename_column(table, rename->subname, rename->newname);
}

static void
follow_names(void *unused)
{
	ListCell *cell;

	AcceptInvalidationMessages();
	foreach(cell, wrapper_list_all())
		wrapper_follow(lfirst(cell));
}

static Form_pg_proc
read_function(Oid function)
{
	HeapTuple tuple = SearchSysCacheCopy1(PROCOID, ObjectIdGetDatum(function));

	if (!HeapTupleIsValid(tuple))
		elog(ERROR, "cache lookup failed for function %u", function);
	return (Form_pg_proc) GETSTRUCT(tuple);
}

/*
 * Whoever gives a function away has not agreed to lend the new owner's privileges, as a SECURITY
 * DEFINER wrapper or the loader of an unsealed map would.  The checks come last, when the old owner
 * can no longer change either, and their error undoes the rest.
 */
static void
pass_on(const Wrapper *wrapper, Oid owner)
{
	memo_give(wrapper, owner);
	if (read_function(wrapper->oid)->prosecdef)
		ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("%s is SECURITY DEFINER, and so keeps its owner",
					   format_procedure(wrapper->oid)),
				errhint("If that is safe, change the owner of it and of its map yourself."));
	memo_require_sealed(wrapper);
}

static void
follow_owner(void *command)
{
	const AlterOwnerStmt *change = command;
	Oid function = LookupFuncWithArgs(change->objectType, (ObjectWithArgs *) change->object, true);
	ListCell *cell;

	foreach(cell, wrapper_list_all())
	{
		if (((Wrapper *) lfirst(cell))->function == function)
			pass_on(lfirst(cell), read_function(function)->proowner);
	}
}

static bool
gives_function_away(const Node *command)
{
	const AlterOwnerStmt *change = (const AlterOwnerStmt *) command;

	return IsA(command, AlterOwnerStmt) &&
		   (change->objectType == OBJECT_FUNCTION || change->objectType == OBJECT_ROUTINE);
}

/* These two errors come of a concurrent commit that has changed or dropped a catalog row. */
static void
follow(void (*work)(void *arg), void *arg)
{
	ErrorData *error;
	int tries = 0;

	do
		error = try_in_subtransaction(work, arg);
	while (error != NULL && ++tries < MAX_TRIES &&
		   (error->sqlerrcode == ERRCODE_INTERNAL_ERROR ||
			error->sqlerrcode == ERRCODE_UNDEFINED_FUNCTION));
	if (error != NULL)
		ereport(
			WARNING, errcode(error->sqlerrcode),
			errmsg("could not update memoized functions after this command: %s", error->message),
			errhint("%s", error->hint != NULL
							  ? error->hint
							  : "Call pm_memoize again for the functions concerned."));
}

/* Call this at the end of a command.  What it cannot do is a warning, and the command stands. */
void
memo_after_ddl(Node *command)
{
	List *wrappers = cascades(command) ? end_drop(command) : NIL;

	if (wrappers != NIL)
		follow(follow_drop, wrappers);

	if (IsA(command, AlterTableStmt) && enables_all_triggers((AlterTableStmt *) command))
		follow(follow_enabling, command);
	else if (IsA(command, RenameStmt) && ((RenameStmt *) command)->renameType == OBJECT_COLUMN)
		follow(follow_column, command);
	else if (IsA(command, RenameStmt) || IsA(command, AlterObjectSchemaStmt) ||
			 IsA(command, AlterFunctionStmt) ||
			 (IsA(command, CreateFunctionStmt) && ((CreateFunctionStmt *) command)->replace))
		follow(follow_names, NULL);
	else if (gives_function_away(command))
		follow(follow_owner, command);
}
