/*
 * recorder.c
 *		Runs code while recording what it reads and does.
 *
 * Every query of the run passes the executor's hooks, however deep in functions, policies or
 * EXECUTE it lies.  judge.c looks at its code, and scans.c at its rows.  procedural.c covers what
 * PL/pgSQL does by itself.  Messages, caught errors and utility commands are noticed here.
 */
#include "postgres.h"

#include "tcop/utility.h"
#include "utils/memutils.h"

#include "catalog/xact.h"
#include "compat.h"
#include "results/environment.h"
#include "results/flight.h"
#include "results/judge.h"
#include "results/procedural.h"
#include "results/recorder.h"
#include "results/scans.h"

typedef struct OwnedRecording
{
	Recording recording;
	MemoryContextCallback on_free;
} OwnedRecording;

Recording *current_recording;

/* The messages that runs have raised, but for those that only went to the log, as an audit's do. */
static int messages;

/* The planner is at work on a plan that a run may use. */
static bool is_planning;

static void
on_free(void *recording)
{
	scans_forget(recording);
	flight_end(&((Recording *) recording)->leads);
}

/* Makes a recording, which is freed with its own memory context. */
Recording *
recorder_begin(MemoryContext parent, bool may_read_clock)
{
	MemoryContext context =
		AllocSetContextCreate(parent, "partmap recording", ALLOCSET_DEFAULT_SIZES);
	OwnedRecording *owned = MemoryContextAlloc(context, sizeof(OwnedRecording));

	require_late_hooks();
	*owned =
		(OwnedRecording){{.context = context,
						  .may_read_clock = may_read_clock || (current_recording != NULL &&
															   current_recording->may_read_clock)},
						 {.func = on_free, .arg = &owned->recording}};
	MemoryContextRegisterResetCallback(context, &owned->on_free);
	return &owned->recording;
}

/* PostgreSQL calls this for every message, to add its context. */
static void
on_message(void *recording)
{
	messages += recording == current_recording;
}

void
recorder_note_log(const ErrorData *message)
{
	if (current_recording != NULL && message->elevel <= LOG_SERVER_ONLY &&
		!message->output_to_client)
		messages--;
}

/* Does some of a run's work.  A statement's run has several such parts. */
void
recorder_run(Recording *recording, void (*work)(void *arg), void *arg)
{
	ErrorContextCallback callback = {error_context_stack, on_message, recording};
	Recording *outer = current_recording;
	int outer_messages = messages;

	procedural_record_into(recording);
	current_recording = recording;
	messages = 0;
	PG_TRY();
	{
		error_context_stack = &callback;
		work(arg);
		if (messages > 0)
			recording_refuse(recording, REASON_NOTICE, NULL);
	}
	PG_FINALLY();
	{
		messages = outer_messages;
		current_recording = outer;
		procedural_record_into(outer);
	}
	PG_END_TRY();
}

/* Call this when the run is over.  It also tells the run that this one was part of. */
void
recorder_stop(Recording *recording)
{
	if (recording->open_executors != 0)
		recording_refuse(recording, REASON_CURSOR, NULL);
	if (current_recording != NULL)
		recording_merge(current_recording, recording);
}

static inline Recording *
listening(void)
{
	return current_recording != NULL && !current_recording->stopped ? current_recording : NULL;
}

/* A literal is read once, by the parser, and a function's plan then keeps it for later runs. */
static void
note_clock_literal(bool is_kept)
{
	if (is_kept)
		plans_note_unfit();
	if (current_recording != NULL)
		recording_note_clock(current_recording, "a literal such as 'now'");
}

void
recorder_note_parse(ParseState *state, Query *query)
{
	bool is_kept = plans_are_tracked() && state->p_post_columnref_hook != NULL;

	if (is_kept)
		plans_note_making();
	if (environment_doubts_strings(is_kept ? state->p_sourcetext : NULL))
	{
		plans_note_unfit();
		if (listening() != NULL)
			recording_refuse(current_recording, REASON_CONSTRUCT, DOUBTFUL_STRING);
	}
	if ((is_kept || current_recording != NULL) && has_clock_literal(query, state->p_sourcetext))
		note_clock_literal(is_kept);
}

/* Runs the planner. */
void
recorder_plan(void (*plan)(void *arg), void *arg)
{
	bool before = is_planning;

	if (plans_are_tracked())
		plans_note_making();
	is_planning = plans_are_tracked() || current_recording != NULL;
	PG_TRY();
	{
		plan(arg);
	}
	PG_FINALLY();
	{
		is_planning = before;
	}
	PG_END_TRY();
}

/* A function is about to be inlined, or made ready for calls. */
void
recorder_note_function(Oid function)
{
	if (is_planning && inlines_clock_literal(function))
		note_clock_literal(plans_are_tracked());
}

/* Judges a plan that is about to be started.  Pass what this returns to the next function. */
ColumnMask *
recorder_before_executor(QueryDesc *query)
{
	Recording *recording = listening();
	MemoryContext caller;
	ColumnMask *columns;

	if (recording == NULL)
		return NULL;

	/* A run can have any number of queries, so the garbage of each goes with that. */
	caller = MemoryContextSwitchTo(
		AllocSetContextCreate(CurrentMemoryContext, "partmap judging", ALLOCSET_SMALL_SIZES));
	columns = judge_plan(recording, query->plannedstmt, parameter_from_list, query->params);
	MemoryContextSwitchTo(caller);
	return columns;
}

void
recorder_after_executor(QueryDesc *query, ColumnMask *columns)
{
	if (columns == NULL)
		return;
	if (listening() != NULL)
		scans_watch(current_recording, query->estate, query->planstate, columns);
	MemoryContextDelete(GetMemoryChunkContext(columns));
}

void
recorder_note_utility(const PlannedStmt *statement)
{
	if (listening() != NULL)
		recording_refuse(current_recording, REASON_UTILITY,
						 CreateCommandName(statement->utilityStmt));
}

/* A subtransaction is being rolled back.  Cannot fail. */
void
recorder_note_rollback(void)
{
	if (listening() != NULL)
		recording_refuse(current_recording, REASON_CAUGHT_ERROR, NULL);
}
