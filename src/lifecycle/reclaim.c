/*
 * reclaim.c
 *		Gives back the memory of maps that are gone.
 *
 * Nothing tells us of a dropped database, a rolled-back CREATE or a drop replayed on a standby,
 * so shared maps are compared with the catalog instead.  A shared map is obsolete if its database
 * or its relation is gone, or the relation has another format now.  A transaction that runs DDL
 * itself makes the same comparison just before it commits, and acts on it just after.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "storage/lmgr.h"
#include "utils/inval.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "lifecycle/reclaim.h"
#include "catalog/handle.h"
#include "catalog/xact.h"
#include "shmem/map_locks.h"

/* A shared map as it was under the registry lock, to be compared with the catalog without it. */
typedef struct Suspect
{
	SharedMap *shared;
	uint64 id;
	MapIdentity identity;
} Suspect;

static bool ran_ddl;

/* To be removed if this transaction commits.  In TopTransactionContext. */
static Suspect *doomed;
static int doomed_count;

/* Copies the shared maps of one relation of this database, or else all shared maps. */
static int
list_suspects(Oid relation, Suspect **suspects)
{
	int count = 0;

	*suspects = palloc(registry->shared_map_count * sizeof(Suspect));
	registry_lock(LW_SHARED);
	for (int i = 0; i < registry->shared_map_count; i++)
	{
		SharedMap *shared = registry_map(i);

		if (OidIsValid(relation) ? shared_map_is_for(shared, MyDatabaseId, relation)
								 : shared->id != 0)
			(*suspects)[count++] = (Suspect){shared, shared->id, shared->identity};
	}
	registry_unlock();

	/* Whatever those shared maps were made for has to be visible from here on. */
	AcceptInvalidationMessages();
	InvalidateCatalogSnapshot();
	return count;
}

/*
 * Whether the relation is gone or has another format.  The caller holds a lock on it.  A map with a
 * faulty column may yet be mended.
 */
static bool
relation_has_moved_on(const MapIdentity *identity)
{
	Relation relation = definition_open_relation(identity->relation);
	MapDefinition definition;
	bool moved_on;

	if (relation == NULL)
		return true;
	moved_on = definition_load(relation, &definition, SILENTLY)
				   ? definition.format != identity->format
				   : !definition_is_map(identity->relation);
	RelationClose(relation);
	return moved_on;
}

/* Whether lookups pass the shared map over, as registry_find() describes. */
static bool
is_passed_over(const Suspect *suspect)
{
	bool passed_over;

	registry_lock(LW_SHARED);
	passed_over = registry_find(&suspect->identity) != suspect->shared;
	registry_unlock();
	return passed_over;
}

/* Whether a shared map is obsolete however the transactions now under way may end. */
static bool
is_obsolete(const Suspect *suspect)
{
	const MapIdentity *identity = &suspect->identity;
	bool obsolete;

	if (database_incarnation(identity->database) != identity->incarnation)
		return true;
	if (identity->database != MyDatabaseId || definition_may_be_uncommitted(identity->relation) ||
		!ConditionalLockRelationOid(identity->relation, AccessShareLock))
		return false;
	obsolete = is_passed_over(suspect) || relation_has_moved_on(identity);
	UnlockRelationOid(identity->relation, AccessShareLock);
	return obsolete;
}

/*
 * Even an obsolete shared map can have a builder: a database gets a new incarnation while it is in
 * use, if somebody touches its PG_VERSION.
 */
static uint64
remove_unless_building(const Suspect *suspect)
{
	LOCKTAG builder =
		map_lock_tag(suspect->identity.database, suspect->identity.relation, MAP_LOCK_BUILDER, 0);
	uint64 bytes;

	if (LockAcquire(&builder, ShareLock, false, true) == LOCKACQUIRE_NOT_AVAIL)
		return 0;
	bytes = registry_remove(suspect->shared, suspect->id);
	LockRelease(&builder, ShareLock, false);
	return bytes;
}

/*
 * Frees what is obsolete of one relation of this database, or with InvalidOid of the whole server
 * as far as this database's catalog can tell, and returns the bytes.  A caller that holds a builder
 * lock names the shared map that it is working on.
 */
uint64
reclaim(Oid relation, const SharedMap *building)
{
	Suspect *suspects;
	uint64 bytes = 0;
	int count;

	if (!registry_attach(false))
		return 0;
	count = list_suspects(relation, &suspects);
	for (int i = 0; i < count; i++)
	{
		CHECK_FOR_INTERRUPTS();
		if (suspects[i].shared != building && is_obsolete(&suspects[i]))
			bytes += remove_unless_building(&suspects[i]);
	}
	pfree(suspects);
	attachment_release_retired();
	return bytes;
}

/* The part of reclaim_expect_ddl() that may fail. */
static void
prepare_for_ddl(void *alters_maps)
{
	if (registry_attach(false) && *(bool *) alters_maps)
		(void) reclaim(InvalidOid, NULL);
}

/*
 * Called before DDL that may drop a map or change its format.  Before an ALTER, the segments of
 * formats that were rolled back are freed: under its lock they could not be, and would pile up if
 * it is rolled back again.  DDL never fails on our account.
 */
void
reclaim_expect_ddl(bool alters_maps)
{
	if (registry == NULL || alters_maps)
		(void) try_in_subtransaction(prepare_for_ddl, &alters_maps);
	ran_ddl = true;
}

/* Before a commit, finds the shared maps that this transaction's DDL has made obsolete. */
void
reclaim_prepare_commit(void)
{
	MemoryContext context;
	int count;

	if (!ran_ddl || registry == NULL)
		return;
	context = MemoryContextSwitchTo(TopTransactionContext);
	count = list_suspects(InvalidOid, &doomed);
	for (int i = 0; i < count; i++)
	{
		const MapIdentity *identity = &doomed[i].identity;

		if (identity->database == MyDatabaseId &&
			definition_may_be_uncommitted(identity->relation) &&
			(is_passed_over(&doomed[i]) || relation_has_moved_on(identity)))
			doomed[doomed_count++] = doomed[i];
	}
	MemoryContextSwitchTo(context);
}

/* Removes what reclaim_prepare_commit() found, if the transaction has committed.  Cannot fail. */
void
reclaim_end_transaction(bool committed)
{
	for (int i = 0; committed && i < doomed_count; i++)
		(void) registry_remove(doomed[i].shared, doomed[i].id);
	doomed = NULL;
	doomed_count = 0;
	ran_ddl = false;
}
