/*
 * client.c
 *		A worker's connections: their input and output, and whose turn it is.
 *
 * A turn is one read, a bounded amount of work, and what the socket takes of the replies.  A client
 * whose last turn was light gets its next as soon as the poller reports it.  The others queue up,
 * and a round has only one turn's worth of heavy work for them.  When clients that were light have
 * taken as much, the rest are hurried: they stop before heavy work, and queue up for it.  Thus any
 * number can turn heavy at once, and delay a light client little.
 *
 * A client that must wait, for a password check, a map or a commit, is not read meanwhile, and is
 * asked every millisecond whether it can go on.
 */
#include "postgres.h"

#include <sys/resource.h>
#include <unistd.h>

#include "utils/guc.h"
#include "utils/memutils.h"

#include "resp/commands/command.h"
#include "resp/commands/pipeline.h"
#include "resp/server/client.h"
#include "resp/server/sockets.h"
#include "resp/server/tls.h"
#include "resp/state/catalog.h"

/* What one turn reads, and writes. */
#define READ_BYTES ((Size) 64 << 10)
#define WRITE_BYTES ((Size) 256 << 10)

/* A client that has been quiet for so long after a heavy turn counts as light again. */
#define HEAVY_MS 20

/* The replies that a hurried turn starts with room for, and the work that it may do. */
#define HURRIED_OUTPUT_BYTES ((Size) 32 << 10)
#define HURRIED_WORK WORK_TO_COPY(HURRIED_OUTPUT_BYTES)

/* Holds the replies of most turns. */
#define SHARED_OUTPUT_BYTES ((Size) 256 << 10)

/* The time to log in, unless authentication_timeout is shorter. */
#define LOGIN_MS 10000

/* How long a client that is held back by its unread replies may go without reading any. */
#define STALL_MS 10000

/* A step of a TLS handshake can take a millisecond.  Those that have begun get more of them. */
#define FIRST_STEPS_PER_ROUND 2
#define LATER_STEPS_PER_ROUND 4

/*
 * A client can make OpenSSL hold 190 kB during its handshake.  One handshake may be under way for
 * each so many bytes of the buffer memory.
 */
#define BUDGET_PER_HANDSHAKE ((Size) 512 << 10)

struct Client
{
	int socket; /* -1 once it is closed */
	Tls *tls;
	bool is_secured;       /* the handshake is over */
	int watched;           /* the poller's events */
	bool read_wants_write; /* TLS has something to send first */
	bool input_ended;
	int events;          /* that the poller has reported since its last turn */
	int64 heavy_until;   /* it queues for its turns until then */
	int64 stalled_since; /* 0 unless the socket has taken nothing since then */

	dlist_node node;  /* among the open clients, or the closed ones */
	dlist_head *list; /* "ready", "waiting" or "handshaking", by schedule_node; or NULL */
	dlist_node schedule_node;

	char peer[ADDRESS_TEXT_BYTES];
	Session session;
};

static dlist_head open_clients = DLIST_STATIC_INIT(open_clients);
static dlist_head ready = DLIST_STATIC_INIT(ready);
static dlist_head waiting = DLIST_STATIC_INIT(waiting);
static dlist_head handshaking = DLIST_STATIC_INIT(handshaking);
static int handshake_count;

/* Freed at the end of the round, as its events may still point at them. */
static dlist_head closed_clients = DLIST_STATIC_INIT(closed_clients);

static Client *current;
static uint64 heavy_work; /* in this round: of the reported clients, and then of the queue */
static int first_steps;
static int later_steps;
static int login_ms;

/* File descriptors that are left to PostgreSQL, beside those of the listeners. */
#define SPARE_FILES 64

static int file_limit;

/* Raises the limit on open files as far as it needs to and may, and returns what clients get. */
static int
claim_files(void)
{
	rlim_t spare = SPARE_FILES + resp_shared->address_count;
	rlim_t wanted = resp_settings.max_clients + spare;
	struct rlimit limit;

	if (getrlimit(RLIMIT_NOFILE, &limit) != 0)
		return resp_settings.max_clients;
	if (limit.rlim_cur < wanted)
	{
		struct rlimit raised = {.rlim_cur = Min(wanted, limit.rlim_max),
								.rlim_max = limit.rlim_max};

		if (setrlimit(RLIMIT_NOFILE, &raised) == 0)
			limit = raised;
	}
	return (int) (Max(Min(limit.rlim_cur, wanted), spare + 1) - spare);
}

/* Finds how many clients this worker has files for. */
static void
admission_configure(void)
{
	int files = claim_files();

	if (files < resp_settings.max_clients && files != file_limit)
		ereport(LOG, errmsg("a worker of the Redis protocol can take only %d clients", files),
				errhint("Raise the server's limit on open files, or lower "
						"partmap.resp_max_clients."));
	file_limit = files;
}

/* Counts a client out that was admitted. */
static void
admission_leave(void)
{
	pg_atomic_fetch_sub_u32(&resp_slot->clients, 1);
}

/* Counts a new client until admission_leave().  Returns false if there are too many. */
static bool
admission_enter(void)
{
	uint32 own = pg_atomic_add_fetch_u32(&resp_slot->clients, 1);
	uint32 all = 0;

	for (int i = 0; i < resp_shared->worker_count; i++)
		all += pg_atomic_read_u32(&resp_shared->workers[i].clients);
	if (own <= (uint32) file_limit && all <= (uint32) resp_settings.max_clients)
		return true;
	admission_leave();
	return false;
}

/* Closes a socket that was not admitted.  Over TLS, giving the reason would cost a handshake. */
static void
admission_turn_away(int socket)
{
	static const char refusal[] = "-ERR max number of clients reached\r\n";

	if (!resp_shared->tls)
		(void) send(socket, refusal, sizeof(refusal) - 1, 0);
	close(socket);
	pg_atomic_fetch_add_u64(&resp_slot->rejected, 1);
}

/* Moves the client to the end of this list, unless it is on it already.  NULL is no list. */
static void
schedule(Client *client, dlist_head *list)
{
	if (client->list == list)
		return;
	if (client->list != NULL)
		dlist_delete(&client->schedule_node);
	if (list != NULL)
		dlist_push_tail(list, &client->schedule_node);
	handshake_count += (list == &handshaking) - (client->list == &handshaking);
	client->list = list;
}

static bool
in_handshake(const Client *client)
{
	return client->tls != NULL && !client->is_secured;
}

/* Its Role may be gone by now, so the line has the address, as that of its login does. */
static void
log_disconnection(const Client *client)
{
	int64 ms = resp_now - client->session.connected_at;

	ereport(LOG, errmsg("Redis protocol disconnection: session time: %d:%02d:%02d.%03d host=%s",
						(int) (ms / 3600000), (int) (ms / 60000 % 60), (int) (ms / 1000 % 60),
						(int) (ms % 1000), client->peer));
}

/*
 * Closes the connection, and logs the reason if there is one.  The Client lasts until the round
 * ends.
 */
static void
close_client(Client *client, const char *reason)
{
	if (client->socket < 0)
		return;

	/* A peer that sees the end can count on its place being free. */
	if (login_logging.disconnection && client->session.role != NULL)
		log_disconnection(client);
	session_end(&client->session);
	admission_leave();
	if (client->tls != NULL)
		tls_end(client->tls);
	poller_remove(client->socket);
	close(client->socket);
	client->socket = -1;
	schedule(client, NULL);
	dlist_delete(&client->node);
	dlist_push_tail(&closed_clients, &client->node);
	if (reason != NULL)
		ereport(LOG,
				errmsg("closed the Redis protocol connection from %s: %s", client->peer, reason));
}

/* Closes clients that have not logged in, oldest first.  Returns whether that freed anything. */
static bool
close_unauthenticated(Size wanted)
{
	Size freed = 0;
	dlist_mutable_iter each;

	dlist_foreach_modify(each, &open_clients)
	{
		Client *client = dlist_container(Client, node, each.cur);

		if (client == current || client->session.role != NULL ||
			session_memory(&client->session) == 0)
			continue;
		freed += session_memory(&client->session);
		close_client(client, "partmap.resp_buffer_memory is used up, and it had not logged in");
		if (freed >= wanted)
			break;
	}
	return freed > 0;
}

/* Closes the client with the largest buffers, unless that would be the one that is asking. */
static bool
close_largest(Size wanted)
{
	Size most = wanted + (current != NULL ? session_memory(&current->session) : 0);
	Client *largest = NULL;
	dlist_iter each;

	dlist_foreach(each, &open_clients)
	{
		Client *client = dlist_container(Client, node, each.cur);

		if (client != current && session_memory(&client->session) > most)
		{
			largest = client;
			most = session_memory(&client->session);
		}
	}
	if (largest != NULL)
		close_client(largest, "partmap.resp_buffer_memory is used up, and it held the most");
	return largest != NULL;
}

/*
 * Buffers grow in a client's turn, or between turns for a message.  No client that has logged in is
 * closed for one that has not.
 */
static bool
make_room(size_t wanted)
{
	return close_unauthenticated(wanted) ||
		   ((current == NULL || current->session.role != NULL) && close_largest(wanted));
}

/* Gives a subscriber a turn for its messages.  If its socket is full, the poller will. */
static void
wake_subscriber(Subscriber *subscriber)
{
	Client *client = (Client *) ((char *) subscriber - offsetof(Client, session.subscriber));

	Assert(client->socket >= 0);
	if (client != current && (subscriber->is_lost || session_takes_messages(&client->session)))
		schedule(client, &ready);
}

/* Takes over the settings, at the start and after a reload. */
void
clients_configure(void)
{
	int timeout = (int) strtol(GetConfigOption("authentication_timeout", false, false), NULL, 10);

	admission_configure();
	login_ms = Min(LOGIN_MS, timeout * 1000);

	/* A buffer has room for the largest message beside what may come before or after it. */
	buffer_budget.limit = (Size) resp_settings.buffer_memory_kb * 1024;
	buffer_budget.each = resp_settings_message_limit() + SESSION_UNREAD_BYTES + READ_BYTES;
	buffer_budget.make_room = make_room;
	channels_wake = wake_subscriber;
}

/* Takes over an accepted socket, and closes it if the client cannot be served. */
void
client_admit(int socket, const char *peer)
{
	Client *client = MemoryContextAllocExtended(TopMemoryContext, sizeof(Client),
												MCXT_ALLOC_ZERO | MCXT_ALLOC_NO_OOM);

	if (client == NULL || !admission_enter())
	{
		if (client != NULL)
			pfree(client);
		admission_turn_away(socket);
		return;
	}
	client->socket = socket;
	client->watched = POLLER_READ;
	strlcpy(client->peer, peer, sizeof(client->peer));
	session_begin(&client->session, client->peer);
	dlist_push_tail(&open_clients, &client->node);
	if (login_logging.receipt)
		ereport(LOG, errmsg("Redis protocol connection received: host=%s", peer));

	if (!poller_add(socket, client->watched, client) ||
		(resp_shared->tls && (client->tls = tls_begin(socket)) == NULL))
		close_client(client, "out of memory");
}

/* Turns what recv() or send() gave into what tls_read() or tls_write() would. */
static ssize_t
io_result(ssize_t result, ssize_t would_block)
{
	if (result >= 0)
		return result;
	return errno == EAGAIN || errno == EINTR ? would_block : IO_BROKEN;
}

/*
 * Many clients write a whole pipeline before they read anything.  So one whose replies are backed
 * up is still read, as far as its buffer can move its bytes cheaply; else each would wait for the
 * other.
 */
static bool
wants_input(const Client *client)
{
	const Session *session = &client->session;

	if (client->input_ended)
		return false;
	return session->wait == WAIT_INPUT ||
		   (session->wait == WAIT_OUTPUT && session->role != NULL &&
			buffer_length(&session->input) < resp_settings_message_limit() / 2);
}

/* Reads once from the socket.  It may close the client. */
static void
receive(Client *client)
{
	static char shared_input[READ_BYTES];
	ByteBuffer *input = &client->session.input;
	Size room = client->session.role != NULL ? READ_BYTES : TLS_RECORD_BYTES;
	ssize_t result;

	buffer_borrow(input, shared_input, sizeof(shared_input));
	if (!buffer_reserve(input, room))
	{
		close_client(client, "partmap.resp_buffer_memory has no room for its request");
		return;
	}
	if (client->tls != NULL)
	{
		result = tls_read(client->tls, buffer_tail(input), room);
		client->is_secured |= result > 0 || !tls_in_handshake(client->tls);
	}
	else
		result = io_result(recv(client->socket, buffer_tail(input), room, 0), IO_WANTS_READ);

	client->read_wants_write = result == IO_WANTS_WRITE;
	if (result > 0)
		input->end += result;
	else if (result == IO_ENDED)
		client->input_ended = true;
	else if (result == IO_BROKEN)
		close_client(client, in_handshake(client) ? "the TLS handshake failed" : NULL);
}

/* Sends what the socket takes of the replies, up to WRITE_BYTES.  It may close the client. */
static void
transmit(Client *client)
{
	ByteBuffer *output = &client->session.replies.buffer;

	for (Size sent = 0; buffer_length(output) > 0 && sent < WRITE_BYTES;)
	{
		Slice bytes = buffer_bytes(output);
		Size len = Min(bytes.len, WRITE_BYTES);
		ssize_t result = client->tls != NULL
							 ? tls_write(client->tls, bytes.data, len)
							 : io_result(send(client->socket, bytes.data, len, 0), IO_WANTS_WRITE);

		if (result == IO_WANTS_WRITE)
			break;
		if (result <= 0)
		{
			close_client(client, NULL);
			return;
		}
		buffer_consume(output, result);
		client->stalled_since = 0;
		sent += result;
	}
	if (buffer_length(output) > 0 && client->stalled_since == 0)
		client->stalled_since = resp_now;
}

/* Closes the client, or arranges its next turn. */
static void
end_turn(Client *client)
{
	Session *session = &client->session;
	bool has_output = buffer_length(&session->replies.buffer) > 0;
	int events = 0;

	if (unlikely(session->subscriber.is_lost))
	{
		close_client(client, "it is a subscriber, and has fallen too far behind its messages");
		return;
	}
	if (session->wait == WAIT_INPUT && client->input_ended)
		session->wait = WAIT_CLOSE;
	if (session->wait == WAIT_OUTPUT && session_can_resume(session))
		session->wait = WAIT_TURN;
	if (session->wait == WAIT_CLOSE && !has_output)
	{
		close_client(client, session->close_reason);
		return;
	}
	if (!buffer_settle(&session->input) || !buffer_settle(&session->replies.buffer))
	{
		close_client(client, "partmap.resp_buffer_memory is used up");
		return;
	}

	/* A client that is ready will soon want input again, so its events are left as they are. */
	if (wants_input(client) || (session->wait == WAIT_TURN && !client->input_ended))
		events |= POLLER_READ;
	if (has_output || (client->read_wants_write && wants_input(client)))
		events |= POLLER_WRITE;
	if (events != client->watched)
		poller_change(client->socket, client->watched = events, client);

	session_show_activity(session);
	if (session->wait == WAIT_TURN ||
		(session->subscriber.waiting > 0 && session_takes_messages(session)))
		schedule(client, &ready);
	else if (in_handshake(client))
		schedule(client, &handshaking);
	else
		schedule(client, session_waits_for_others(session) ? &waiting : NULL);
}

/* Closes the client if its role has lost its access.  Returns whether it is still open. */
static bool
check_role(Client *client)
{
	if (!session_check_role(&client->session))
		close_client(client, "its role may no longer log in");
	return client->socket >= 0;
}

/* Writes the messages that came before the input, the replies to that, and then later messages. */
static void
make_replies(Session *session, bool has_new_input)
{
	static char shared_output[SHARED_OUTPUT_BYTES];
	Subscriber *subscriber = &session->subscriber;

	buffer_borrow(&session->replies.buffer, shared_output,
				  session->is_hurried ? HURRIED_OUTPUT_BYTES : sizeof(shared_output));
	if (unlikely(subscriber->waiting > 0))
	{
		if (has_new_input && subscriber->owed == 0)
			subscriber->owed = subscriber->waiting;
		session_write_messages(session, subscriber_owed(subscriber));
	}
	if (buffer_length(&session->input) > 0 && !subscriber->is_lost)
	{
		if (subscriber_owed(subscriber) == 0 && session_can_resume(session))
			pipeline_run(session);
		else if (session->wait == WAIT_INPUT || session->wait == WAIT_TURN)
			session->wait = WAIT_OUTPUT;
	}
	if (unlikely(subscriber->waiting > 0))
		session_write_messages(session, subscriber->waiting);
}

/* Notes whether the turn is heavy, given the work of its commands.  Its replies are yet to go. */
static void
weigh_turn(Client *client, uint64 work)
{
	work += WORK_TO_COPY(Min(buffer_length(&client->session.replies.buffer), WRITE_BYTES));
	client->heavy_until = work >= HEAVY_WORK ? resp_clock() + HEAVY_MS : 0;
	if (work >= HEAVY_WORK)
		heavy_work += work;
}

static void
take_turn(Client *client, int events)
{
	Session *session = &client->session;
	Size earlier_input = buffer_length(&session->input);
	uint64 spent;

	if (wants_input(client) &&
		((events & (POLLER_READ | POLLER_BROKEN)) || client->read_wants_write))
		receive(client);
	else if (events & POLLER_BROKEN)
		close_client(client, NULL);
	if (client->socket < 0)
		return;

	/* After the read, so that what was committed or published before a request holds for it. */
	catalog_follow();
	if (!check_role(client))
		return;
	channels_receive();

	session->is_hurried = heavy_work >= WORK_PER_TURN;
	session->work = spent = session->is_hurried ? WORK_PER_TURN - HURRIED_WORK : 0;
	make_replies(session, buffer_length(&session->input) > earlier_input);
	weigh_turn(client, session->work >= spent ? session->work - spent : WORK_PER_TURN);
	if (likely(!session->subscriber.is_lost))
		transmit(client);
	if (client->socket >= 0)
		end_turn(client);
}

/* Returns false if the handshake must wait for another round, when the poller reports it again. */
static bool
admit_handshake(const Client *client)
{
	if (client->list == &handshaking)
		return ++later_steps <= LATER_STEPS_PER_ROUND;
	if (++first_steps > FIRST_STEPS_PER_ROUND)
		return false;
	while ((Size) handshake_count >= buffer_budget.limit / BUDGET_PER_HANDSHAKE)
		close_client(dlist_head_element(Client, schedule_node, &handshaking),
					 "too many TLS handshakes are under way, and it had the oldest");
	return true;
}

/* Gives the client a turn, with the events that were reported for it. */
static void
serve(Client *client)
{
	int events = client->events;

	Assert(current == NULL && client->socket >= 0);
	client->events = 0;
	if (in_handshake(client) && !admit_handshake(client))
		return;

	current = client;
	take_turn(client, events);
	current = NULL;
}

/* Gives the client a turn for these events, or queues it.  An error needs clients_recover(). */
void
client_serve(Client *client, int events)
{
	if (client->socket < 0)
		return;
	client->events |= events;
	if (resp_now < client->heavy_until || client->list == &ready ||
		buffer_length(&client->session.replies.buffer) >= HURRIED_OUTPUT_BYTES)
		schedule(client, &ready);
	else
		serve(client);
}

/* Queues the clients whose wait for another process is over.  It looks once in a millisecond. */
static void
wake_waiting(void)
{
	static int64 woken_at;
	dlist_mutable_iter each;

	if (woken_at == resp_now)
		return;
	woken_at = resp_now;
	dlist_foreach_modify(each, &waiting)
	{
		Client *client = dlist_container(Client, schedule_node, each.cur);

		if (session_can_resume(&client->session))
			schedule(client, &ready);
	}
}

/* The inbox may point at them until it has been emptied, and that can close further ones. */
static void
free_closed_clients(void)
{
	while (!dlist_is_empty(&closed_clients))
	{
		Client *client = dlist_container(Client, node, dlist_pop_head_node(&closed_clients));

		channels_receive();
		pfree(client);
	}
}

/* Gives the clients in the queue one turn each, as far as one round may. */
void
clients_finish_round(void)
{
	dlist_node *last;

	heavy_work = 0;
	channels_receive();
	wake_waiting();
	last = dlist_is_empty(&ready) ? NULL : dlist_tail_node(&ready);
	for (int turns = 0; turns < POLLER_BATCH && !dlist_is_empty(&ready); turns++)
	{
		Client *client = dlist_head_element(Client, schedule_node, &ready);

		schedule(client, NULL);
		serve(client);
		if (&client->schedule_node == last || heavy_work >= WORK_PER_TURN)
			break;
	}
	free_closed_clients();
	heavy_work = 0;
	first_steps = later_steps = 0;
}

/* Whether it is held back by its unread replies or messages, and has read none for too long. */
static bool
is_stalled(const Client *client)
{
	const Session *session = &client->session;

	return (session->wait == WAIT_OUTPUT || session->wait == WAIT_CLOSE ||
			session->subscriber.behind >= SESSION_UNREAD_BYTES) &&
		   client->stalled_since != 0 && resp_now - client->stalled_since > STALL_MS;
}

/* Closes the clients that are out of time, or whose role has lost its access. */
void
clients_enforce_limits(void)
{
	dlist_mutable_iter each;

	dlist_foreach_modify(each, &open_clients)
	{
		Client *client = dlist_container(Client, node, each.cur);
		const Session *session = &client->session;

		if (!check_role(client))
			continue;
		if (session->role == NULL && resp_now - session->unauthenticated_since > login_ms)
			close_client(client, "it did not log in in time");
		else if (is_stalled(client))
		{
			/* The poller reports room only once there is much, which takes a slow reader long. */
			transmit(client);
			if (is_stalled(client))
				close_client(client, "it does not read its replies");
			else if (client->socket >= 0)
				schedule(client, &ready);
		}
	}
}

/* How long the worker may sleep, given how long it would with nothing to do. */
int
clients_timeout(int idle_ms)
{
	return !dlist_is_empty(&ready) ? 0 : !dlist_is_empty(&waiting) ? 1 : idle_ms;
}

/*
 * Closes the client whose turn an error has ended, as that may have left it in any state.  It gets
 * its earlier replies and the error, if its socket takes them at once.
 */
void
clients_recover(const Problem *problem)
{
	Client *client = current != NULL && current->socket >= 0 ? current : NULL;

	pipeline_recover(client != NULL ? &client->session : NULL, problem);
	current = NULL;
	if (client == NULL)
		return;
	transmit(client);
	close_client(client, "its command raised an error");
}

/* For a worker that is exiting. */
void
clients_close_all(void)
{
	current = NULL;
	while (!dlist_is_empty(&open_clients))
		close_client(dlist_head_element(Client, node, &open_clients), NULL);
	channels_receive();
}
