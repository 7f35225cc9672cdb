/*
 * pending.c
 *		Deletes that wait for their transaction's commit.
 *
 * Other connections see a commit a moment before its COMMIT callback runs.  So the keys are marked
 * before the commit, which makes pm_fetch() miss them, and after it they are deleted and unmarked.
 * The delete revokes the key's lease, which turns away a value that was loaded before.
 *
 * An error after the commit would be a PANIC.  All locking, attaching and allocating is therefore
 * done before it.  The map's gate, a lock that commits share and that whoever gives the map a new
 * segment needs for itself, keeps the segments as they are until the end.
 */
#include "postgres.h"

#include "access/xact.h"
#include "storage/lmgr.h"
#include "utils/hsearch.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"

#include "map/map.h"
#include "fetch/pending.h"
#include "lifecycle/restore.h"
#include "ops/invalidation.h"
#include "shmem/map_locks.h"
#include "types/bytes_table.h"
#include "types/interval.h"

typedef struct PendingKey
{
	Bytes bytes;
	SubTransactionId subtransaction;
} PendingKey;

typedef struct PendingMap
{
	Oid relation;

	/* For finding a map that has taken this one's place by the time of the commit. */
	Oid schema;
	char *name;
	Oid role;

	HTAB *by_key; /* a set of Bytes, which point into the PendingKeys */
	List *keys;   /* of PendingKey, oldest first */
	Size key_bytes;

	/* Where a clear was first asked for.  The keys are kept, in case that is rolled back. */
	SubTransactionId clear;

	/* From pending_prepare_commit() on. */
	Map *map;
	uint64 segment_id; /* 0 if there is nothing to delete from */
} PendingMap;

/* In TopTransactionContext. */
static List *pending_maps;

/* Set from pending_prepare_commit() to the end of the transaction. */
static bool marked;

static PendingMap *
find_pending(Oid relation)
{
	ListCell *cell;

	foreach(cell, pending_maps)
	{
		if (((PendingMap *) lfirst(cell))->relation == relation)
			return lfirst(cell);
	}
	return NULL;
}

/* The map's entry, which is made if there is none. */
static PendingMap *
enter_pending(Oid relation, Oid role)
{
	PendingMap *pending = find_pending(relation);

	/* Only another extension's pre-commit callback can run SQL this late. */
	if (marked)
		ereport(ERROR, errcode(ERRCODE_INVALID_TRANSACTION_STATE),
				errmsg("cannot add a delete to a commit that has begun"));
	if (pending == NULL)
	{
		MemoryContext context = MemoryContextSwitchTo(TopTransactionContext);

		pending = palloc0(sizeof(PendingMap));
		pending->relation = relation;
		pending->schema = get_rel_namespace(relation);
		pending->name = get_rel_name(relation);
		pending->role = role;
		pending->by_key =
			bytes_table_create("partmap pending deletes", sizeof(Bytes), TopTransactionContext);
		pending_maps = lappend(pending_maps, pending);
		MemoryContextSwitchTo(context);
	}
	return pending;
}

static bool
is_empty(const PendingMap *pending)
{
	return pending->keys == NIL && pending->clear == InvalidSubTransactionId;
}

/* Whether the commit will delete this key. */
bool
pending_covers(Oid relation, Bytes key)
{
	PendingMap *pending = find_pending(relation);

	return pending != NULL && (pending->clear != InvalidSubTransactionId ||
							   hash_search(pending->by_key, &key, HASH_FIND, NULL) != NULL);
}

/* Whether the map will be cleared, so that single keys no longer matter. */
bool
pending_clears(Oid relation)
{
	PendingMap *pending = find_pending(relation);

	return pending != NULL && pending->clear != InvalidSubTransactionId;
}

/* Has the commit clear the map.  The caller has checked the role's privilege. */
void
pending_clear(Oid relation, Oid role)
{
	PendingMap *pending = enter_pending(relation, role);

	if (pending->clear == InvalidSubTransactionId)
		pending->clear = GetCurrentSubTransactionId();
}

/*
 * Has the commit delete a key of 1 to STORE_MAX_KEY bytes, which is copied.  The caller has checked
 * the role's privilege.
 */
void
pending_delete(Oid relation, Oid role, Bytes key)
{
	PendingMap *pending = enter_pending(relation, role);
	MemoryContext context;
	PendingKey *entry;

	Assert(key.len >= 1 && key.len <= STORE_MAX_KEY);
	if (pending->clear != InvalidSubTransactionId ||
		hash_search(pending->by_key, &key, HASH_FIND, NULL) != NULL)
		return;
	if (list_length(pending->keys) == PENDING_MAX_KEYS ||
		pending->key_bytes + key.len > PENDING_MAX_KEY_BYTES)
	{
		pending_clear(relation, role);
		return;
	}

	/* The list comes first: a key that is only in the hash table would be skipped for good. */
	context = MemoryContextSwitchTo(TopTransactionContext);
	entry = palloc(sizeof(PendingKey) + key.len);
	entry->bytes = (Bytes){memcpy(entry + 1, key.data, key.len), key.len};
	entry->subtransaction = GetCurrentSubTransactionId();
	pending->keys = lappend(pending->keys, entry);
	pending->key_bytes += key.len;
	hash_search(pending->by_key, &entry->bytes, HASH_ENTER, NULL);
	MemoryContextSwitchTo(context);
}

/*
 * Forgets the deletes and clears that a subtransaction has asked for.  IDs only grow, so all from
 * its own up are it or lie within it.  Cannot fail.
 */
void
pending_abort_subtransaction(SubTransactionId subtransaction)
{
	ListCell *cell;

	foreach(cell, pending_maps)
	{
		PendingMap *pending = lfirst(cell);

		if (pending->clear >= subtransaction)
			pending->clear = InvalidSubTransactionId;
		while (pending->keys != NIL &&
			   ((PendingKey *) llast(pending->keys))->subtransaction >= subtransaction)
		{
			PendingKey *entry = llast(pending->keys);

			hash_search(pending->by_key, &entry->bytes, HASH_REMOVE, NULL);
			pending->keys = list_delete_last(pending->keys);
			pending->key_bytes -= entry->bytes.len;
			pfree(entry);
		}
	}
}

/* Raises an error if anything is pending.  For PREPARE TRANSACTION. */
void
pending_refuse_prepare(void)
{
	ListCell *cell;

	foreach(cell, pending_maps)
	{
		if (!is_empty(lfirst(cell)))
			ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
					errmsg("cannot PREPARE a transaction that has deletes pending in a map"),
					errdetail("Nothing would carry them out at COMMIT PREPARED."),
					errhint("Commit this transaction in one phase."));
	}
}

static void
step_map(const PendingMap *pending, CommitStep step)
{
	Attachment *attachment = &pending->map->attachment;
	ListCell *cell;

	if (pending->clear != InvalidSubTransactionId)
	{
		op_commit_all_keys(attachment, step);
		return;
	}
	foreach(cell, pending->keys)
		op_commit_key(attachment, ((PendingKey *) lfirst(cell))->bytes, step);
}

/* Does a step to all pending keys.  A map that has lost its segment is left out.  Cannot fail. */
static void
step_all(CommitStep step)
{
	ListCell *cell;

	foreach(cell, pending_maps)
	{
		const PendingMap *pending = lfirst(cell);

		if (pending->segment_id != 0 && pending->segment_id == pending->map->attachment.segment_id)
			step_map(pending, step);
	}
}

/*
 * Locks the map's relation, and returns whether there still is one.  A map that has replaced a
 * dropped one may hold rows from before this commit, so it inherits the deletes.
 */
static bool
lock_relation(PendingMap *pending)
{
	Oid heir;

	LockRelationOid(pending->relation, AccessShareLock);
	if (definition_is_map(pending->relation))
		return true;

	heir = pending->name != NULL ? get_relname_relid(pending->name, pending->schema) : InvalidOid;
	if (!definition_is_map(heir))
		return false;
	LockRelationOid(heir, AccessShareLock);
	pending->relation = heir;
	return definition_is_map(heir) &&
		   pg_class_aclmask(heir, pending->role, ACL_DELETE | ACL_TRUNCATE, ACLMASK_ANY) != 0;
}

/* Takes the map's gate, and notes the segment that it then keeps until the commit's end. */
static void
attach(PendingMap *pending)
{
	map_lock_acquire(pending->relation, MAP_LOCK_GATE, 0, ShareLock, true);

	/* A map with a faulty column keeps its items, so this must fail the commit, and say why. */
	pending->map = map_attach(pending->relation, ERROR);
	pending->segment_id = pending->map->attachment.segment_id;
}

static int
compare_relations(const ListCell *one, const ListCell *other)
{
	Oid a = ((PendingMap *) lfirst(one))->relation;
	Oid b = ((PendingMap *) lfirst(other))->relation;

	return (a > b) - (a < b);
}

/*
 * Marks the pending keys, just before the commit.  It may wait for locks, and may raise an error.
 *
 * The locks last until after the COMMIT callback.  All relations come before any gate, and the
 * gates in one order, so that a commit holding a gate waits for nothing that waits for it.
 */
void
pending_prepare_commit(void)
{
	/* The current context may be a procedure's, which outlasts any number of commits. */
	MemoryContext context = MemoryContextSwitchTo(TopTransactionContext);
	ListCell *cell;

	Assert(!marked);
	foreach(cell, pending_maps)
	{
		if (is_empty(lfirst(cell)) || !lock_relation(lfirst(cell)))
			pending_maps = foreach_delete_current(pending_maps, cell);
	}

	/* A saved file is still there if it has found no memory, or if it is an heir's. */
	foreach(cell, pending_maps)
		restore_forgo(map_attach(((PendingMap *) lfirst(cell))->relation, ERROR));

	list_sort(pending_maps, compare_relations);
	foreach(cell, pending_maps)
		attach(lfirst(cell));

	step_all(COMMIT_MARK);
	marked = true;
	MemoryContextSwitchTo(context);
}

/* Takes the marks away, and after a commit deletes the keys as well.  Cannot fail. */
void
pending_end_transaction(bool committed)
{
	if (marked)
		step_all(committed ? COMMIT_DELETE : COMMIT_UNMARK);
	pending_maps = NIL;
	marked = false;
}
