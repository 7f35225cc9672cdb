/*
 * call.h
 *		A command, and one run of it.
 */
#ifndef PARTMAP_RESP_COMMANDS_CALL_H
#define PARTMAP_RESP_COMMANDS_CALL_H

#include "ops/key.h"
#include "resp/commands/session.h"
#include "resp/state/databases.h"

/*
 * Commands add a rough cost to turn_work, and a client's turn ends at WORK_PER_TURN.  The unit is
 * about one lookup or a kilobyte copied, so a turn takes under a millisecond.
 */
#define WORK_PER_TURN 4096
#define WORK_TO_COPY(bytes) ((bytes) / 1024)
#define WORK_TO_FORMAT 4   /* an error, or a reply of a few fields */
#define WORK_TO_REPORT 32  /* INFO, or one pattern of CONFIG GET */
#define WORK_TO_LOG_IN 128 /* a transaction and a digest */

#define ERROR_SYNTAX "ERR syntax error"
#define ERROR_INTEGER "ERR value is not an integer or out of range"

/* For "%.*s" in an error, which quotes no more of an argument than Redis does. */
#define MAX_QUOTED 128
#define QUOTED(slice) (int) Min((slice).len, MAX_QUOTED), (slice).data

/* Flags of a command. */
#define COMMAND_OPEN 1      /* it may come before a login */
#define COMMAND_IMMEDIATE 2 /* MULTI does not queue it */
#define COMMAND_NO_QUEUE 4  /* MULTI rejects it */
#define COMMAND_SELECTS 8   /* its argument is the database of the commands that follow */

/* The privileges of pm_set(), and of pm_incr(). */
#define ACL_TO_SET (ACL_INSERT | ACL_UPDATE)
#define ACL_TO_CHANGE (ACL_SELECT | ACL_TO_SET)

typedef struct Call Call;

/* Which arguments are keys. */
typedef enum KeyLayout
{
	KEYS_NONE,
	KEYS_FIRST,
	KEYS_ALL,
	KEYS_PAIRED, /* every other one, each before its value */
} KeyLayout;

/* Lists of these end with one that has no name. */
typedef struct Command
{
	const char *name;
	void (*run)(Call *call);
	int arity; /* the arguments, with the name; or, if negative, the fewest */
	KeyLayout keys;

	/* The privileges that it needs on the map; none for a command that uses no map. */
	AclMode needs;
	int flags;
	AclMode (*needs_with_options)(const Call *call);
	const struct Command *subcommands; /* named as "client|id" is */
} Command;

struct Call
{
	Session *session;
	Replies *replies;
	const Command *command;
	const Slice *args; /* the first is the command's name */
	uint32 count;

	Database *database;
	MapKey *key; /* the first key, as item_key() makes it */

	int64 exec_started_at; /* 0 outside EXEC */
	int refreshes;         /* of the attachment */
	bool has_changed;      /* items, so it cannot be run again */

	/* After call_fail() or call_wait() it is over: what it replies from then on is dropped. */
	bool over;
	Size reply_start;
	Size reply_end;
};

/* What the turn of the present client has done so far. */
extern uint64 turn_work;

extern void call_fail(Call *call, const char *format, ...) pg_attribute_printf(2, 3);
extern void call_fail_arity(Call *call);
extern void call_wait(Call *call, Wait wait);
extern void call_wait_for_map(Call *call);
extern bool call_wait_for_room(Call *call);
extern bool call_wait_for_commit(Call *call);
extern bool call_must_pause(Call *call);
extern bool call_integer(Call *call, Slice text, int64 *number);

extern AclMode call_needs(const Call *call);
extern bool call_is_allowed(Call *call, int database, AclMode needs);
extern bool call_prepare(Call *call, int database, bool stores);
extern void call_execute(Call *call);

#endif
