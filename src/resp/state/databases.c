/*
 * databases.c
 *		The maps that a worker serves, which Redis calls databases.
 *
 * A database copies what it needs of its map's definition and has an attachment of its own, so it
 * lasts beyond the transaction that read it, and follows a resize without one.  The worker never
 * waits for the map's lock: while DDL holds that, the definition that was read before stays in
 * force.
 *
 * What takes long is left to a preparer.  That is a process which opens the map as any SQL caller
 * does, and so allocates its memory, loads its saved items or frees its old formats.  It then
 * exits.
 */
#include "postgres.h"

#include "access/xact.h"
#include "catalog/namespace.h"
#include "catalog/pg_type.h"
#include "storage/lmgr.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"

#include "lifecycle/resize.h"
#include "lifecycle/restore.h"
#include "lifecycle/upkeep.h"
#include "map/map.h"
#include "resp/state/command_lock.h"
#include "resp/state/databases.h"
#include "save/saver.h"

/* For this long after a preparer has failed, writes get its error and start no other. */
#define UNPREPARED_MS 1000

/* Between tries at what failed for lack of memory or of a worker slot. */
#define RETRY_MS 1000

Database databases[RESP_MAX_DATABASES];
int database_count;
bool databases_outdated;
uint64 databases_changes;

static int preparers;

PGDLLEXPORT void partmap_resp_preparer_main(Datum unused);

/* Sets the databases up, all of them outdated.  Call it once. */
void
databases_init(void)
{
	for (int i = 0; i < RESP_MAX_DATABASES; i++)
		attachment_init(&databases[i].attachment);
	(void) databases_outdate(InvalidOid);
}

/*
 * Notes an invalidation of a relation, or of all, and returns whether it concerns a database.  Any
 * new relation may be the one that a database lacks.  Cannot fail.
 */
bool
databases_outdate(Oid relation)
{
	bool concerned = false;

	for (int i = 0; i < (OidIsValid(relation) ? database_count : RESP_MAX_DATABASES); i++)
	{
		if (!OidIsValid(relation) || databases[i].relation == relation ||
			!OidIsValid(databases[i].relation))
			concerned = databases[i].outdated = databases_outdated = true;
	}
	return concerned;
}

/* Stops serving the map, until its definition is read again. */
static void
undefine(Database *database)
{
	database->defined = database->is_resizing = database->lacks_resizer = false;
	attachment_flush_hits(&database->attachment);
	attachment_reset(&database->attachment);
}

/* Where a preparer of this worker's leaves the error that ends it. */
static Problem *
preparer_problem(const Database *database)
{
	return &resp_slot->unprepared[database - databases];
}

/* What a preparer does.  It needs a transaction, can wait for locks, and raises any error. */
static void
preparer_work(Oid relation, bool needs_segment)
{
	Map *map = map_open(relation, 0);

	/* A command could delete an item of the saved file, so none runs until that is loaded. */
	if ((needs_segment || restore_lacks_memory(map)) && map->attachment.segment_id == 0)
		restore_or_build(map);
}

/* A preparer's main function. */
void
partmap_resp_preparer_main(Datum unused)
{
	Assignment assignment = resp_join();

	problem_catch_fatal(&resp_slot->unprepared[assignment.database]);
	resp_connect(0);
	SetCurrentStatementStartTimestamp();
	StartTransactionCommand();
	preparer_work(assignment.relation, assignment.needs_segment);
	CommitTransactionCommand();
}

/* Returns false if the server has no free worker slot. */
static bool
start_preparer(Database *database, bool needs_segment)
{
	Assignment assignment = *resp_assignment();

	Assert(database->preparer == NULL);
	assignment.database = (int) (database - databases);
	assignment.relation = database->relation;
	assignment.needs_segment = needs_segment;
	preparer_problem(database)->code = 0;
	database->preparer =
		resp_launch("partmap resp preparer", "partmap_resp_preparer_main", assignment);
	preparers += database->preparer != NULL;
	return database->preparer != NULL;
}

static void
check_servable(const Map *map, const char *name)
{
	const ValueColumn *value = &map->definition.value;
	Oid type = value->type->oid;

	if (map->definition.options.sealed)
		ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
				errmsg("map %s belongs to a memoized function, and is never served", name));

	/* A modifier or a domain would need checks that only a transaction can run. */
	if (type != BYTEAOID && type != TEXTOID && (type != VARCHAROID || value->typmod >= 0))
		ereport(ERROR, errcode(ERRCODE_DATATYPE_MISMATCH),
				errmsg("map %s has values of type %s", name,
					   format_type_with_typemod(type, value->typmod)),
				errhint("The Redis protocol serves maps whose values are bytea or text."));
}

/* Returns false, with the attachment stale, if the map is being saved at a shutdown. */
static bool
attach(Database *database, MapIdentity identity)
{
	Attachment *attachment = &database->attachment;

	attachment_refresh(attachment, identity, database->policy);
	database->must_be_opened =
		!attachment->saving.restored ||
		(database->is_saved && attachment->segment != NULL && !attachment->saving.enlisted);
	if (attachment->saving.closed)
		attachment_reset(attachment);
	return !attachment->saving.closed;
}

/* Copies the definition of a map that can be served, and asks for the upkeep that is due. */
static void
adopt(Database *database, Map *map)
{
	const MapOptions *options = &map->definition.options;
	bool needs_upkeep;

	database->defined = false;
	database->holds_text = map->definition.value.type->oid != BYTEAOID;
	database->is_saved = options->save;
	database->lifetime = options->lifetime;
	database->policy = (StorePolicy){
		.evict = options->evict, .sliding = options->sliding, .sees_collections = true};
	database->is_resizing = resize_is_due(map);
	database->unprepared_until = 0;
	(void) attach(database, map->attachment.identity);
	database->defined = true;

	/* SQL callers see to these as they come upon the map, but there may be none. */
	needs_upkeep =
		map->attachment.has_siblings || (map->attachment.saving.enlisted && !options->save);
	if (needs_upkeep && resp_slot == resp_shared->workers && database->preparer == NULL)
		(void) start_preparer(database, false);

	/* If no worker can be had for it, nobody would end a wait for more room. */
	database->lacks_resizer = !upkeep_request_resize(map);
	database->is_resizing &= !database->lacks_resizer;
}

/* Finds and adopts the map, or raises the reason why not.  A locked map stays outdated. */
static void
define(void *arg)
{
	Database *database = arg;
	RangeVar *name = list_nth(resp_settings_maps(), (int) (database - databases));
	const char *quoted = quote_qualified_identifier(name->schemaname, name->relname);
	Oid schema = get_namespace_oid(name->schemaname, true);
	Oid relation = OidIsValid(schema) && !isAnyTempNamespace(schema)
					   ? get_relname_relid(name->relname, schema)
					   : InvalidOid;
	Map *map;

	if (relation != database->relation)
		undefine(database);
	database->relation = relation;
	if (!OidIsValid(relation))
		ereport(ERROR, errcode(ERRCODE_UNDEFINED_TABLE),
				errmsg("map %s does not exist in database \"%s\"", quoted, resp_shared->database),
				errhint("Check partmap.resp_maps and partmap.resp_database.  Names are folded to "
						"lower case unless they are in double quotes."));
	if (!ConditionalLockRelationOid(relation, AccessShareLock))
	{
		database->outdated = true;
		return;
	}
	map = map_find(relation);
	(void) map_define(map, ERROR);
	check_servable(map, quoted);
	map_synchronize(map);
	if (restore_is_due(map))
		(void) restore_without_file(map);
	adopt(database, map);
}

/* Whether an error says something of the map, and not of the moment. */
static bool
is_lasting(const Problem *problem)
{
	return problem->code != ERRCODE_LOCK_NOT_AVAILABLE &&
		   ERRCODE_TO_CATEGORY(problem->code) != ERRCODE_OPERATOR_INTERVENTION &&
		   ERRCODE_TO_CATEGORY(problem->code) != ERRCODE_TRANSACTION_ROLLBACK;
}

/* Returns false if the definition could not be read for a reason that will pass. */
static bool
refresh_one(Database *database, Problem *problem)
{
	database->outdated = false;
	if (!resp_transaction(define, database, problem))
	{
		if (!is_lasting(problem))
		{
			database->outdated = true;
			return false;
		}
		undefine(database);
		if (database->problem.code == 0 || strcmp(database->problem.message, problem->message) != 0)
			ereport(LOG, errcode(problem->code),
					errmsg("the Redis protocol cannot serve database %d: %s",
						   (int) (database - databases), problem->message));
	}
	database->problem = *problem;
	return true;
}

/*
 * Reads the outdated definitions, each in a transaction.  Those of locked maps stay outdated.
 * Returns false, with the problem, if the catalog could not be read.
 */
bool
databases_refresh(Problem *problem)
{
	bool complete = true;

	database_count = list_length(resp_settings_maps());
	for (int i = database_count; i < RESP_MAX_DATABASES; i++)
	{
		undefine(&databases[i]);
		databases[i].relation = InvalidOid;
	}
	for (int i = 0; i < database_count && complete; i++)
		complete = !databases[i].outdated || refresh_one(&databases[i], problem);

	databases_outdated = false;
	for (int i = 0; i < database_count; i++)
		databases_outdated |= databases[i].outdated;
	databases_changes += !databases_outdated;
	return complete;
}

/* Returns how many databases can be served, and gives the problem of the first that cannot. */
int
databases_count_served(Problem *first)
{
	int served = 0;

	first->code = 0;
	for (int i = database_count - 1; i >= 0; i--)
	{
		if (databases[i].problem.code != 0)
			*first = databases[i].problem;
		else
			served++;
	}
	return served;
}

/*
 * Attaches to the map's present segments, with no transaction.  Returns false if the map cannot be
 * used: it has been dropped, has got another format, or is being saved.
 */
bool
database_follow(Database *database)
{
	Attachment *attachment = &database->attachment;

	if (!database->defined)
		return false;
	if (attachment->shared->id == attachment->shared_id)
		return attach(database, attachment->identity);
	undefine(database);
	database->outdated = databases_outdated = true;
	return false;
}

/* Lets the commands go on that wait for a preparation, which has ended well or badly. */
static void
note_preparation(Database *database)
{
	if (preparer_problem(database)->code != 0)
		database->unprepared_until = resp_now + UNPREPARED_MS;
	databases_changes++;
}

/* This and the next are preparer_work() for resp_transaction(). */
static void
open_here(void *database)
{
	preparer_work(((Database *) database)->relation, false);
}

static void
build_here(void *database)
{
	preparer_work(((Database *) database)->relation, true);
}

static bool
is_prepared(const Database *database, bool stores)
{
	return !database->must_be_opened && (database->attachment.segment_id != 0 || !stores);
}

/* The last resort when no worker slot is free.  All clients wait for it, but not for any lock. */
static Readiness
prepare_here(Database *database, bool stores)
{
	Problem *failure = preparer_problem(database);

	command_lock_release();
	if (!resp_transaction(stores ? build_here : open_here, database, failure) &&
		!is_lasting(failure))
		return DATABASE_BUSY;
	note_preparation(database);
	if (failure->code != 0)
		return DATABASE_FAILED;
	return database_follow(database) && is_prepared(database, stores) ? DATABASE_READY
																	  : DATABASE_BUSY;
}

/*
 * Whether a command can run now.  If the map must first get its memory or its saved items, this
 * sees to that.  It may take a transaction, so no command may be under way.
 */
Readiness
database_prepare(Database *database, bool stores, const Problem **problem)
{
	*problem = &database->problem;
	if (!database->defined ||
		(!attachment_is_current(&database->attachment) && !database_follow(database)))
		return database->problem.code != 0 ? DATABASE_FAILED : DATABASE_BUSY;

	/* The definition that could not be read may be that of the other format. */
	if (database->outdated && database->attachment.has_siblings)
		return DATABASE_BUSY;
	if (is_prepared(database, stores))
		return DATABASE_READY;
	if (database->preparer != NULL)
		return DATABASE_BUSY;

	*problem = preparer_problem(database);
	if (resp_now < database->unprepared_until)
		return DATABASE_FAILED;
	return start_preparer(database, stores) ? DATABASE_BUSY : prepare_here(database, stores);
}

/*
 * For a prepared database.  While a map that has never evicted is growing, a command that can wait
 * for the new room finds it full instead of evicting, as an SQL caller does.
 */
void
database_spare_items(Database *database, bool can_wait)
{
	Attachment *attachment = &database->attachment;
	bool spares = can_wait && database->is_resizing && attachment->shared->spares_items;

	attachment->store.evict = spares ? EVICT_NONE : database->policy.evict;
}

/* Notices the preparers that have ended, so that the commands that wait for them go on. */
void
databases_poll(void)
{
	static int64 polled_at;

	if (likely(preparers == 0) || polled_at == resp_now)
		return;
	polled_at = resp_now;
	for (int i = 0; i < RESP_MAX_DATABASES; i++)
	{
		pid_t pid;

		if (databases[i].preparer == NULL ||
			GetBackgroundWorkerPid(databases[i].preparer, &pid) != BGWH_STOPPED)
			continue;
		pfree(databases[i].preparer);
		databases[i].preparer = NULL;
		preparers--;
		note_preparation(&databases[i]);
	}
}

static void
request_saver(void *arg)
{
	const Attachment *attachment = &((Database *) arg)->attachment;

	saver_enlist(attachment->shared, attachment->shared_id);
}

/* No invalidation tells when memory or a worker slot has been freed.  A preparer would take one. */
static void
retry(Database *database)
{
	Problem ignored;

	if (database->lacks_resizer ||
		ERRCODE_TO_CATEGORY(database->problem.code) == ERRCODE_INSUFFICIENT_RESOURCES)
		database->outdated = databases_outdated = true;
	if (database->is_saved && database->defined && registry->saver_pid == 0 &&
		database_follow(database) && database->attachment.segment_id != 0)
		(void) resp_transaction(request_saver, database, &ignored);
}

/* Does what other backends do at the end of a transaction, and lets waiting commands try again. */
void
databases_housekeep(void)
{
	static int64 retry_at;
	bool retries = resp_now >= retry_at;

	if (retries)
		retry_at = resp_now + RETRY_MS;
	for (int i = 0; i < database_count; i++)
	{
		if (retries)
			retry(&databases[i]);

		/* No invalidation tells when a resize has ended. */
		if (databases[i].is_resizing)
			databases[i].outdated = databases_outdated = true;
		attachment_flush_hits(&databases[i].attachment);
		attachment_follow_promotion(&databases[i].attachment);
	}
	attachment_release_retired();
	databases_changes++;
}
