/*
 * procedural.c
 *		Records what PL/pgSQL does without the executor.
 *
 * It evaluates simple expressions and casts by itself.  As its plugin, this file notes which
 * statements a function runs, and judges their expressions and the casts when the function returns.
 * One that ends in an error needs no judging, as the run fails or is refused for catching it.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "common/hashfn.h"
#include "executor/spi.h"
#include "parser/parse_coerce.h"
#include "plpgsql.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/portal.h"

#include "compat.h"
#include "results/builtins.h"
#include "results/catalog_state.h"
#include "results/declarations.h"
#include "results/environment.h"
#include "results/judge.h"
#include "results/procedural.h"
#include "results/scans.h"

/* How the entries of PL/pgSQL's table of casts begin.  The rest is its own, and shorter than this.
 */
typedef struct CastKey
{
	Oid from;
	Oid to;
	int32 typmods[2];
} CastKey;

#define CAST_ENTRY_BYTES 128

/* What recorded runs have shown of one version of a function. */
typedef struct KnownFunction
{
	struct
	{
		Oid function;
		TransactionId xmin;
	} key;
	HTAB *casts;

	/* Its declarations were last found current in this copy, under this catalog and path. */
	const PLpgSQL_function *compiled;
	uint64 names;
} KnownFunction;

/* A call of a function that is under way.  It is in the memory of the function's variables. */
typedef struct Invocation
{
	struct Invocation *caller;
	MemoryContextCallback on_free;
	Recording *recording;
	PLpgSQL_execstate *state;
	bool may_cast_now;          /* a string that it casts could be 'now' */
	PLpgSQL_stmt *statements[]; /* that have run, by their IDs */
} Invocation;

static Recording *current;
static Invocation *innermost;
static PLpgSQL_plugin **installed;
static PLpgSQL_plugin *other; /* the plugin that there is outside recordings */
static PLpgSQL_plugin plugin;

/* It has a table of casts to itself, in place of the one that all functions share. */
static KnownFunction *
find_known(const PLpgSQL_function *function)
{
	static HTAB *by_function;
	KnownFunction wanted = {.key.function = function->fn_oid};
	KnownFunction *entry;
	HeapTuple tuple = SearchSysCache1(PROCOID, ObjectIdGetDatum(function->fn_oid));
	bool found;

	if (HeapTupleIsValid(tuple))
	{
		wanted.key.xmin = HeapTupleHeaderGetRawXmin(tuple->t_data);
		ReleaseSysCache(tuple);
	}
	if (by_function == NULL)
		by_function = hash_create(
			"partmap functions", 16,
			&(HASHCTL){.keysize = sizeof(wanted.key), .entrysize = sizeof(KnownFunction)},
			HASH_ELEM | HASH_BLOBS);
	entry = hash_search(by_function, &wanted.key, HASH_ENTER, &found);
	if (!found)
		*entry = wanted;
	if (entry->casts == NULL)
		entry->casts =
			hash_create("partmap casts", 8,
						&(HASHCTL){.keysize = sizeof(CastKey), .entrysize = CAST_ENTRY_BYTES},
						HASH_ELEM | HASH_BLOBS);
	return entry;
}

static void
judge_declarations(KnownFunction *known, const PLpgSQL_function *function)
{
	uint64 names = hash_bytes_extended((const unsigned char *) namespace_search_path,
									   (int) strlen(namespace_search_path),
									   catalog_state.generation << 32 | GetUserId());
	const char *doubt;

	if (known->compiled == function && known->names == names)
		return;
	doubt = declarations_find_doubt(function);
	known->compiled = doubt == NULL ? function : NULL;
	known->names = names;
	if (doubt != NULL)
		recording_refuse(current, REASON_CONSTRUCT, doubt);
}

static void
forget_invocation(void *invocation)
{
	for (Invocation **link = &innermost; *link != NULL; link = &(*link)->caller)
	{
		if (*link == invocation)
		{
			*link = (*link)->caller;
			return;
		}
	}
}

/* NULL if there is nothing to record of this call. */
static Invocation *
invocation_of(const PLpgSQL_execstate *state)
{
	return innermost != NULL && innermost->state == state && innermost->recording == current &&
				   !current->stopped
			   ? innermost
			   : NULL;
}

static void
on_setup(PLpgSQL_execstate *state, PLpgSQL_function *function)
{
	if (!current->stopped)
	{
		KnownFunction *known = find_known(function);
		Invocation *invocation = MemoryContextAllocZero(
			state->datum_context,
			sizeof(Invocation) + (function->nstatements + 1) * sizeof(PLpgSQL_stmt *));

		invocation->caller = innermost;
		invocation->on_free = (MemoryContextCallback){.func = forget_invocation, .arg = invocation};
		invocation->recording = current;
		invocation->state = state;
		MemoryContextRegisterResetCallback(state->datum_context, &invocation->on_free);
		innermost = invocation;
		state->cast_hash = known->casts;
		judge_declarations(known, function);
	}
	if (other == NULL)
		return;

	/* PL/pgSQL has just filled in the functions that it offers to a plugin. */
	memcpy(&other->error_callback, &plugin.error_callback,
		   sizeof(PLpgSQL_plugin) - offsetof(PLpgSQL_plugin, error_callback));
	if (other->func_setup != NULL)
		other->func_setup(state, function);
}

static void
require_own_cursor(const PLpgSQL_execstate *state, int variable)
{
	const PLpgSQL_var *name = (PLpgSQL_var *) state->datums[variable];
	Portal portal = name->isnull ? NULL : GetPortalByName(TextDatumGetCString(name->value));

	if (portal == NULL || portal->queryDesc == NULL ||
		!scans_are_watched(portal->queryDesc->estate, current))
		recording_refuse(current, REASON_CURSOR, NULL);
}

static void
judge_diagnostics(const PLpgSQL_stmt_getdiag *statement)
{
	ListCell *cell;

	foreach(cell, statement->diag_items)
	{
		if (((PLpgSQL_diag_item *) lfirst(cell))->kind == PLPGSQL_GETDIAG_CONTEXT)
			recording_refuse(current, REASON_CONSTRUCT, "PG_CONTEXT");
	}
}

static void
on_statement(PLpgSQL_execstate *state, PLpgSQL_stmt *statement)
{
	Invocation *invocation = invocation_of(state);

	if (other != NULL && other->stmt_beg != NULL)
		other->stmt_beg(state, statement);
	if (invocation == NULL)
		return;
	invocation->statements[statement->stmtid] = statement;
	if (statement->cmd_type == PLPGSQL_STMT_FETCH)
		require_own_cursor(state, ((PLpgSQL_stmt_fetch *) statement)->curvar);
	else if (statement->cmd_type == PLPGSQL_STMT_CLOSE)
		require_own_cursor(state, ((PLpgSQL_stmt_close *) statement)->curvar);
	else if (statement->cmd_type == PLPGSQL_STMT_RAISE &&
			 ((PLpgSQL_stmt_raise *) statement)->elog_level < ERROR)
		recording_refuse(current, REASON_NOTICE, NULL);
}

/* A ParameterReader for the arguments that have never been assigned to, and so are not copies. */
static bool
read_argument(void *source, int number, NullableDatum *value)
{
	const PLpgSQL_execstate *state = source;

	for (int i = 0; i < state->func->fn_nargs; i++)
	{
		const PLpgSQL_var *variable = (PLpgSQL_var *) state->datums[number - 1];

		if (state->func->fn_argvarnos[i] == number - 1 && variable->dtype == PLPGSQL_DTYPE_VAR &&
			!variable->freeval && !variable->isnull)
		{
			*value = (NullableDatum){variable->value, false};
			return true;
		}
	}
	return false;
}

/* The plan of an expression that has been evaluated without the executor, or NULL. */
static const PlannedStmt *
simple_plan(const PLpgSQL_expr *expression)
{
	const CachedPlanSource *source;

	if (expression == NULL || expression->plan == NULL || expression->expr_simple_expr == NULL)
		return NULL;
	source = linitial(SPI_plan_get_plan_sources(expression->plan));
	if (source->gplan != NULL)
		return linitial(source->gplan->stmt_list);
	recording_refuse(current, REASON_CATALOG_CHANGE, NULL);
	return NULL;
}

static void
judge_simple(const Invocation *invocation, const PLpgSQL_expr *expression)
{
	const PlannedStmt *plan = simple_plan(expression);

	if (plan != NULL)
		(void) judge_plan(current, plan, read_argument, invocation->state);
}

static void
judge_simples(const Invocation *invocation, const PLpgSQL_expr *first, List *more)
{
	ListCell *cell;

	judge_simple(invocation, first);
	foreach(cell, more)
		judge_simple(invocation, lfirst(cell));
}

/* Judges an expression whose value is cast to a type.  A literal in it is text until then. */
static void
judge_assigned(Invocation *invocation, const PLpgSQL_expr *expression, Oid type)
{
	const PlannedStmt *plan = simple_plan(expression);
	const Const *constant =
		plan != NULL ? (Const *) linitial_node(TargetEntry, plan->planTree->targetlist)->expr
					 : NULL;

	judge_simple(invocation, expression);
	if (invocation->may_cast_now || (expression != NULL && expression->plan == NULL) ||
		(plan != NULL && expression->expr_simple_type == type) || type == TEXTOID)
		return;
	if (constant != NULL && IsA(constant, Const) && constant->consttype == TEXTOID)
		invocation->may_cast_now =
			!constant->constisnull && text_may_mean_now(TextDatumGetCString(constant->constvalue));
	else
		invocation->may_cast_now = true;
}

static Oid
type_of(const PLpgSQL_datum *datum)
{
	return datum->dtype == PLPGSQL_DTYPE_VAR   ? ((PLpgSQL_var *) datum)->datatype->typoid
		   : datum->dtype == PLPGSQL_DTYPE_REC ? ((PLpgSQL_rec *) datum)->rectypeid
											   : InvalidOid;
}

static void
judge_block(Invocation *invocation, const PLpgSQL_stmt_block *block)
{
	for (int i = 0; i < block->n_initvars; i++)
	{
		const PLpgSQL_datum *datum = invocation->state->datums[block->initvarnos[i]];
		const PLpgSQL_expr *value = ((PLpgSQL_variable *) datum)->default_val;

		if (value != NULL)
			judge_assigned(invocation, value, type_of(datum));
	}
}

static void
judge_return(Invocation *invocation, const PLpgSQL_expr *expression, int variable)
{
	const PLpgSQL_execstate *state = invocation->state;

	if (expression != NULL)
		judge_assigned(invocation, expression, state->fn_rettype);
	else if (variable >= 0 && state->datums[variable]->dtype != PLPGSQL_DTYPE_ROW)
		invocation->may_cast_now |= type_of(state->datums[variable]) != state->fn_rettype;
}

/* The text of a statement may be of any type, which is then printed. */
static void
judge_dynamic(const Invocation *invocation, const PLpgSQL_expr *text, List *parameters)
{
	judge_simples(invocation, text, parameters);
	if (simple_plan(text) != NULL && text->expr_simple_type != TEXTOID)
		judge_printing(current, text->expr_simple_type);
}

#define AS(kind) ((const PLpgSQL_stmt_##kind *) statement)

/* Judges a statement's own expressions, and not those of the statements within it. */
static void
judge_statement(Invocation *invocation, const PLpgSQL_stmt *statement)
{
	ListCell *cell;

	switch (statement->cmd_type)
	{
		case PLPGSQL_STMT_BLOCK:
			judge_block(invocation, AS(block));
			break;
		case PLPGSQL_STMT_ASSIGN:
			judge_simple(invocation, AS(assign)->expr);
			invocation->may_cast_now |=
				invocation->state->datums[AS(assign)->varno]->dtype != PLPGSQL_DTYPE_VAR;
			break;
		case PLPGSQL_STMT_IF:
			judge_simple(invocation, AS(if)->cond);
			foreach(cell, AS(if)->elsif_list)
				judge_simple(invocation, ((PLpgSQL_if_elsif *) lfirst(cell))->cond);
			break;
		case PLPGSQL_STMT_CASE:
			judge_simple(invocation, AS(case)->t_expr);
			foreach(cell, AS(case)->case_when_list)
				judge_simple(invocation, ((PLpgSQL_case_when *) lfirst(cell))->expr);
			break;
		case PLPGSQL_STMT_WHILE:
			judge_simple(invocation, AS(while)->cond);
			break;
		case PLPGSQL_STMT_FORI:
			judge_simples(invocation, AS(fori)->lower, list_make2(AS(fori)->upper, AS(fori)->step));
			break;
		case PLPGSQL_STMT_EXIT:
			judge_simple(invocation, AS(exit)->cond);
			break;
		case PLPGSQL_STMT_RETURN:
			judge_return(invocation, AS(return )->expr, AS(return )->retvarno);
			break;
		case PLPGSQL_STMT_RETURN_NEXT:
			judge_return(invocation, AS(return_next)->expr, AS(return_next)->retvarno);
			break;
		case PLPGSQL_STMT_RETURN_QUERY:
			judge_dynamic(invocation, AS(return_query)->dynquery, AS(return_query)->params);
			break;
		case PLPGSQL_STMT_OPEN:
			judge_dynamic(invocation, AS(open)->dynquery, AS(open)->params);
			break;
		case PLPGSQL_STMT_ASSERT:
			recording_note_input(current, INPUT_SETTING, "plpgsql.check_asserts");
			judge_simple(invocation, AS(assert)->cond);
			break;
		case PLPGSQL_STMT_GETDIAG:
			judge_diagnostics(AS(getdiag));
			break;

		/* These put values of any type into variables. */
		case PLPGSQL_STMT_DYNFORS:
			judge_dynamic(invocation, AS(dynfors)->query, AS(dynfors)->params);
			invocation->may_cast_now = true;
			break;
		case PLPGSQL_STMT_DYNEXECUTE:
			judge_dynamic(invocation, AS(dynexecute)->query, AS(dynexecute)->params);
			invocation->may_cast_now |= AS(dynexecute)->into;
			break;
		case PLPGSQL_STMT_FOREACH_A:
			judge_simple(invocation, AS(foreach_a)->expr);
			invocation->may_cast_now = true;
			break;
		case PLPGSQL_STMT_FETCH:
			judge_simple(invocation, AS(fetch)->expr);
			invocation->may_cast_now = true;
			break;
		case PLPGSQL_STMT_EXECSQL:
		case PLPGSQL_STMT_FORS:
		case PLPGSQL_STMT_FORC:
			invocation->may_cast_now = true;
			break;

		case PLPGSQL_STMT_LOOP:
		case PLPGSQL_STMT_CLOSE:
		case PLPGSQL_STMT_PERFORM:
			break;
		default:
			recording_refuse(current, REASON_UTILITY, "CALL, COMMIT or ROLLBACK");
	}
}

static void
judge_invocation(Invocation *invocation)
{
	const PLpgSQL_execstate *state = invocation->state;
	HASH_SEQ_STATUS all;
	const CastKey *cast;
	List *casts = NIL;
	ListCell *cell;

	for (unsigned int id = 1; id <= state->func->nstatements; id++)
	{
		if (invocation->statements[id] != NULL)
			judge_statement(invocation, invocation->statements[id]);
	}
	for (int i = 0; i < state->ndatums; i++)
		judge_type(current, type_of(state->datums[i]));
	judge_type(current, state->fn_rettype);

	hash_seq_init(&all, state->cast_hash);
	while ((cast = hash_seq_search(&all)) != NULL)
		casts = lappend(casts, (void *) cast);
	foreach(cell, casts)
	{
		cast = lfirst(cell);
		judge_conversion(current, cast->from, cast->to, invocation->may_cast_now);
	}
}

static void
on_end(PLpgSQL_execstate *state, PLpgSQL_function *function)
{
	Invocation *invocation = invocation_of(state);

	if (other != NULL && other->func_end != NULL)
		other->func_end(state, function);
	if (invocation != NULL)
	{
		MemoryContext caller = MemoryContextSwitchTo(state->datum_context);

		judge_invocation(invocation);
		MemoryContextSwitchTo(caller);
	}
}

/* Has PL/pgSQL's functions report to this recording from now on, or to none.  Fails only at first.
 */
void
procedural_record_into(Recording *recording)
{
	if (installed == NULL)
		installed = (PLpgSQL_plugin **) find_rendezvous_variable("PLpgSQL_plugin");
	current = recording;
	if (recording == NULL && *installed == &plugin)
		*installed = other;
	if (recording == NULL || *installed == &plugin)
		return;

	other = *installed;
	plugin.func_setup = on_setup;
	plugin.func_beg = other != NULL ? other->func_beg : NULL;
	plugin.func_end = on_end;
	plugin.stmt_beg = on_statement;
	plugin.stmt_end = other != NULL ? other->stmt_end : NULL;
	*installed = &plugin;
}
