/*
 * poller.c
 *		Waits for any of thousands of sockets.
 *
 * PostgreSQL's WaitEventSet cannot drop a socket or wait for nothing on one.  This uses epoll on
 * Linux, and poll() elsewhere or with -DRESP_USE_POLL.  Both are level-triggered.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "resp/server/poller.h"

#if defined(__linux__) && !defined(RESP_USE_POLL)

#include <sys/epoll.h>

static int epoll;

/* Sets the poller up, or raises an error.  Call it once in a process, before the others. */
void
poller_open(void)
{
	epoll = epoll_create1(EPOLL_CLOEXEC);
	if (epoll < 0)
		ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_RESOURCES),
				errmsg("could not create an epoll instance: %m"));
}

static bool
control(int operation, int socket, int events, void *owner)
{
	struct epoll_event event = {.events = ((events & POLLER_READ) ? EPOLLIN : 0) |
										  ((events & POLLER_WRITE) ? EPOLLOUT : 0),
								.data.ptr = owner};

	return epoll_ctl(epoll, operation, socket, &event) == 0;
}

/* Watches a socket for these POLLER_ events.  Returns false if the system has no room for it. */
bool
poller_add(int socket, int events, void *owner)
{
	return control(EPOLL_CTL_ADD, socket, events, owner);
}

/* Replaces the events that a socket is watched for, or raises an error. */
void
poller_change(int socket, int events, void *owner)
{
	if (!control(EPOLL_CTL_MOD, socket, events, owner))
		elog(ERROR, "could not change the events of a socket: %m");
}

/* Stops watching a socket.  Call it before closing that. */
void
poller_remove(int socket)
{
	(void) control(EPOLL_CTL_DEL, socket, 0, NULL);
}

/* Fills in up to POLLER_BATCH events, and returns how many: 0 after the timeout or a signal. */
int
poller_wait(PollerEvent *events, int timeout_ms)
{
	struct epoll_event found[POLLER_BATCH];
	int count = epoll_wait(epoll, found, POLLER_BATCH, timeout_ms);

	if (count < 0 && errno != EINTR)
		elog(FATAL, "could not wait for sockets: %m");
	for (int i = 0; i < count; i++)
		events[i] = (PollerEvent){
			found[i].data.ptr, ((found[i].events & EPOLLIN) ? POLLER_READ : 0) |
								   ((found[i].events & EPOLLOUT) ? POLLER_WRITE : 0) |
								   ((found[i].events & (EPOLLERR | EPOLLHUP)) ? POLLER_BROKEN : 0)};
	return Max(count, 0);
}

#else

#include <poll.h>

/* Both are indexed by the socket.  poll() skips the entries whose "fd" is negative. */
static struct pollfd *watched;
static void **owners;
static int capacity;

void
poller_open(void)
{
	watched = MemoryContextAlloc(TopMemoryContext, 0);
	owners = MemoryContextAlloc(TopMemoryContext, 0);
}

bool
poller_add(int socket, int events, void *owner)
{
	if (socket >= capacity)
	{
		watched = repalloc(watched, sizeof(*watched) * (socket + 1));
		owners = repalloc(owners, sizeof(*owners) * (socket + 1));
		while (capacity <= socket)
			poller_remove(capacity++);
	}
	poller_change(socket, events, owner);
	return true;
}

void
poller_change(int socket, int events, void *owner)
{
	watched[socket] = (struct pollfd){.fd = socket,
									  .events = ((events & POLLER_READ) ? POLLIN : 0) |
												((events & POLLER_WRITE) ? POLLOUT : 0)};
	owners[socket] = owner;
}

void
poller_remove(int socket)
{
	watched[socket] = (struct pollfd){.fd = -1};
}

int
poller_wait(PollerEvent *events, int timeout_ms)
{
	/* Each wait goes on where the last one's batch ended, so that no socket starves. */
	static int next;
	int ready = poll(watched, capacity, timeout_ms);
	int count = 0;

	if (ready < 0 && errno != EINTR)
		elog(FATAL, "could not wait for sockets: %m");
	for (; count < Min(ready, POLLER_BATCH); next = (next + 1) % capacity)
	{
		int found = watched[next].revents;

		if (found != 0)
			events[count++] = (PollerEvent){
				owners[next], ((found & POLLIN) ? POLLER_READ : 0) |
								  ((found & POLLOUT) ? POLLER_WRITE : 0) |
								  ((found & (POLLERR | POLLHUP | POLLNVAL)) ? POLLER_BROKEN : 0)};
	}
	return count;
}

#endif
