/*
 * session.c
 *		What the commands know of a connection.
 */
#include "postgres.h"

#include "resp/commands/session.h"
#include "resp/state/databases.h"

/* Sets up a session that is all zeroes.  The peer's text must last as long as the session. */
void
session_begin(Session *session, const char *peer)
{
	uint64 earlier = pg_atomic_fetch_add_u64(&resp_slot->connections, 1);

	session->id = (int64) earlier * resp_shared->worker_count + resp_assignment()->worker + 1;
	session->connected_at = session->unauthenticated_since = resp_now;
	session->login.peer = peer;
}

/* Forgets all that the client has chosen, and who it is.  Its subscriber is left "gone". */
void
session_reset(Session *session)
{
	session_end_queue(session);
	channels_leave_all(&session->subscriber);
	if (session->member != NULL)
		roster_leave(session->member);
	session->member = NULL;
	session->database = 0;
	session->replies.resp3 = false;

	/* A client that has not logged in gains no time by it. */
	if (session->role != NULL)
		session->unauthenticated_since = resp_now;
	session->role = NULL;
}

/* Frees all that the session holds.  Cannot fail. */
void
session_end(Session *session)
{
	login_abandon(&session->login);
	session_reset(session);
	session_end_traversal(session);
	buffer_free(&session->input);
	buffer_free(&session->replies.buffer);
}

/* Forgets the commands that were queued since MULTI, and the watched keys. */
void
session_end_queue(Session *session)
{
	buffer_free(&session->queue.commands);
	session->queue = (Queue){0};
	session_end_watches(session);
}

/* Takes the first watch and its key off these bytes of a session's.  False if there is none. */
bool
session_next_watch(Slice *watches, Watched *watched, Slice *key)
{
	if (watches->len == 0)
		return false;
	memcpy(watched, watches->data, sizeof(*watched));
	*key = (Slice){watches->data + sizeof(*watched), watched->key_len};
	*watches = (Slice){key->data + key->len, watches->len - sizeof(*watched) - key->len};
	return true;
}

/* Ends all watches.  The caller holds no shard's lock.  Cannot fail. */
void
session_end_watches(Session *session)
{
	Slice watches = buffer_bytes(&session->watches);
	Watched watched;
	Slice key;

	while (session_next_watch(&watches, &watched, &key))
		op_unwatch(&databases[watched.database].attachment, &watched.watch);
	buffer_free(&session->watches);
	session->watch_failed = false;
}

/* Forgets the command on all keys that was under way, and frees what it had gathered. */
void
session_end_traversal(Session *session)
{
	buffer_free(&session->traversal.step);
	buffer_free(&session->traversal.keys.buffer);
	session->traversal = (Traversal){0};
}

/* Logs the session in as one of the current Roles, if it is admitted. */
Admission
session_log_in(Session *session, const Role *role)
{
	Admission admission = roster_enter(&session->member, role, session->id, session->connected_at,
									   session->login.peer);

	if (admission != ADMITTED)
		return admission;
	session->role = role;
	session->role_oid = role->oid;
	session->role_generation = roles_generation;
	channels_change_role(&session->subscriber, role->oid);
	session_show_activity(session);
	return ADMITTED;
}

/* Brings its entry in the roster up to date. */
void
session_show_activity(const Session *session)
{
	if (session->member != NULL)
		session->member->activity = (MemberActivity){
			.active_at = resp_now,
			.memory = session_memory(session),
			.database = session->database,
			.queued = session->queue.open ? (int32) session->queue.count : -1,
			.channels = (int32) subscriber_count(&session->subscriber, TOPIC_CHANNEL),
			.patterns = (int32) subscriber_count(&session->subscriber, TOPIC_PATTERN),
			.resp3 = session->replies.resp3};
}

/*
 * Adds up to so many of its waiting messages to its replies, between two commands.  In RESP2, a
 * client that has unsubscribed within EXEC would take them for replies, so they are dropped.
 */
void
session_write_messages(Session *session, uint32 count)
{
	Subscriber *subscriber = &session->subscriber;

	if (subscriber->subscriptions == 0 && !session->replies.resp3)
		channels_drop_messages(subscriber);
	else if (session_takes_messages(session))
		channels_write(subscriber, &session->replies, count, SESSION_MESSAGE_BYTES);
}

/* Finds the role again after the Roles were replaced.  False if it may no longer be connected. */
bool
session_check_role(Session *session)
{
	if (likely(session->role_generation == roles_generation) || session->role == NULL)
		return true;
	session->role = role_admitted(session->role_oid);
	session->role_generation = roles_generation;
	return session->role != NULL;
}

/* Whether running the session could get it further, if it has input. */
bool
session_can_resume(const Session *session)
{
	switch (session->wait)
	{
		case WAIT_INPUT:
		case WAIT_TURN:
			return true;
		case WAIT_OUTPUT:
			return subscriber_owed(&session->subscriber) > 0 ? session_takes_messages(session)
															 : !session_is_backed_up(session);
		case WAIT_PASSWORD:
			return login_can_resume(&session->login);
		case WAIT_MAP:
			return session->seen_changes != databases_changes;
		case WAIT_COMMIT:
			return session->waited_at != resp_now;
		case WAIT_CLOSE:
			break;
	}
	return false;
}

/* What the session takes of partmap.resp_buffer_memory. */
Size
session_memory(const Session *session)
{
	return subscriber_memory(&session->subscriber) + buffer_cost(&session->input) +
		   buffer_cost(&session->replies.buffer) + buffer_cost(&session->queue.commands) +
		   buffer_cost(&session->watches) + buffer_cost(&session->traversal.step) +
		   buffer_cost(&session->traversal.keys.buffer);
}
