/*
 * alter.c
 *		Follows this backend's ALTERs of maps.
 *
 * An ALTER must not bring back the items of a format that the map had before.  The registry may
 * still hold such items: of a format that was rolled back, or of one that this transaction has
 * replaced and a rollback would need.  So at each change, all of the relation's shared maps except
 * the current one are marked as left by this transaction.  It no longer finds them, and removes
 * them when it commits.
 */
#include "postgres.h"

#include "access/xact.h"
#include "catalog/pg_class.h"
#include "catalog/pg_foreign_table.h"
#include "miscadmin.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"

#include "lifecycle/alter.h"
#include "lifecycle/save_ddl.h"
#include "catalog/definition.h"
#include "shmem/registry.h"

/* The maps whose options this backend has set but not seen take effect.  In TopMemoryContext. */
static List *altered_here;

/* No map has this format, as its base type is in it. */
#define NO_FORMAT 0

static void
leave_other_formats(Oid relation, uint64 format)
{
	TransactionId xid = GetCurrentTransactionId();

	save_ddl_before_change(relation, format);
	if (registry == NULL)
		return;

	registry_lock(LW_EXCLUSIVE);
	for (int i = 0; i < registry->shared_map_count; i++)
	{
		SharedMap *shared = registry_map(i);

		if (shared_map_is_for(shared, MyDatabaseId, relation) &&
			shared->identity.format != format &&
			!TransactionIdIsCurrentTransactionId(shared->left_by))
			shared->left_by = xid;
	}
	registry_unlock();
}

/* The relation is locked, and the catalog still shows it as it was before the change. */
static void
before_change(Oid oid, bool adds_column)
{
	Relation relation = definition_open_relation(oid);
	MapDefinition definition;

	if (relation == NULL)
		return;
	if (definition_load(relation, &definition, SILENTLY))
		leave_other_formats(oid, definition.format);
	else if (adds_column && (get_attnum(oid, "key") == InvalidAttrNumber ||
							 get_attnum(oid, "value") == InvalidAttrNumber))
		leave_other_formats(oid, NO_FORMAT);
	RelationClose(relation);
}

/* For the object access hook, which must be installed before any DDL on a map. */
void
alter_note_access(ObjectAccessType access, Oid catalog, Oid object, int column)
{
	bool is_change = access == OAT_POST_CREATE || access == OAT_POST_ALTER || access == OAT_DROP;
	bool of_column = catalog == RelationRelationId && column > 0;
	bool of_options = catalog == ForeignTableRelationId && access == OAT_POST_ALTER;

	if (is_change && (of_column || of_options) && definition_may_be_uncommitted(object) &&
		definition_is_map(object))
		before_change(object, access == OAT_POST_CREATE);
	if (of_options && definition_is_map(object))
	{
		MemoryContext context = MemoryContextSwitchTo(TopMemoryContext);

		altered_here = list_append_unique_oid(altered_here, object);
		MemoryContextSwitchTo(context);
	}
}

/* Whether this backend has set the map's options since alter_forget(). */
bool
alter_ran_here(Oid relation)
{
	return list_member_oid(altered_here, relation);
}

/* Call once the options that this backend has set are in effect, or have been rolled back. */
void
alter_forget(Oid relation)
{
	altered_here = list_delete_oid(altered_here, relation);
}
