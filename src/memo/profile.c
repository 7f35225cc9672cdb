/*
 * profile.c
 *		What this backend knows of a memoized function in one environment.
 */
#include "postgres.h"

#include "access/transam.h"
#include "access/xact.h"
#include "catalog/pg_inherits.h"
#include "catalog/pg_trigger.h"
#include "catalog/pg_type.h"
#include "common/cryptohash.h"
#include "funcapi.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "compat.h"
#include "inspect/function.h"
#include "catalog/xact.h"
#include "memo/profile.h"

/* For each function, so that a connection which serves many roles does not grow without end. */
#define MAX_PROFILES 64

/* How often a call starts over because the catalog has changed under it, before it bypasses. */
#define MAX_TRIES 4

typedef struct ProfileList
{
	Oid wrapper;
	List *profiles; /* the most recently used comes first */
} ProfileList;

static const Watch anything = {WATCH_ANYTHING, 0};

static HTAB *by_wrapper;
static uint64 last_id;

/* Changes whenever a profile is freed. */
static uint64 generation = 1;

/* Computes the SHA-256 digest of some bytes. */
void
digest_of(const char *data, Size size, uint8 digest[DIGEST_BYTES])
{
	pg_cryptohash_ctx *hash = pg_cryptohash_create(PG_SHA256);

	if (pg_cryptohash_init(hash) < 0 ||
		pg_cryptohash_update(hash, (const uint8 *) data, size) < 0 ||
		pg_cryptohash_final(hash, digest, DIGEST_BYTES) < 0)
		elog(ERROR, "could not compute a digest: %s", pg_cryptohash_error(hash));
	pg_cryptohash_free(hash);
}

static void
take_fingerprint(Profile *profile, Inspection *inspection)
{
	const Environment *environment = &profile->environment;
	Settings settings = environment->settings;
	uint8 digest[DIGEST_BYTES];
	ListCell *cell;

	inspect_note(inspection, "caller %u %u %s", environment->role, environment->collation,
				 pg_get_timezone_name(settings.time_zone));
	settings.time_zone = NULL;
	appendBinaryStringInfo(&inspection->notes, (const char *) &settings, sizeof(settings));
	foreach(cell, environment->named)
		inspect_note(inspection, "%s", ((NamedSetting *) lfirst(cell))->value);
	digest_of(inspection->notes.data, inspection->notes.len, digest);
	memcpy(profile->fingerprint, digest, FINGERPRINT_BYTES);
}

static void
keep_signature(Profile *profile)
{
	Oid *types;
	int count;
	TupleDesc columns;
	Oid result = get_func_signature(profile->wrapper.function, &types, &count);

	profile->arguments = palloc(count * sizeof(DatumLayout));
	for (int i = 0; i < count; i++)
		get_typlenbyval(types[i], &profile->arguments[i].length, &profile->arguments[i].by_value);
	get_typlenbyval(result, &profile->result.length, &profile->result.by_value);
	profile->row_type = type_is_rowtype(result) ? getBaseType(result) : InvalidOid;
	profile->record_typmod = -1;
	if (result == RECORDOID &&
		get_func_result_type(profile->wrapper.function, NULL, &columns) == TYPEFUNC_COMPOSITE)
		profile->record_typmod = BlessTupleDesc(columns)->tdtypmod;
}

static void
keep_conditions(Profile *profile, const Inspection *inspection)
{
	uint64 next = U64FromFullTransactionId(ReadNextFullTransactionId());
	Watch *watches;
	ListCell *cell;

	profile->relations = lappend_oid(list_copy(inspection->relations), TriggerRelationId);
	foreach(cell, inspection->parents)
	{
		const Parent *found = lfirst(cell);
		Parent *parent = palloc(sizeof(Parent));

		*parent = (Parent){found->relation, list_copy(found->children)};
		profile->parents = lappend(profile->parents, parent);
	}

	/* One that seems to lie ahead is from a cached row that has long been frozen. */
	profile->xids = palloc(list_length(inspection->xids) * sizeof(uint64));
	foreach(cell, inspection->xids)
	{
		if (stamps_widen(lfirst_oid(cell), next) < next)
			profile->xids[profile->xid_count++] = stamps_widen(lfirst_oid(cell), next);
	}

	watches = palloc(list_length(inspection->watches) * sizeof(Watch));
	foreach(cell, inspection->watches)
		watches[foreach_current_index(cell)] = *(Watch *) lfirst(cell);
	profile->watches = watches;
	profile->watch_count = list_length(inspection->watches);
}

static void
fill_profile(void *arg)
{
	Profile *profile = arg;
	Inspection *inspection;
	Coverage coverage;
	MemoryContext scratch;
	ListCell *cell;

	inspect_require_access(profile->wrapper.oid, profile->wrapper.function);
	inspection = inspect_function(profile->wrapper.function, profile->environment.collation,
								  INSPECT_FOR_CALL, wrapper_unwrap);
	coverage = coverage_find(inspection);

	scratch = MemoryContextSwitchTo(profile->context);
	profile->coverage = coverage_copy(&coverage);
	profile->read_settings = copyObjectImpl(inspection->read_settings);
	profile->clock_arguments = bms_copy(inspection->clock_arguments);
	foreach(cell, inspection->named_settings)
		environment_add_setting(&profile->environment, strVal(lfirst(cell)));
	keep_signature(profile);
	keep_conditions(profile, inspection);
	MemoryContextSwitchTo(scratch);

	take_fingerprint(profile, inspection);
}

/* The result's memory context is a child of the current one. */
static Profile *
make_profile(Oid wrapper, Oid collation)
{
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "partmap profile", ALLOCSET_SMALL_SIZES);
	MemoryContext scratch =
		AllocSetContextCreate(CurrentMemoryContext, "partmap inspection", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	Profile *profile = palloc(sizeof(Profile));

	/* If it turns out not to be usable, any change to the catalog may mend that. */
	*profile = (Profile){.id = ++last_id,
						 .context = context,
						 .seen_changes = catalog_changes,
						 .watches = &anything,
						 .watch_count = 1};
	environment_capture(&profile->environment, collation);
	MemoryContextSwitchTo(scratch);
	profile->wrapper = wrapper_read(wrapper);
	profile->wrapper.label = NULL;

	/* Whatever is wrong with the function, running it will raise the error if it is one. */
	profile->usable = try_in_subtransaction(fill_profile, profile) == NULL;
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(scratch);
	return profile;
}

static bool
is_fresh(Profile *profile)
{
	if (profile->seen_changes != catalog_changes &&
		catalog_has_changed(profile->seen_changes, profile->watches, profile->watch_count))
		return false;
	profile->seen_changes = catalog_changes;
	return true;
}

static void
free_profile(Profile *profile)
{
	generation++;
	MemoryContextDelete(profile->context);
}

static ProfileList *
profiles_of(Oid wrapper)
{
	ProfileList *list;
	bool found;

	if (by_wrapper == NULL)
	{
		HASHCTL control = {.keysize = sizeof(Oid), .entrysize = sizeof(ProfileList)};

		environment_watch();
		by_wrapper = hash_create("partmap profiles", 8, &control, HASH_ELEM | HASH_BLOBS);
	}
	list = hash_search(by_wrapper, &wrapper, HASH_ENTER, &found);
	if (!found)
		list->profiles = NIL;
	return list;
}

static Profile *
find_profile(Oid wrapper, Oid collation)
{
	ProfileList *list = profiles_of(wrapper);
	MemoryContext caller;
	Profile *profile;
	ListCell *cell;

	foreach(cell, list->profiles)
	{
		profile = lfirst(cell);
		if (!environment_is_current(&profile->environment, collation))
			continue;
		if (is_fresh(profile))
		{
			for (int i = foreach_current_index(cell); i > 0; i--)
				list->profiles->elements[i] = list->profiles->elements[i - 1];
			return linitial(list->profiles) = profile;
		}
		list->profiles = foreach_delete_current(list->profiles, cell);
		free_profile(profile);
	}

	profile = make_profile(wrapper, collation);
	if (list_length(list->profiles) == MAX_PROFILES)
	{
		free_profile(llast(list->profiles));
		list->profiles = list_delete_last(list->profiles);
	}
	caller = MemoryContextSwitchTo(CacheMemoryContext);
	list->profiles = lcons(profile, list->profiles);
	MemoryContextSwitchTo(caller);
	MemoryContextSetParent(profile->context, CacheMemoryContext);
	return profile;
}

/*
 * The planner reads pg_inherits without a cache, and so finds a new child before the invalidation
 * arrives.  Partitions it finds through the relcache.
 */
static bool
has_same_children(const Profile *profile)
{
	ListCell *cell;

	foreach(cell, profile->parents)
	{
		const Parent *parent = lfirst(cell);

		if (!equal(parent->children, find_inheritance_children(parent->relation, NoLock)))
			return false;
	}
	return true;
}

/*
 * A statement's rows are visible before its AFTER triggers fire, so stamps cannot tell this.  Nor
 * can it be remembered for a snapshot: a volatile function that the statement calls sees each new
 * row with the same command ID.
 */
static bool
has_written_tables(const Profile *profile)
{
	ListCell *cell;

	if (!TransactionIdIsValid(GetTopTransactionIdIfAny()))
		return false;
	foreach(cell, profile->coverage.tables)
	{
		LOCKTAG tag;

		SET_LOCKTAG_RELATION(tag, MyDatabaseId, lfirst_oid(cell));
		if (compat_lock_held(&tag, RowExclusiveLock))
			return true;
	}
	return false;
}

static bool
suits_snapshot(Profile *profile, Snapshot snapshot)
{
	profile->view = stamps_view_of(snapshot);
	for (int i = 0; i < profile->xid_count; i++)
	{
		if (!stamps_is_finished(&profile->view, profile->xids[i]))
			return false;
	}
	return coverage_holds(&profile->coverage, snapshot) && has_same_children(profile);
}

/*
 * NULL if no call may use the cache with this snapshot.  A hit would take no predicate locks, and
 * recovery fires no triggers.
 */
static inline Snapshot
usable_snapshot(void)
{
	Snapshot snapshot = ActiveSnapshotSet() ? GetActiveSnapshot() : NULL;

	if (snapshot == NULL || snapshot->snapshot_type != SNAPSHOT_MVCC ||
		snapshot->takenDuringRecovery || IsolationIsSerializable())
		return NULL;
	return snapshot;
}

/* Of two snapshots with one xmax, the later lists a subset of the other's running transactions. */
static inline bool
is_judged(const Profile *profile, Snapshot snapshot)
{
	return profile->judged.epoch == lock_epoch && profile->judged.xmax == snapshot->xmax &&
		   profile->judged.running == snapshot->xcnt;
}

/* A hit takes the locks of a run, so that the two wait for the same DDL and see the same of it. */
static void
lock_relations(Profile *profile)
{
	ListCell *cell;

	if (profile->locked_in == lock_epoch)
		return;
	foreach(cell, profile->relations)
		LockRelationOid(lfirst_oid(cell), AccessShareLock);
	profile->locked_in = lock_epoch;
}

static pg_noinline Profile *
open_slowly(Oid wrapper, Oid collation, Snapshot snapshot)
{
	for (int tries = 1;; tries++)
	{
		Profile *profile;

		AcceptInvalidationMessages();
		profile = find_profile(wrapper, collation);
		if (snapshot != NULL && is_judged(profile, snapshot))
			return profile;

		profile->judged.suits = false;
		profile->judged.epoch = 0;
		if (snapshot == NULL || !profile->usable)
			return profile;
		lock_relations(profile);
		if (is_fresh(profile))
		{
			profile->judged.suits = suits_snapshot(profile, snapshot);
			profile->judged.epoch = lock_epoch;
			profile->judged.xmax = snapshot->xmax;
			profile->judged.running = snapshot->xcnt;
			return profile;
		}
		if (tries == MAX_TRIES)
			return profile;
	}
}

/*
 * Returns the profile for a call of the wrapper, with "admitted" set for the active snapshot.  It
 * may wait for the locks that a run would take.  Not for parallel mode.
 */
Profile *
profile_open(ProfileReference *reference, Oid wrapper, Oid collation)
{
	Snapshot snapshot = usable_snapshot();
	Profile *profile = reference->profile;

	if (unlikely(reference->generation != generation || profile->seen_changes != catalog_changes ||
				 snapshot == NULL || !is_judged(profile, snapshot) ||
				 !environment_is_current(&profile->environment, collation)))
	{
		profile = open_slowly(wrapper, collation, snapshot);
		*reference = (ProfileReference){profile, generation};
	}
	profile->view.snapshot = snapshot;
	profile->admitted = profile->judged.suits && !has_written_tables(profile);
	return profile;
}

/* Call this before a run whose result may be stored. */
void
profile_before_run(Profile *profile)
{
	environment_renew_plans(!profile->plans_renewed);
	profile->plans_renewed = true;
}

/* After such a run, returns the profile if the run went by the same catalog, and otherwise NULL. */
Profile *
profile_confirm(const ProfileReference *reference)
{
	AcceptInvalidationMessages();
	if (reference->generation != generation || !has_same_children(reference->profile) ||
		!is_fresh(reference->profile))
		return NULL;
	return reference->profile;
}
