/*
 * statement_cache.c
 *		Caches the results of top-level SELECTs.
 *
 * A statement that has not been seen with these values is only timed.  If it is slow enough, its
 * next run is recorded and stored.  After that the planner's hook skips planning while the result
 * holds, and the executor's hook, which has the statement's real snapshot, decides on the hit.
 */
#include "postgres.h"

#include "access/xact.h"
#include "commands/prepare.h"
#include "lib/ilist.h"
#include "portability/instr_time.h"
#include "tcop/pquery.h"
#include "tcop/tcopprot.h"
#include "utils/guc.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"
#include "utils/timestamp.h"

#include "catalog/xact.h"
#include "compat.h"
#include "query/identity.h"
#include "query/replay.h"
#include "query/statement_cache.h"
#include "results/environment.h"
#include "results/flight.h"
#include "results/pool.h"
#include "results/result.h"
#include "results/scans.h"

typedef enum CacheMode
{
	MODE_OFF,
	MODE_ON,
	MODE_VERIFY,
} CacheMode;

typedef enum Purpose
{
	TO_TIME,
	TO_STORE,
	TO_VERIFY,
} Purpose;

/* A statement that is being run.  It is in the memory of its portal. */
typedef struct Execution
{
	dlist_node link;
	MemoryContextCallback on_free;
	QueryDesc *query; /* NULL once there is no more to do */
	Purpose purpose;
	Request request;
	Identity identity;
	uint64 hash;     /* identity_with_values(), or 0 if that has not been needed */
	uint64 spent_ns; /* outside a recording */
	uint64 began_at;
	Capture capture;

	/* To tell whether anything has happened between two portions. */
	uint64 last_activity;
	TimestampTz last_reload;
} Execution;

bool statement_cache_used;

static int mode;
static double min_time_ms;
static int clock_ms;

static dlist_head executions = DLIST_STATIC_INIT(executions);

/* NULL outside utility commands.  In EXECUTE, the text of the statement; in others, this: */
static const char *utility_text;
static const char not_cached[] = "";

/* A portal that was started earlier can be run at any time, and begins no statement then. */
static uint64 executor_runs;

static bool has_plans_without_identity = true;
static uint64 needs_real_plan; /* the meaning of a statement whose next plan is to be a real one */

static struct
{
	uint64 meaning;
	uint64 ns;
} last_planning;

/* After so many cheap runs in a row, a kind of statement is timed without a look at the cache. */
#define CHEAP_RUNS 32

typedef struct Kind
{
	uint64 kind;
	int cheap_runs;
	bool varies; /* with some values it is worth storing */
} Kind;

static Kind kinds[256];

static void
assign_mode(int value, void *extra)
{
	if (value == MODE_OFF)
		return;
	statement_cache_used = true;
	require_late_hooks();
	if (has_plans_without_identity)
		ResetPlanCache();
	has_plans_without_identity = false;
}

void
statement_cache_define_settings(void)
{
	static const struct config_enum_entry modes[] = {
		{"off", MODE_OFF, false},  {"on", MODE_ON, false},  {"verify", MODE_VERIFY, false},
		{"false", MODE_OFF, true}, {"true", MODE_ON, true}, {"no", MODE_OFF, true},
		{"yes", MODE_ON, true},    {"0", MODE_OFF, true},   {"1", MODE_ON, true},
		{NULL, 0, false}};

	DefineCustomEnumVariable(
		"partmap.query_cache", "Caches the results of SELECT statements.",
		"With \"verify\", each hit is also run, and a difference is a warning.", &mode, MODE_OFF,
		modes, PGC_USERSET, 0, NULL, assign_mode, NULL);
	DefineCustomRealVariable("partmap.query_cache_min_time",
							 "Sets the least time to plan and run for which a statement is cached.",
							 "0 stores all statements, at their first run.", &min_time_ms, 0.05, 0,
							 INT_MAX, PGC_USERSET, GUC_UNIT_MS, NULL, NULL, NULL);
	DefineCustomIntVariable("partmap.query_cache_clock",
							"Sets how long the result of a statement that reads the clock is kept.",
							"0 keeps none.", &clock_ms, 0, 0, INT_MAX, PGC_SUSET, GUC_UNIT_MS, NULL,
							NULL, NULL);
}

static uint64
now_ns(void)
{
	instr_time now;

	INSTR_TIME_SET_CURRENT(now);
	return compat_nanoseconds(now);
}

/* Statements that were slow once are in a small table, where those that never repeat do no harm. */
static pg_atomic_uint32 *
seen_entry(uint64 hash)
{
	return &stamps_boards()->seen[hash % SEEN_STATEMENTS];
}

/* Those that have been stored have an empty item beside their results, which is as quick to find.
 */
static Bytes
stored_mark(const uint64 *hash)
{
	return (Bytes){(const char *) hash, sizeof(*hash)};
}

static bool
has_stored_mark(uint64 hash)
{
	Bytes nothing;

	return pool_get(NULL, stored_mark(&hash), &nothing);
}

/* Goes up with anything that could change a setting. */
static uint64
activity(void)
{
	return statements_begun + executor_runs;
}

static Kind *
kind_of(uint64 kind)
{
	Kind *entry = &kinds[kind / 2 % lengthof(kinds)];

	if (entry->kind != kind)
		*entry = (Kind){.kind = kind};
	return entry;
}

static bool
is_always_cheap(uint64 kind)
{
	return min_time_ms > 0 && kind_of(kind)->cheap_runs >= CHEAP_RUNS && !kind_of(kind)->varies;
}

static bool
has_been_slow(uint64 hash)
{
	return has_stored_mark(hash) || pg_atomic_read_u32(seen_entry(hash)) == (uint32) (hash >> 32);
}

static Request
make_request(const Identity *identity, Bytes text)
{
	return (Request){.subject = {.query_id = identity->kind, .text = text},
					 .clock = (int64) clock_ms * 1000};
}

static const char *
top_level_text(void)
{
	return utility_text != NULL ? utility_text : debug_query_string;
}

static bool
is_top_level_select(const Planning *planning)
{
	const Query *query = planning->query;

	return planning->text != NULL && planning->text == top_level_text() &&
		   query->commandType == CMD_SELECT && query->querySource == QSRC_ORIGINAL &&
		   (planning->options & (CURSOR_OPT_FAST_PLAN | CURSOR_OPT_SCROLL)) == 0 &&
		   (planning->parameters == NULL || planning->parameters->paramFetch == NULL) &&
		   current_recording == NULL && !IsInParallelMode() && ActiveSnapshotSet();
}

/* Sets the plan to a placeholder if the statement would hit.  The request has been begun. */
static void
try_to_skip_planning(Planning *planning, Identity *identity, Request *request)
{
	if (needs_real_plan == identity->meaning)
		needs_real_plan = 0;
	else if (mode == MODE_ON &&
			 has_stored_mark(identity_with_values(identity, planning->parameters)) &&
			 identity_add_to_key(identity, request->subject.text, planning->parameters) &&
			 result_peek(request))
		planning->plan = replay_placeholder(planning->query, planning->options, request->found);
}

/* The planner runs immutable functions and parses those that it inlines.  No plan shows that. */
static void
plan_and_listen(Planning *planning, HookRest plan, Identity *identity)
{
	Recording *recording = recorder_begin(CurrentMemoryContext, true);
	uint64 start = now_ns();

	recorder_run(recording, plan, planning);
	last_planning.meaning = identity->meaning;
	last_planning.ns = now_ns() - start;
	identity->planning_raised_notice = recording->refusal.reason == REASON_NOTICE;
	identity->planning_read_clock = recording->clock != NULL;
	MemoryContextDelete(recording->context);
}

void
statement_cache_plan(Planning *planning, HookRest plan)
{
	Request request;
	Identity identity;
	bool has_parameters;

	if (mode == MODE_OFF || !is_top_level_select(planning))
	{
		has_plans_without_identity |= mode == MODE_OFF;
		plan(planning);
		return;
	}
	identity = identity_of(planning->query, &has_parameters);
	request = make_request(&identity, statement_text(planning->text, planning->query->stmt_location,
													 planning->query->stmt_len));

	/* A generic plan serves many executions. */
	if (has_parameters && planning->parameters == NULL)
		identity_digest_text(&identity, request.subject.text);
	if (!is_always_cheap(identity.kind) && result_begin(&request, GetActiveSnapshot()) &&
		(!has_parameters || planning->parameters != NULL))
		try_to_skip_planning(planning, &identity, &request);
	identity.shape = environment_shape();
	if (planning->plan == NULL)
		plan_and_listen(planning, plan, &identity);
	identity_attach(&identity, planning->plan);
}

/* Plans the query of a placeholder after all.  Any other plan is left as it is. */
static void
require_real_plan(QueryDesc *query, Identity *identity)
{
	Planning planning = {.text = query->sourceText, .parameters = query->params};
	const Query *held = replay_placeholder_query(query->plannedstmt, &planning.options);
	CachedPlan *kept = ActivePortal != NULL ? ActivePortal->cplan : NULL;

	if (held == NULL)
		return;

	/* A portal may have a copy of the text, and the planner's hook goes by the address. */
	if (top_level_text() != NULL && strcmp(top_level_text(), planning.text) == 0)
		planning.text = top_level_text();
	needs_real_plan = identity->meaning;
	query->plannedstmt = compat_plan_query(copyObjectImpl(held), planning.text, planning.options,
										   planning.parameters);

	/* What an unheard planning has done is unknown, and no run of another shape is stored. */
	if (!identity_find(query->plannedstmt, identity))
		identity->shape = ~environment_shape();
	needs_real_plan = 0;

	/* A prepared statement that kept the placeholder would be planned at every miss. */
	if (kept != NULL && kept->refcount > 1 && utility_text != not_cached)
	{
		kept->is_valid = false;
		needs_real_plan = identity->meaning;
	}
}

static bool
starts_portal(const Starting *starting)
{
	return mode != MODE_OFF && utility_text != not_cached && current_recording == NULL &&
		   ActivePortal != NULL && ActivePortal->status == PORTAL_DEFINED &&
		   ActivePortal->strategy == PORTAL_ONE_SELECT &&
		   (starting->flags & (EXEC_FLAG_EXPLAIN_ONLY | EXEC_FLAG_REWIND | EXEC_FLAG_BACKWARD)) ==
			   0;
}

static void
unlink_execution(void *execution)
{
	dlist_delete(&((Execution *) execution)->link);
}

static Execution *
begin_execution(QueryDesc *query, Purpose purpose, const Request *request, const Identity *identity,
				uint64 hash)
{
	Execution *execution = palloc(sizeof(Execution));

	*execution =
		(Execution){.on_free = {.func = unlink_execution, .arg = execution},
					.query = query,
					.purpose = purpose,
					.request = *request,
					.identity = *identity,
					.hash = hash,
					.spent_ns = last_planning.meaning == identity->meaning ? last_planning.ns : 0};
	last_planning.meaning = 0;
	dlist_push_head(&executions, &execution->link);
	MemoryContextRegisterResetCallback(CurrentMemoryContext, &execution->on_free);
	return execution;
}

static void
start_to_store(Execution *execution, const Identity *identity, Starting *starting, HookRest start)
{
	Recording *recording = execution->request.recording;

	/* This plan may be one of those that have just been dropped. */
	(void) plans_renew(false);
	if (identity->shape != environment_shape())
		recording_refuse(recording, REASON_CATALOG_CHANGE, NULL);
	if (identity->planning_raised_notice)
		recording_refuse(recording, REASON_NOTICE, NULL);
	if (identity->planning_read_clock)
		recording_note_clock(recording, "a function that it calls");
	result_run(&execution->request, start, starting);
	if (recording->calls_code)
		(void) plans_renew(true);
	capture_begin(&execution->capture, starting->query, execution->request.room);
	execution->last_activity = activity();
	execution->last_reload = PgReloadTime;
}

static Outcome
find(Request *request, Identity *identity, const QueryDesc *query)
{
	if (!identity_add_to_key(identity, request->subject.text, query->params))
	{
		request->cause.reason = REASON_ARGUMENT;
		return OUTCOME_BYPASS;
	}
	return result_find(request, CurrentMemoryContext);
}

static void
start_top_level(Starting *starting, HookRest start, Identity *identity)
{
	QueryDesc *query = starting->query;
	const PlannedStmt *plan = query->plannedstmt;
	Request request = make_request(
		identity, statement_text(query->sourceText, plan->stmt_location, plan->stmt_len));
	bool skips_lookup = is_always_cheap(identity->kind);
	uint64 hash = skips_lookup ? 0 : identity_with_values(identity, query->params);
	bool admitted = skips_lookup || result_begin(&request, query->snapshot);
	bool is_new = skips_lookup || (admitted && min_time_ms > 0 && !has_been_slow(hash));
	Outcome outcome = admitted && !is_new ? find(&request, identity, query) : OUTCOME_BYPASS;
	Execution *execution;

	if (outcome == OUTCOME_HIT && (mode == MODE_ON || request.found_by_clock))
	{
		if (mode == MODE_ON)
			query->plannedstmt = replay_plan(plan, request.found);
		else
			require_real_plan(query, identity);
		start(starting);
		return;
	}
	if (outcome == OUTCOME_HIT)
		request.found.data =
			memcpy(palloc(request.found.len), request.found.data, request.found.len);
	else if (outcome == OUTCOME_BYPASS && !is_new)
		result_count(&request);
	require_real_plan(query, identity);
	if (outcome == OUTCOME_BYPASS && !is_new)
	{
		start(starting);
		return;
	}

	execution = begin_execution(query,
								is_new                   ? TO_TIME
								: outcome == OUTCOME_HIT ? TO_VERIFY
														 : TO_STORE,
								&request, identity, hash);
	if (execution->purpose == TO_STORE)
		start_to_store(execution, identity, starting, start);
	else if (execution->purpose == TO_VERIFY)
	{
		start(starting);
		capture_begin(&execution->capture, query, request.found.len);
	}
	else
	{
		execution->began_at = now_ns();
		start(starting);
	}
}

void
statement_cache_start(Starting *starting, HookRest start)
{
	Identity identity;

	if (!identity_find(starting->query->plannedstmt, &identity))
		start(starting);
	else if (starts_portal(starting))
		start_top_level(starting, start, &identity);
	else
	{
		require_real_plan(starting->query, &identity);
		start(starting);
	}
}

static bool
is_cheap(uint64 ns)
{
	return (double) ns < min_time_ms * 1e6;
}

static void
finish_timing(Execution *execution, bool complete)
{
	bool cheap = complete && is_cheap(execution->spent_ns + now_ns() - execution->began_at);
	Kind *kind = kind_of(execution->identity.kind);

	kind->cheap_runs = cheap ? Min(kind->cheap_runs + 1, CHEAP_RUNS) : 0;
	if (!cheap && stamps_attached())
	{
		uint64 hash = identity_with_values(&execution->identity, execution->query->params);

		kind->varies |= execution->hash == 0 && has_stored_mark(hash);
		pg_atomic_write_u32(seen_entry(hash), (uint32) (hash >> 32));
	}
	execution->request.cause.reason = cheap ? REASON_CHEAP : REASON_NOT_REPEATED;
	result_count(&execution->request);
}

static void
finish_storing(Execution *execution, Reason failure)
{
	Request *request = &execution->request;
	const StringInfoData *bytes = &execution->capture.bytes;

	request->run_ns += execution->spent_ns;

	/* A first run can be slow for its cold caches alone. */
	if (failure == REASON_NONE && is_cheap(request->run_ns) && request->cause.reason == REASON_NONE)
	{
		pg_atomic_write_u32(seen_entry(execution->hash), 0);
		failure = REASON_CHEAP;
	}
	if (failure == REASON_NONE)
		scans_finish(execution->query->estate);
	if (result_finish(request, (Bytes){bytes->data, bytes->len}, failure) &&
		!has_stored_mark(execution->hash))
		(void) pool_put(NULL, stored_mark(&execution->hash), (Bytes){"", 0}, TICKS_FOREVER);
}

static void
finish_verifying(const Execution *execution)
{
	const Capture *capture = &execution->capture;
	Bytes text = execution->request.subject.text;

	if (capture->failure != REASON_NONE ||
		!replay_has_same_rows(execution->request.found,
							  (Bytes){capture->bytes.data, capture->bytes.len}))
		ereport(
			WARNING, errcode(ERRCODE_WARNING),
			errmsg("partmap's cached result differs from that of a fresh run"),
			errdetail("The statement is: %.*s", (int) text.len, text.data),
			errhint("The run's result was returned.  Look for a function that is falsely declared "
					"IMMUTABLE, or a LIMIT or an aggregate whose order is left open."));
}

static Execution *
find_execution(const QueryDesc *query)
{
	dlist_iter each;

	dlist_foreach(each, &executions)
	{
		Execution *execution = dlist_container(Execution, link, each.cur);

		if (execution->query == query)
			return execution;
	}
	return NULL;
}

/* The portal sets the destination anew for each portion, also after an error. */
static void
run_and_capture(Execution *execution, Running *running, HookRest run)
{
	Capture *capture = &execution->capture;

	capture->next = running->query->dest;
	capture->receiver.mydest = capture->next->mydest;
	running->query->dest = &capture->receiver;
	if (execution->purpose == TO_STORE)
		result_run(&execution->request, run, running);
	else
		run(running);
	running->query->dest = capture->next;
}

static bool
is_complete(const Running *running)
{
	return running->count == 0 || running->query->estate->es_processed < running->count;
}

static void
run_to_store(Execution *execution, Running *running, HookRest run)
{
	Recording *recording = execution->request.recording;

	/* Anything but this very run may have changed a setting that the rest of the rows depend on. */
	if (execution->last_activity + 1 != activity() || execution->last_reload != PgReloadTime)
		recording_refuse(recording, REASON_UNFINISHED, NULL);
	if (recording->stopped)
		run(running);
	else
		run_and_capture(execution, running, run);
	execution->last_activity = activity();
	if (is_complete(running) || recording->stopped || execution->capture.failure != REASON_NONE)
	{
		finish_storing(execution, execution->capture.failure);
		execution->query = NULL;
	}
	else
		flight_end(&recording->leads);
}

void
statement_cache_run(Running *running, HookRest run)
{
	Execution *execution = find_execution(running->query);

	executor_runs++;
	if (execution == NULL || !ScanDirectionIsForward(running->direction))
		run(running);
	else if (execution->purpose == TO_STORE)
		run_to_store(execution, running, run);
	else if (execution->purpose == TO_TIME)
	{
		run(running);
		finish_timing(execution, is_complete(running));
		execution->query = NULL;
	}
	else
	{
		run_and_capture(execution, running, run);
		if (is_complete(running))
		{
			finish_verifying(execution);
			execution->query = NULL;
		}
	}
}

/* Returns what to pass to the next function, which must be called after an error too. */
const char *
statement_cache_enter_utility(const PlannedStmt *statement)
{
	const char *before = utility_text;
	const PreparedStatement *prepared =
		mode != MODE_OFF && before == NULL && IsA(statement->utilityStmt, ExecuteStmt)
			? FetchPreparedStatement(((ExecuteStmt *) statement->utilityStmt)->name, false)
			: NULL;

	utility_text = prepared != NULL ? prepared->plansource->query_string : not_cached;
	return before;
}

void
statement_cache_leave_utility(const char *before)
{
	utility_text = before;
}
