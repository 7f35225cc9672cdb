/*
 * command.h
 *		A command, and one run of it.
 */
#ifndef PARTMAP_RESP_COMMANDS_COMMAND_H
#define PARTMAP_RESP_COMMANDS_COMMAND_H

#include "ops/ops.h"
#include "resp/commands/session.h"
#include "resp/state/databases.h"

/* The release whose behaviour is followed.  Clients choose their commands by it. */
#define REDIS_VERSION "7.0.0"
#define REDIS_DATABASES 16

/*
 * Commands give their rough cost to call_charge(), and a turn ends at WORK_PER_TURN.  The unit is
 * about one lookup, or 128 bytes copied and sent, so a turn takes under a millisecond.
 */
#define WORK_PER_TURN 4096
#define HEAVY_WORK (WORK_PER_TURN / 4) /* with its replies; lighter clients then go first */
#define WORK_TO_COPY(bytes) ((bytes) / 128)
#define WORK_TO_MATCH(steps) ((steps) / 32) /* as glob_matches() counts them */
#define WORK_TO_FORMAT 4                    /* an error, or a reply of a few fields */
#define WORK_TO_REPORT 32                   /* INFO, or one pattern of CONFIG GET */
#define WORK_TO_LOG_IN 128                  /* a transaction and a digest */

#define ERROR_SYNTAX "ERR syntax error"
#define ERROR_INTEGER "ERR value is not an integer or out of range"

/* For "%.*s" in an error, which quotes no more of an argument than Redis does. */
#define MAX_QUOTED 128
#define QUOTED(slice) (int) Min((slice).len, MAX_QUOTED), (slice).data

/* Flags of a command. */
#define COMMAND_OPEN 0x01      /* it may come before a login */
#define COMMAND_IMMEDIATE 0x02 /* MULTI does not queue it, and no script may run it */
#define COMMAND_NO_QUEUE 0x04  /* MULTI rejects it, and no script may run it */
#define COMMAND_NO_SCRIPT 0x08 /* no script may run it */
#define COMMAND_SELECTS 0x10   /* its argument is the database of the commands that follow */
#define COMMAND_SCRIPT 0x20 /* it runs others, by nest_begin_script(), and needs nothing itself */
#define COMMAND_READ_ONLY 0x40   /* it is a script that may not write */
#define COMMAND_SETS_STRING 0x80 /* one of its arguments may become an item's value */
#define COMMAND_SUBSCRIBED 0x100 /* a subscriber may send it in RESP2 */
#define COMMAND_NO_ITEMS 0x200   /* it needs privileges on the map, but not the map itself */

/* The privileges of pm_set(), and of pm_incr(). */
#define ACL_TO_SET (ACL_INSERT | ACL_UPDATE)
#define ACL_TO_CHANGE (ACL_SELECT | ACL_TO_SET)

typedef struct Call Call;

/* Which arguments are keys. */
typedef enum KeyLayout
{
	KEYS_NONE,
	KEYS_FIRST,
	KEYS_TWO, /* the first two */
	KEYS_ALL,
	KEYS_PAIRED,  /* every other one, each before its value */
	KEYS_COUNTED, /* the argument "count_at" says how many follow it */
} KeyLayout;

/* The keys of one call: the arguments from "first" to before "end", in steps. */
typedef struct KeyRange
{
	uint32 first;
	uint32 end;
	uint32 step;
} KeyRange;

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
	uint32 count_at;
	AclMode (*needs_with_options)(const Call *call);
	const struct Command *subcommands; /* named as "client|id" is */
} Command;

/* The commands that an EXEC or a script runs as one.  See nest.h. */
typedef struct Nest
{
	Call *call;       /* of the EXEC or the script */
	int64 started_at; /* by resp_clock(); for a script within EXEC, when that began */
	uint64 prepared;  /* a bit for each database that was made ready */
	int database;     /* that was selected at the start */
	uint64 errors;    /* that the worker had counted by then */
} Nest;

struct Call
{
	Session *session;
	Replies *replies;
	const Command *command;
	const Slice *args; /* the first is the command's name */
	uint32 count;

	Database *database;
	MapKey *key; /* the first key, as item_key() makes it */

	const Nest *nest;   /* the EXEC or script that runs it, so that it cannot wait; or NULL */
	int refreshes;      /* of the attachment */
	bool found_no_room; /* it has failed because a map is full */
	bool has_changed;   /* items, so it cannot be run again */

	/* After call_fail() or call_wait() it is over: what it replies from then on is dropped. */
	bool over;
	Size reply_start;
	Size reply_end;
};

extern void commands_add(const Command *family);
extern const Command *const *commands_list(int *count);
extern const Command *command_named(Slice name);
extern const Command *command_subcommand(const Command *command, Slice name);
extern KeyRange command_keys(const Command *command, const Slice *args, uint32 count);

extern void call_fail(Call *call, const char *format, ...) pg_attribute_printf(2, 3);
extern void call_fail_arity(Call *call);
extern void call_fail_unserved(Call *call, int database);
extern void call_wait(Call *call, Wait wait);
extern void call_wait_for_map(Call *call);
extern bool call_wait_for_room(Call *call);
extern bool call_wait_for_commit(Call *call);
extern bool nest_is_overdue(int64 started_at);
extern bool call_must_pause(Call *call);
extern bool call_puts_off_copy(Call *call, Size bytes);
extern bool call_integer(Call *call, Slice text, int64 *number);

extern AclMode call_needs(const Call *call);
extern bool call_is_allowed(Call *call, int database, AclMode needs);
extern bool call_prepare(Call *call, int database, bool stores);
extern void call_execute(Call *call);

/* Whether the command takes so many arguments, its name among them. */
static inline bool
command_has_arity(const Command *command, uint32 count)
{
	return command->arity >= 0 ? count == (uint32) command->arity
							   : count >= (uint32) -command->arity;
}

/*
 * Whether SELECT leads to this number.  Some clients ignore its error, and their next FLUSHDB must
 * not empty another database.  So it also leads to the unserved among the numbers that Redis has.
 */
static inline bool
database_is_selectable(int64 number)
{
	return number >= 0 && number < Max(database_count, REDIS_DATABASES);
}

/* Counts work towards the end of the client's turn. */
static inline void
call_charge(const Call *call, uint64 work)
{
	call->session->work += work;
}

#endif
