/*
 * install.c
 *		Creates, changes and drops the triggers of memoized functions.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "catalog/pg_inherits.h"
#include "catalog/pg_language.h"
#include "commands/defrem.h"
#include "commands/trigger.h"
#include "executor/spi.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#include "compat.h"
#include "memo/install.h"
#include "memo/locks.h"
#include "memo/trigger.h"
#include "memo/wrapper.h"

/* A table that is to have a trigger: a partitioned one, or one that holds rows. */
typedef struct Host
{
	Oid table;
	List *members;      /* the tables that the trigger must fire on */
	List *column_lists; /* String nodes */
	List *pairs;        /* the trigger's arguments for them */
} Host;

/* Runs a utility statement.  The caller has quoted all names in it. */
void
run_sql(const char *format, ...)
{
	StringInfoData statement;
	int needed = 0;

	initStringInfo(&statement);
	do
	{
		va_list args;

		enlargeStringInfo(&statement, needed);
		va_start(args, format);
		needed = appendStringInfoVA(&statement, format, args);
		va_end(args);
	} while (needed != 0);

	(void) SPI_connect();
	if (SPI_execute(statement.data, false, 0) != SPI_OK_UTILITY)
		elog(ERROR, "could not run \"%s\"", statement.data);
	(void) SPI_finish();
}

static char *
stamp_function_name(void)
{
	Oid handler = GetSysCacheOid1(LANGNAME, Anum_pg_language_lanplcallfoid,
								  CStringGetDatum(WRAPPER_LANGUAGE));

	return quote_qualified_identifier(get_namespace_name(get_func_namespace(handler)),
									  STAMP_TRIGGER_FUNCTION);
}

static void
enable_always(Oid table, const char *name)
{
	run_sql("ALTER TABLE %s ENABLE ALWAYS TRIGGER %s", qualified_relation_name(table),
			quote_identifier(name));
}

/* With no arguments, no function needs the trigger any more. */
static void
write_trigger(Oid table, const char *name, List *arguments, bool enable)
{
	StringInfoData list;
	ListCell *cell;

	if (arguments == NIL)
	{
		run_sql("DROP TRIGGER %s ON %s", quote_identifier(name), qualified_relation_name(table));
		return;
	}
	initStringInfo(&list);
	foreach(cell, arguments)
		appendStringInfo(&list, "%s%s", list.len > 0 ? ", " : "", quote_literal_cstr(lfirst(cell)));
	run_sql("CREATE OR REPLACE TRIGGER %s AFTER INSERT OR UPDATE OR DELETE ON %s "
			"FOR EACH ROW EXECUTE FUNCTION %s(%s)",
			quote_identifier(name), qualified_relation_name(table), stamp_function_name(),
			list.data);
	if (enable)
		enable_always(table, name);
}

/* The trigger that was created on the table itself, or NULL. */
static StampTrigger *
own_trigger(Oid table)
{
	ListCell *cell;

	foreach(cell, trigger_find_all(table))
	{
		if (!((StampTrigger *) lfirst(cell))->inherited)
			return lfirst(cell);
	}
	return NULL;
}

/* The name tells the table's stamps from others', and must not clash if it becomes a partition. */
static char *
choose_trigger_name(Oid table)
{
	List *taken = NIL;
	ListCell *cell;

	foreach(cell, trigger_find_all(InvalidOid))
		taken = lappend(taken, makeString(((StampTrigger *) lfirst(cell))->name));
	for (int number = 0;; number++)
	{
		char *name = makeObjectName("partmap_memo", get_rel_name(table),
									number > 0 ? psprintf("%d", number) : NULL);

		if (!list_member(taken, makeString(name)) &&
			!OidIsValid(get_trigger_oid(table, name, true)))
			return name;
	}
}

/* The pairs of arguments whose label is, or is not, among these String nodes. */
static List *
filter_pairs(List *arguments, List *labels, bool among)
{
	List *kept = NIL;

	for (int i = 0; i + 1 < list_length(arguments); i += 2)
	{
		if (list_member(labels, makeString(list_nth(arguments, i))) == among)
			kept = lappend(lappend(kept, list_nth(arguments, i)), list_nth(arguments, i + 1));
	}
	return kept;
}

static bool
same_strings(List *a, List *b)
{
	ListCell *a_cell;
	ListCell *b_cell;

	forboth(a_cell, a, b_cell, b)
	{
		if (strcmp(lfirst(a_cell), lfirst(b_cell)) != 0)
			return false;
	}
	return list_length(a) == list_length(b);
}

static bool
fires_always(Oid table, const char *name)
{
	ListCell *cell;

	foreach(cell, trigger_find_all(table))
	{
		const StampTrigger *trigger = lfirst(cell);

		if (strcmp(trigger->name, name) == 0)
			return trigger->complete && trigger->enabled == TRIGGER_FIRES_ALWAYS;
	}
	return false;
}

static bool
is_installed(const Host *host, List *labels)
{
	const StampTrigger *trigger = own_trigger(host->table);
	ListCell *cell;

	if (trigger == NULL ||
		!same_strings(filter_pairs(trigger->arguments, labels, true), host->pairs))
		return false;
	foreach(cell, lappend_oid(list_copy(host->members), host->table))
	{
		if (!fires_always(lfirst_oid(cell), trigger->name))
			return false;
	}
	return true;
}

/* The table is locked. */
static void
install_on(const Host *host, List *labels)
{
	const StampTrigger *trigger = own_trigger(host->table);

	if (trigger == NULL)
		write_trigger(host->table, choose_trigger_name(host->table), host->pairs, true);
	else
		write_trigger(host->table, trigger->name,
					  list_concat(filter_pairs(trigger->arguments, labels, false), host->pairs),
					  true);
}

static Host *
find_host(List *hosts, Oid table)
{
	ListCell *cell;

	foreach(cell, hosts)
	{
		if (((Host *) lfirst(cell))->table == table)
			return lfirst(cell);
	}
	return NULL;
}

static List *
add_host(List *hosts, Oid table, List *members, List *pins)
{
	Host *host = find_host(hosts, table);
	List *columns = NIL;
	ListCell *cell;

	if (host == NULL)
	{
		if (!compat_owns_relation(table, GetUserId()))
			aclcheck_error(ACLCHECK_NOT_OWNER, OBJECT_TABLE, get_rel_name(table));
		host = palloc(sizeof(Host));
		*host = (Host){.table = table, .members = members};
		hosts = lappend(hosts, host);
	}
	foreach(cell, pins)
		columns = lappend(columns, ((Pin *) lfirst(cell))->column);
	host->column_lists =
		list_append_unique(host->column_lists, makeString(trigger_join_columns(columns)));
	return hosts;
}

/* Partitions get their triggers from their parent, also later ones.  Other children do not. */
static List *
find_hosts(List *reads)
{
	List *hosts = NIL;
	ListCell *cell;
	ListCell *member;

	foreach(cell, reads)
	{
		const TableRead *read = lfirst(cell);
		const TableTree *tree = read->tree;

		if (get_rel_relkind(tree->root) != RELKIND_PARTITIONED_TABLE)
		{
			foreach(member, tree->members)
				hosts = add_host(hosts, lfirst_oid(member), NIL, read->pins);
		}
		else if (tree->with_children)
			hosts = add_host(hosts, tree->root, tree->members, read->pins);
	}
	return hosts;
}

/* Whether the current user can take pairs off the trigger, to keep those of filter_pairs(). */
static bool
needs_trimming(const StampTrigger *trigger, List *labels, bool among)
{
	return !trigger->inherited &&
		   !same_strings(filter_pairs(trigger->arguments, labels, among), trigger->arguments) &&
		   get_rel_name(trigger->relation) != NULL &&
		   compat_owns_relation(trigger->relation, GetUserId());
}

/* DROP TRIGGER takes the stronger lock, and raising one's lock can deadlock with a writer. */
static List *
add_trimming_lock(List *locks, const StampTrigger *trigger, List *labels, bool among)
{
	return locks_add(locks, trigger->relation,
					 filter_pairs(trigger->arguments, labels, among) == NIL
						 ? AccessExclusiveLock
						 : ShareRowExclusiveLock);
}

/* The table is locked.  Labels that others have added during the wait for that are in use. */
static void
trim_trigger(const StampTrigger *found, List *labels, bool among)
{
	const StampTrigger *trigger = own_trigger(found->relation);

	if (trigger == NULL || (among && trigger->row_xmin != found->row_xmin))
		return;
	write_trigger(trigger->relation, trigger->name, filter_pairs(trigger->arguments, labels, among),
				  trigger->enabled == TRIGGER_FIRES_ALWAYS);
}

/* Under another search_path, the function may well read the table of that name in this schema. */
static bool
has_host_named_like(List *hosts, Oid table)
{
	const char *name = get_rel_name(table);
	ListCell *cell;

	foreach(cell, hosts)
	{
		if (name == NULL || strcmp(get_rel_name(((Host *) lfirst(cell))->table), name) == 0)
			return true;
	}
	return false;
}

/*
 * Has triggers stamp what these TableReads need, under this label, and takes the label off tables
 * that are no longer read.  Raises an error unless the current user owns the tables.
 */
void
install_triggers(const char *label, List *reads)
{
	List *labels = list_make1(makeString(pstrdup(label)));
	List *hosts = find_hosts(reads);
	List *lacking = NIL;
	List *trimmed = NIL;
	List *locks = NIL;
	ListCell *cell;
	ListCell *columns;

	foreach(cell, hosts)
	{
		Host *host = lfirst(cell);

		foreach(columns, host->column_lists)
			host->pairs = lappend(lappend(host->pairs, pstrdup(label)), strVal(lfirst(columns)));

		/* Replacing a trigger voids the results that rely on it. */
		if (is_installed(host, labels))
			continue;
		lacking = lappend(lacking, host);
		locks = locks_add(locks, host->table, ShareRowExclusiveLock);
	}
	foreach(cell, trigger_find_all(InvalidOid))
	{
		StampTrigger *trigger = lfirst(cell);

		if (has_host_named_like(hosts, trigger->relation) ||
			!needs_trimming(trigger, labels, false))
			continue;
		trimmed = lappend(trimmed, trigger);
		locks = add_trimming_lock(locks, trigger, labels, false);
	}

	locks_take(locks);
	foreach(cell, lacking)
		install_on(lfirst(cell), labels);
	foreach(cell, trimmed)
		trim_trigger(lfirst(cell), labels, false);
}

/* Takes the labels of cached functions that are gone off the current user's tables. */
void
install_remove_unused(void)
{
	/* In this order, a label that appears meanwhile is not taken for an unused one. */
	List *triggers = trigger_find_all(InvalidOid);
	List *labels = NIL;
	List *locks = NIL;
	ListCell *cell;

	foreach(cell, wrapper_list_all())
		labels = lappend(labels, makeString(((Wrapper *) lfirst(cell))->label));
	foreach(cell, triggers)
	{
		if (needs_trimming(lfirst(cell), labels, true))
			locks = add_trimming_lock(locks, lfirst(cell), labels, true);
		else
			triggers = foreach_delete_current(triggers, cell);
	}
	locks_take(locks);
	foreach(cell, triggers)
		trim_trigger(lfirst(cell), labels, true);
}

static char *
with_column_renamed(const char *argument, const char *old_name, const char *new_name)
{
	List *columns = trigger_split_columns(argument);
	ListCell *cell;

	foreach(cell, columns)
	{
		if (strcmp(lfirst(cell), old_name) == 0)
			lfirst(cell) = pstrdup(new_name);
	}
	return trigger_join_columns(columns);
}

/* Has the triggers of a table and its children, which are locked, follow a renamed column. */
void
install_rename_column(Oid table, const char *old_name, const char *new_name)
{
	ListCell *cell;

	foreach(cell, find_all_inheritors(table, NoLock, NULL))
	{
		const StampTrigger *trigger = own_trigger(lfirst_oid(cell));
		List *arguments;

		if (trigger == NULL || trigger->enabled != TRIGGER_FIRES_ALWAYS)
			continue;
		arguments = list_copy(trigger->arguments);
		for (int i = 1; i < list_length(arguments); i += 2)
			lfirst(list_nth_cell(arguments, i)) =
				with_column_renamed(list_nth(arguments, i), old_name, new_name);
		if (!same_strings(arguments, trigger->arguments))
			write_trigger(trigger->relation, trigger->name, arguments, true);
	}
}

/* Has the triggers that ENABLE TRIGGER ALL has just enabled fire for replicated changes too. */
void
install_enable_always(Oid table)
{
	ListCell *member;
	ListCell *cell;

	foreach(member, find_all_inheritors(table, NoLock, NULL))
	{
		foreach(cell, trigger_find_all(lfirst_oid(member)))
		{
			const StampTrigger *trigger = lfirst(cell);

			if (trigger->enabled == TRIGGER_FIRES_ON_ORIGIN)
				enable_always(trigger->relation, trigger->name);
		}
	}
}
