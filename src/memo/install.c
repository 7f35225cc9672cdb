/*
 * install.c
 *		Creates, changes and drops the triggers of watched tables.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/table.h"
#include "access/transam.h"
#include "catalog/pg_index.h"
#include "catalog/pg_inherits.h"
#include "catalog/pg_language.h"
#include "commands/defrem.h"
#include "commands/trigger.h"
#include "executor/spi.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/syscache.h"

#include "compat.h"
#include "memo/install.h"
#include "memo/locks.h"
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

/* With no arguments, nothing needs the trigger any more. */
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

/* The name must not clash with its parent's if the table becomes a partition. */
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
	foreach(cell, host->members)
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

/* Whether changes to a relation can fire a trigger that all connections know of. */
bool
install_can_watch(Oid relation)
{
	char kind = get_rel_relkind(relation);

	return (kind == RELKIND_RELATION || kind == RELKIND_PARTITIONED_TABLE) &&
		   relation >= FirstNormalObjectId && get_rel_persistence(relation) != RELPERSISTENCE_TEMP;
}

/* A table, and its partitions and children at any depth, as far as they can be watched. */
List *
install_members(Oid table, bool with_children)
{
	List *members =
		with_children ? find_all_inheritors(table, NoLock, NULL) : list_make1_oid(table);
	ListCell *cell;

	foreach(cell, members)
	{
		if (!install_can_watch(lfirst_oid(cell)))
			members = foreach_delete_current(members, cell);
	}
	return members;
}

/* Whether the table itself has a trigger that works. */
bool
install_is_watched(Oid table)
{
	ListCell *cell;

	foreach(cell, trigger_find_all(table))
	{
		const StampTrigger *trigger = lfirst(cell);

		if (trigger->complete && trigger->enabled == TRIGGER_FIRES_ALWAYS)
			return true;
	}
	return false;
}

/* Raises an error with this hint unless it has. */
void
install_require_watched(Oid table, const char *cure)
{
	List *triggers = trigger_find_all(table);

	if (!install_is_watched(table))
		ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				triggers == NIL
					? errmsg("table \"%s\" has no trigger that reports its changes",
							 get_rel_name(table))
					: errmsg("trigger \"%s\" of table \"%s\" is not enabled for every change",
							 ((StampTrigger *) linitial(triggers))->name, get_rel_name(table)),
				errhint("%s", cure));
}

static List *
add_column_list(List *lists, List *names)
{
	return list_append_unique(lists, makeString(trigger_join_columns(names)));
}

static List *
add_lists_of_index(List *lists, Relation table, Oid index)
{
	HeapTuple tuple = SearchSysCacheCopy1(INDEXRELID, ObjectIdGetDatum(index));
	Form_pg_index form = HeapTupleIsValid(tuple) ? (Form_pg_index) GETSTRUCT(tuple) : NULL;
	List *prefix = NIL;

	for (int i = 0; form != NULL && i < form->indnkeyatts; i++)
	{
		Form_pg_attribute column =
			form->indkey.values[i] > 0
				? TupleDescAttr(RelationGetDescr(table), form->indkey.values[i] - 1)
				: NULL;

		if (column == NULL || column_hashing(column) == NULL)
			continue;
		lists = add_column_list(lists, list_make1(NameStr(column->attname)));
		if (list_length(prefix) < MAX_TAG_COLUMNS)
			lists = add_column_list(lists, prefix = lappend(prefix, NameStr(column->attname)));
	}
	return lists;
}

/* The trigger's lists, as String nodes, for each indexed column and each start of an index. */
List *
install_index_lists(Oid oid)
{
	Relation table = try_table_open(oid, AccessShareLock);
	List *lists = NIL;
	ListCell *cell;

	if (table == NULL)
		return NIL;
	foreach(cell, RelationGetIndexList(table))
		lists = add_lists_of_index(lists, table, lfirst_oid(cell));
	table_close(table, AccessShareLock);
	return lists;
}

static List *
add_host(List *hosts, Oid table, List *members, const TableUse *use)
{
	Host *host = find_host(hosts, table);
	ListCell *cell;

	/* Another's table is no obstacle if it may not be read at all. */
	if (!compat_owns_relation(table, GetUserId()))
	{
		if (use->certain)
			aclcheck_error(ACLCHECK_NOT_OWNER, OBJECT_TABLE, get_rel_name(table));
		return hosts;
	}
	if (host == NULL)
	{
		host = palloc(sizeof(Host));
		*host = (Host){.table = table, .members = members};
		hosts = lappend(hosts, host);
		foreach(cell, members)
			host->column_lists =
				list_concat_unique(host->column_lists, install_index_lists(lfirst_oid(cell)));
	}
	foreach(cell, use->column_lists)
		host->column_lists = add_column_list(host->column_lists, lfirst(cell));
	return hosts;
}

/* Partitions get their triggers from their parent, also later ones.  Other children do not. */
static List *
find_hosts(List *uses)
{
	List *hosts = NIL;
	ListCell *cell;
	ListCell *member;

	foreach(cell, uses)
	{
		const TableUse *use = lfirst(cell);
		List *members = install_members(use->table, use->with_children);

		if (get_rel_relkind(use->table) != RELKIND_PARTITIONED_TABLE)
		{
			foreach(member, members)
				hosts =
					add_host(hosts, lfirst_oid(member), list_make1_oid(lfirst_oid(member)), use);
		}
		else if (use->with_children)
			hosts = add_host(hosts, use->table, members, use);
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
 * Has triggers stamp what these TableUses need, under this label.  With "only_these" it takes the
 * label off other tables.  Raises an error unless the current user owns the tables.
 */
void
install_triggers(const char *label, List *uses, bool only_these)
{
	List *labels = list_make1(makeString(pstrdup(label)));
	List *hosts = find_hosts(uses);
	List *lacking = NIL;
	List *trimmed = NIL;
	List *locks = NIL;
	ListCell *cell;
	ListCell *columns;

	foreach(cell, hosts)
	{
		Host *host = lfirst(cell);

		foreach(columns,
				host->column_lists != NIL ? host->column_lists : list_make1(makeString("")))
			host->pairs = lappend(lappend(host->pairs, pstrdup(label)), strVal(lfirst(columns)));

		/* Replacing a trigger voids the results that rely on it. */
		if (is_installed(host, labels))
			continue;
		lacking = lappend(lacking, host);
		locks = locks_add(locks, host->table, ShareRowExclusiveLock);
	}
	foreach(cell, only_these ? trigger_find_all(InvalidOid) : NIL)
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

static void
trim_triggers(List *triggers, List *labels, bool among)
{
	List *locks = NIL;
	ListCell *cell;

	foreach(cell, triggers)
	{
		if (needs_trimming(lfirst(cell), labels, among))
			locks = add_trimming_lock(locks, lfirst(cell), labels, among);
		else
			triggers = foreach_delete_current(triggers, cell);
	}
	locks_take(locks);
	foreach(cell, triggers)
		trim_trigger(lfirst(cell), labels, among);
}

/* Takes a label off a table and its children, as far as they are the current user's. */
void
install_remove_label(const char *label, Oid table)
{
	List *triggers = NIL;
	ListCell *cell;

	foreach(cell, install_members(table, true))
		triggers = list_concat(triggers, trigger_find_all(lfirst_oid(cell)));
	trim_triggers(triggers, list_make1(makeString(pstrdup(label))), false);
}

/* Takes the labels of cached functions that are gone off the current user's tables. */
void
install_remove_unused(void)
{
	/* In this order, a label that appears meanwhile is not taken for an unused one. */
	List *triggers = trigger_find_all(InvalidOid);
	List *labels = list_make1(makeString(WATCH_LABEL));
	ListCell *cell;

	foreach(cell, wrapper_list_all())
		labels = lappend(labels, makeString(((Wrapper *) lfirst(cell))->label));
	trim_triggers(triggers, labels, true);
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
