/*
 * catalog.c
 *		A worker's copy of the catalog: the roles that may log in, and what each may do.
 *
 * Commands run outside transactions, on what was last read.  This keeps the roles and the databases
 * in step with the catalog and the settings.  Asking whether an invalidation has come costs one
 * read of shared memory, so every turn of a client does.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "catalog/pg_authid.h"
#include "catalog/pg_database.h"
#include "miscadmin.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/syscache.h"

#include "resp/state/catalog.h"
#include "resp/state/databases.h"

/* Between tries at a system catalog that is locked.  A locked map is tried each millisecond. */
#define RETRY_MS 20

bool catalog_is_unread;

static bool changed = true;
static int64 retry_at;

uint64 roles_generation;

static Role *roles;
static int role_count;

/* Through SQL's has_..._privilege functions, which are the same in every version. */
static bool
has_privilege(PGFunction test, Oid role, Oid object, const char *privilege)
{
	return DatumGetBool(DirectFunctionCall3(test, ObjectIdGetDatum(role), ObjectIdGetDatum(object),
											CStringGetTextDatum(privilege)));
}

/* Without USAGE on its schema, SQL could not name the map. */
static AclMode
granted_on(Oid relation, Oid role)
{
	static const AclMode privileges[] = {ACL_SELECT, ACL_INSERT, ACL_UPDATE, ACL_DELETE,
										 ACL_TRUNCATE};
	Oid schema = OidIsValid(relation) ? get_rel_namespace(relation) : InvalidOid;
	AclMode granted = 0;

	if (!OidIsValid(schema) || !has_privilege(has_schema_privilege_id_id, role, schema, "USAGE"))
		return 0;

	/* One at a time: asked for several, PostgreSQL may overlook pg_write_all_data. */
	for (size_t i = 0; i < lengthof(privileges); i++)
		granted |= pg_class_aclmask(relation, role, privileges[i], ACLMASK_ALL);
	return granted;
}

/* As in SQL, no limit holds for a superuser. */
static void
load_limits(Role *role, const FormData_pg_authid *form)
{
	HeapTuple tuple = SearchSysCache1(DATABASEOID, ObjectIdGetDatum(MyDatabaseId));
	Form_pg_database database;

	if (!HeapTupleIsValid(tuple))
		elog(ERROR, "cache lookup failed for database %u", MyDatabaseId);
	database = (Form_pg_database) GETSTRUCT(tuple);
	role->database_is_closed = !database->datallowconn;
	role->database_limit = form->rolsuper ? -1 : database->datconnlimit;
	role->own_limit = form->rolsuper ? -1 : form->rolconnlimit;
	ReleaseSysCache(tuple);
}

static void
load_role(Role *role, const char *name)
{
	HeapTuple tuple = SearchSysCache1(AUTHNAME, CStringGetDatum(name));

	strlcpy(role->name, name, sizeof(role->name));
	if (!HeapTupleIsValid(tuple))
	{
		role->refusal = "The role does not exist.";
		return;
	}
	role->oid = ((Form_pg_authid) GETSTRUCT(tuple))->oid;
	if (!((Form_pg_authid) GETSTRUCT(tuple))->rolcanlogin)
		role->refusal = "The role lacks LOGIN.";
	load_limits(role, (Form_pg_authid) GETSTRUCT(tuple));
	ReleaseSysCache(tuple);

	if (!has_privilege(has_database_privilege_id_id, role->oid, MyDatabaseId, "CONNECT"))
		role->refusal = "The role lacks CONNECT on the database.";
	for (int i = 0; i < database_count; i++)
		role->granted[i] = granted_on(databases[i].relation, role->oid);
}

/* Has the first worker log the mistakes in the list of roles, whenever that is a new one. */
static void
warn_of_new_list(void)
{
	static char *checked;

	if (resp_slot != resp_shared->workers ||
		(checked != NULL && strcmp(checked, resp_settings.roles) == 0))
		return;
	resp_settings_warn_of_roles(resp_settings.roles);
	free(checked);
	checked = strdup(resp_settings.roles);
}

/* Reads the listed roles, for the present databases.  Needs a transaction; all or nothing. */
static void
roles_refresh(void *unused)
{
	List *names = resp_settings_roles();
	Size size = sizeof(Role) * list_length(names);
	Role *loaded = palloc0(size);
	Role *kept;

	for (int i = 0; i < list_length(names); i++)
		load_role(&loaded[i], list_nth(names, i));
	warn_of_new_list();

	kept = memcpy(MemoryContextAlloc(TopMemoryContext, size), loaded, size);
	if (roles != NULL)
		pfree(roles);
	roles = kept;
	role_count = list_length(names);
	roles_generation++;
}

/*
 * Returns the listed role of that name, or NULL.  Clients that know of no role send "default",
 * which stands for the first.
 */
const Role *
role_named(Slice name)
{
	for (int i = 0; i < role_count; i++)
	{
		if (slice_equal(name, slice_of(roles[i].name)))
			return &roles[i];
	}
	return role_count > 0 && slice_equal(name, slice_of("default")) ? &roles[0] : NULL;
}

/* Returns the role if it is listed and may be connected, and otherwise NULL. */
const Role *
role_admitted(Oid oid)
{
	for (int i = 0; i < role_count; i++)
	{
		if (roles[i].oid == oid && roles[i].refusal == NULL)
			return &roles[i];
	}
	return NULL;
}

static void
on_relation_change(Datum arg, Oid relation)
{
	changed |= databases_outdate(relation);
}

static void
on_schema_change(Datum arg, int cache, uint32 hash)
{
	catalog_invalidate();
}

static void
on_role_change(Datum arg, int cache, uint32 hash)
{
	changed = true;
}

/* Registers for the invalidations that matter.  Call it once, when the worker has connected. */
void
catalog_watch(void)
{
	databases_init();
	CacheRegisterRelcacheCallback(on_relation_change, 0);
	CacheRegisterSyscacheCallback(NAMESPACEOID, on_schema_change, 0);
	CacheRegisterSyscacheCallback(AUTHOID, on_role_change, 0);
	CacheRegisterSyscacheCallback(AUTHMEMROLEMEM, on_role_change, 0);
	CacheRegisterSyscacheCallback(DATABASEOID, on_role_change, 0);
}

/* Has the next catalog_follow() read everything again.  Cannot fail. */
void
catalog_invalidate(void)
{
	(void) databases_outdate(InvalidOid);
	changed = true;
}

/* Reads the outdated databases and all roles, or leaves catalog_is_unread set. */
static pg_noinline void
refresh(void)
{
	bool was_unread = catalog_is_unread;
	Problem problem;

	changed = false;
	catalog_is_unread = true;
	if (databases_refresh(&problem) && resp_transaction(roles_refresh, NULL, &problem))
		catalog_is_unread = false;
	else if (!was_unread)
		ereport(
			LOG, errcode(problem.code),
			errmsg("the Redis protocol waits until it can read the catalog: %s", problem.message));
	retry_at = resp_now + (catalog_is_unread ? RETRY_MS : 1);
}

/*
 * Reads what has changed, in transactions of its own, or sets catalog_is_unread.  This can replace
 * the Roles, so call it between commands.
 */
void
catalog_follow(void)
{
	AcceptInvalidationMessages();
	if (unlikely(catalog_is_unread ? resp_now >= retry_at
								   : changed || (databases_outdated && resp_now >= retry_at)))
		refresh();
}
