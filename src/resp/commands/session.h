/*
 * session.h
 *		What the commands know of a connection.
 */
#ifndef PARTMAP_RESP_COMMANDS_SESSION_H
#define PARTMAP_RESP_COMMANDS_SESSION_H

#include "ops/ops.h"
#include "resp/state/channels.h"
#include "ops/watch.h"
#include "resp/state/login.h"
#include "resp/state/roster.h"
#include "resp/wire/reply.h"
#include "resp/wire/request.h"

/* With this many bytes of replies unread, a client's next command waits. */
#define SESSION_UNREAD_BYTES ((Size) 1 << 20)

/* A subscriber's messages join its replies while those are shorter than this. */
#define SESSION_MESSAGE_BYTES ((Size) 128 << 10)

/* The unread replies before a client has logged in, when these are also the limits of a request. */
#define UNAUTHENTICATED_BYTES ((Size) 16 << 10)
#define UNAUTHENTICATED_ARGUMENTS 10

/* Why a session has stopped.  A command that had to wait is run again from its start. */
typedef enum Wait
{
	WAIT_INPUT,    /* for the next request, or the rest of it */
	WAIT_TURN,     /* it has had its share of this round */
	WAIT_OUTPUT,   /* for the client to read its replies */
	WAIT_PASSWORD, /* for the supervisor */
	WAIT_MAP,      /* for a preparer, or for DDL */
	WAIT_COMMIT,   /* for a transaction that is invalidating keys, or for another worker */
	WAIT_CLOSE,    /* for its last replies to be sent */
} Wait;

/* What the commands of an EXEC or a script may need. */
typedef struct NestPlan
{
	uint64 used;      /* a bit for each database that a command is on */
	uint64 stored_in; /* and for each that one may add an item to */
	Size bytes;       /* of the commands that may add an item */
	bool writes;      /* a command may change items */
} NestPlan;

/* What has come since MULTI. */
typedef struct Queue
{
	bool open;
	bool aborted; /* a command was rejected, so EXEC will be */
	int database; /* the one that the SELECTs so far lead to */
	NestPlan plan;
	uint32 count;
	uint32 most_arguments;
	ByteBuffer commands;
} Queue;

/* A key that WATCH has named.  Among a session's watches its bytes follow. */
typedef struct Watched
{
	KeyWatch watch;
	int database;
	uint32 key_len;
} Watched;

/* How far a command on a whole map has come. */
typedef struct Traversal
{
	bool active;

	/* For DBSIZE, FLUSHDB and FLUSHALL. */
	int database; /* that FLUSHALL is at */
	Walk walk;

	/* For KEYS and SCAN. */
	uint64 segment_id;
	uint32 shard;
	uint64 position;
	uint64 visited;
	ByteBuffer step; /* the keys of the last step, each after its uint32 length */
	uint64 found;
	Replies keys;
} Traversal;

typedef struct Session
{
	ByteBuffer input;
	RequestProgress progress;
	Replies replies;
	Wait wait;
	int database;
	uint64 work;     /* done in this turn: see call_charge() */
	bool is_hurried; /* the turn is to be a light one, so it began with most of its work spent */

	const Role *role; /* NULL until it has logged in */
	uint64 role_generation;
	Oid role_oid;
	int64 unauthenticated_since;
	Login login;
	Member *member; /* in the roster, while it is logged in */

	int64 waiting_since;        /* when the command at hand first had to wait, or 0 */
	uint64 seen_changes;        /* databases_changes when it last had to */
	int64 waited_at;            /* and the time */
	int64 no_commit_wait_until; /* see NO_COMMIT_WAIT_MS */

	const char *close_reason; /* why it is being closed, for the log; or NULL */
	int64 id;
	int64 connected_at;
	Queue queue;
	ByteBuffer watches;
	bool watch_failed; /* a WATCH got an error, so the next EXEC must not run */
	Traversal traversal;
	Subscriber subscriber;
} Session;

extern void session_begin(Session *session, const char *peer);
extern void session_reset(Session *session);
extern void session_end(Session *session);
extern void session_end_queue(Session *session);
extern bool session_next_watch(Slice *watches, Watched *watched, Slice *key);
extern void session_end_watches(Session *session);
extern void session_end_traversal(Session *session);
extern Admission session_log_in(Session *session, const Role *role);
extern void session_show_activity(const Session *session);
extern void session_write_messages(Session *session, uint32 count);
extern bool session_check_role(Session *session);
extern bool session_can_resume(const Session *session);
extern Size session_memory(const Session *session);

/* Whether it waits for another process, of which no socket will give notice. */
static inline bool
session_waits_for_others(const Session *session)
{
	return session->wait == WAIT_PASSWORD || session->wait == WAIT_MAP ||
		   session->wait == WAIT_COMMIT;
}

/* Whether the client must read some replies before its next command runs. */
static inline bool
session_is_backed_up(const Session *session)
{
	return buffer_length(&session->replies.buffer) >=
		   (session->role != NULL ? SESSION_UNREAD_BYTES : UNAUTHENTICATED_BYTES);
}

/* Whether its replies have room for a message that waits. */
static inline bool
session_takes_messages(const Session *session)
{
	return session->wait != WAIT_CLOSE &&
		   buffer_length(&session->replies.buffer) < SESSION_MESSAGE_BYTES;
}

/* Whether it may send only a subscriber's commands, as RESP2 cannot tell replies from messages. */
static inline bool
session_only_listens(const Session *session)
{
	return session->subscriber.subscriptions > 0 && !session->replies.resp3;
}

#endif
