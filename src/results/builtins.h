/*
 * builtins.h
 *		What a call of a function can depend on.
 */
#ifndef PARTMAP_RESULTS_BUILTINS_H
#define PARTMAP_RESULTS_BUILTINS_H

/* Flags.  With none, the result depends on the arguments, the catalog and the fingerprint alone. */
typedef enum Behaviour
{
	RUNS_CODE = 1 << 0, /* in SQL or PL/pgSQL, which is recorded as it runs */
	READS_CLOCK = 1 << 1,
	READS_SETTING = 1 << 2, /* the one that its first argument names */
	READS_SESSION_USER = 1 << 3,
	PRINTS_ARGUMENTS = 1 << 4, /* with their types' output functions */
	FILLS_ROW = 1 << 5,        /* with its columns' input functions */
	USES_SEQUENCE = 1 << 6,
	USES_MAP = 1 << 7,
	MAY_NOTIFY = 1 << 8, /* which is seen only if the message is sent */
	DOES_UNKNOWN = 1 << 9,
} Behaviour;

extern bool text_may_mean_now(const char *text);
extern bool language_is_recorded(Oid language);
extern int function_behaviour(Oid function);

#endif
