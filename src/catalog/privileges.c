/*
 * privileges.c
 *		Checks a role's privileges on a map.
 */
#include "postgres.h"

#include "utils/builtins.h"

#include "compat.h"
#include "catalog/privileges.h"

static const struct
{
	AclMode mode;
	const char *name;
} privileges[] = {{ACL_SELECT, "SELECT"},
				  {ACL_INSERT, "INSERT"},
				  {ACL_UPDATE, "UPDATE"},
				  {ACL_DELETE, "DELETE"},
				  {ACL_TRUNCATE, "TRUNCATE"}};

static __attribute__((noreturn)) void
refuse(const Map *map, Oid role, AclMode missing)
{
	StringInfoData names;

	if (missing & ACL_MAP_OWNER)
		aclcheck_error(ACLCHECK_NOT_OWNER, OBJECT_FOREIGN_TABLE, map_name(map));

	initStringInfo(&names);
	for (size_t i = 0; i < lengthof(privileges); i++)
	{
		if (missing & privileges[i].mode)
			appendStringInfo(&names, "%s%s", names.len > 0 ? ", " : "", privileges[i].name);
	}
	ereport(
		ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
		errmsg("permission denied for map \"%s\"", map_name(map)),
		errhint("Its owner can allow this with GRANT %s ON %s TO %s.", names.data,
				DatumGetCString(DirectFunctionCall1(regclassout, ObjectIdGetDatum(map->relation))),
				quote_identifier(GetUserNameFromId(role, false))));
}

/* Raises an error unless the role has all of the privileges.  The handle remembers the answer. */
pg_noinline void
map_require(Map *map, Oid role, AclMode needs)
{
	if (map->role != role)
	{
		map->role = role;
		map->granted = 0;
	}

	/* One at a time: asked for several, PostgreSQL may overlook pg_write_all_data. */
	for (size_t i = 0; i < lengthof(privileges); i++)
	{
		if (needs & ~map->granted & privileges[i].mode)
			map->granted |= pg_class_aclmask(map->relation, role, privileges[i].mode, ACLMASK_ALL);
	}
	if ((needs & ~map->granted & ACL_MAP_OWNER) && compat_owns_relation(map->relation, role))
		map->granted |= ACL_MAP_OWNER;

	if ((needs & ~map->granted) != 0)
		refuse(map, role, needs & ~map->granted);
}
