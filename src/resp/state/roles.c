/*
 * roles.c
 *		The roles that may log in, and what each may do.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "catalog/pg_authid.h"
#include "miscadmin.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/syscache.h"

#include "resp/state/databases.h"
#include "resp/state/roles.h"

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
	ReleaseSysCache(tuple);

	if (!has_privilege(has_database_privilege_id_id, role->oid, MyDatabaseId, "CONNECT"))
		role->refusal = "The role lacks CONNECT on the database.";
	for (int i = 0; i < database_count; i++)
		role->granted[i] = granted_on(databases[i].relation, role->oid);
}

/* Reads the listed roles, for the present databases.  Needs a transaction; all or nothing. */
void
roles_refresh(void *unused)
{
	List *names = resp_settings_roles();
	Size size = sizeof(Role) * list_length(names);
	Role *loaded = palloc0(size);
	Role *kept;

	for (int i = 0; i < list_length(names); i++)
		load_role(&loaded[i], list_nth(names, i));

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
