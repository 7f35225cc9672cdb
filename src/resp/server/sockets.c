/*
 * sockets.c
 *		Listens on sockets, and waits for any of thousands.
 *
 * The supervisor resolves the addresses, and each worker binds them itself.  Several workers share
 * the port by SO_REUSEPORT, and the kernel deals the connections out.  That would also let a second
 * server of the same user join in unnoticed, so the supervisor first tries the port without it.
 */
#include "postgres.h"

#include <fcntl.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <unistd.h>

#include "common/ip.h"
#include "utils/memutils.h"

#include "resp/server/sockets.h"
#include "resp/wire/address.h"

/* The kernel lowers this to its own limit. */
#define BACKLOG 4096

/* A peer that has vanished is noticed after this long and a few probes. */
#define KEEPALIVE_IDLE_SECONDS 300

/*
 * What the kernel takes of the replies that it cannot send yet.  It would take megabytes, which for
 * a client that does not read is work and memory for nothing.
 */
#define UNSENT_BYTES (256 << 10)

/* On FreeBSD only this variant spreads the connections. */
#ifdef SO_REUSEPORT_LB
#define SHARE_PORT SO_REUSEPORT_LB
#else
#define SHARE_PORT SO_REUSEPORT
#endif

static socklen_t
address_size(const struct sockaddr_storage *address)
{
	return address->ss_family == AF_INET ? sizeof(struct sockaddr_in) : sizeof(struct sockaddr_in6);
}

static char *
address_text(const struct sockaddr_storage *address, char *text)
{
	char host[ADDRESS_TEXT_BYTES - sizeof("[]:65535")];
	char port[sizeof("65535")];

	(void) pg_getnameinfo_all(address, (int) address_size(address), host, sizeof(host), port,
							  sizeof(port), NI_NUMERICHOST | NI_NUMERICSERV);
	snprintf(text, ADDRESS_TEXT_BYTES, address->ss_family == AF_INET ? "%s:%s" : "[%s]:%s", host,
			 port);
	return text;
}

static bool
set_option(int socket, int level, int option, int value)
{
	return setsockopt(socket, level, option, &value, sizeof(value)) == 0;
}

static bool
never_block(int socket)
{
	return pg_set_noblock(socket) && fcntl(socket, F_SETFD, FD_CLOEXEC) == 0;
}

/* Closes the socket and returns -1, with errno as it was. */
static int
give_up(int socket)
{
	int cause = errno;

	close(socket);
	errno = cause;
	return -1;
}

/* -1, with errno set, on failure. */
static int
bind_socket(const struct sockaddr_storage *address, bool share_port)
{
	int bound = socket(address->ss_family, SOCK_STREAM, 0);

	if (bound < 0)
		return -1;
	if (!never_block(bound) || !set_option(bound, SOL_SOCKET, SO_REUSEADDR, 1) ||
		(share_port && !set_option(bound, SOL_SOCKET, SHARE_PORT, 1)) ||
		(address->ss_family == AF_INET6 && !set_option(bound, IPPROTO_IPV6, IPV6_V6ONLY, 1)) ||
		bind(bound, (const struct sockaddr *) address, address_size(address)) != 0)
		return give_up(bound);
	return bound;
}

static void
report_failure(int elevel, const struct sockaddr_storage *address)
{
	int cause = errno;
	char text[ADDRESS_TEXT_BYTES];

	ereport(elevel, errcode(ERRCODE_SYSTEM_ERROR),
			errmsg("the Redis protocol could not listen on %s: %s", address_text(address, text),
				   strerror(cause)),
			errhint("Check partmap.resp_port and partmap.resp_listen_addresses."));
}

static void
add_address(RespShared *shared, const struct addrinfo *found)
{
	struct sockaddr_storage address;

	if (found->ai_family != AF_INET && found->ai_family != AF_INET6)
		return;
	memset(&address, 0, sizeof(address));
	memcpy(&address, found->ai_addr, found->ai_addrlen);
	for (int i = 0; i < shared->address_count; i++)
	{
		if (memcmp(&shared->addresses[i], &address, address_size(&address)) == 0)
			return;
	}
	if (shared->address_count < RESP_MAX_ADDRESSES)
		shared->addresses[shared->address_count++] = address;
}

/* Adds the addresses of a host name, or warns. */
static void
resolve(RespShared *shared, const char *host)
{
	struct addrinfo hint = {.ai_flags = AI_PASSIVE, .ai_socktype = SOCK_STREAM};
	struct addrinfo *found = NULL;
	int status = pg_getaddrinfo_all(strcmp(host, "*") == 0 ? NULL : host,
									psprintf("%d", shared->port), &hint, &found);

	if (status != 0)
		ereport(WARNING, errcode(ERRCODE_CONFIG_FILE_ERROR),
				errmsg("could not resolve \"%s\" in partmap.resp_listen_addresses: %s", host,
					   gai_strerror(status)));
	for (const struct addrinfo *each = found; status == 0 && each != NULL; each = each->ai_next)
		add_address(shared, each);
	pg_freeaddrinfo_all(hint.ai_family, found);
}

/*
 * Fills in the addresses for the port, and whether they need TLS.  As with listen_addresses, one
 * that this machine lacks is left out.  Raises an error if none is left, or if the port is taken on
 * any, since clients would then reach another program.
 */
void
listener_plan(RespShared *shared)
{
	ListCell *cell;
	int usable = 0;

	foreach(cell, resp_settings_addresses())
		resolve(shared, lfirst(cell));
	shared->tls = address_needs_tls(resp_settings.tls, shared->addresses, shared->address_count);

	for (int i = 0; i < shared->address_count; i++)
	{
		int probe = bind_socket(&shared->addresses[i], false);
		bool last_chance = usable == 0 && i == shared->address_count - 1;

		if (probe < 0)
		{
			report_failure(errno == EADDRINUSE || errno == EACCES || last_chance ? ERROR : LOG,
						   &shared->addresses[i]);
			continue;
		}
		close(probe);
		shared->addresses[usable++] = shared->addresses[i];
	}
	shared->address_count = usable;
	if (usable == 0)
		ereport(ERROR, errcode(ERRCODE_CONFIG_FILE_ERROR),
				errmsg("the Redis protocol has no address to listen on"),
				errhint("Check partmap.resp_listen_addresses."));
}

/* Returns a listening socket that never blocks, or raises an error. */
int
listener_open(const struct sockaddr_storage *address, bool share_port)
{
	int listener = bind_socket(address, share_port);

	if (listener < 0 || listen(listener, BACKLOG) != 0)
		report_failure(ERROR, address);
	return listener;
}

/* Returns a socket that never blocks, and its peer in ADDRESS_TEXT_BYTES; or -1 with errno set. */
int
listener_accept(int listener, char *peer)
{
	struct sockaddr_storage address = {0};
	socklen_t size = sizeof(address);
	int accepted = accept(listener, (struct sockaddr *) &address, &size);

	if (accepted < 0)
		return -1;
	if (!never_block(accepted))
		return give_up(accepted);
	(void) set_option(accepted, IPPROTO_TCP, TCP_NODELAY, 1);
	(void) set_option(accepted, SOL_SOCKET, SO_KEEPALIVE, 1);
#ifdef TCP_KEEPIDLE
	(void) set_option(accepted, IPPROTO_TCP, TCP_KEEPIDLE, KEEPALIVE_IDLE_SECONDS);
#endif
#ifdef TCP_NOTSENT_LOWAT
	(void) set_option(accepted, IPPROTO_TCP, TCP_NOTSENT_LOWAT, UNSENT_BYTES);
#endif
	address_text(&address, peer);
	return accepted;
}

/* Opens a pipe that never blocks, by which a signal handler can end a wait; or raises an error. */
void
wakeup_pipe_open(int ends[2])
{
	if (pipe(ends) != 0 || !never_block(ends[0]) || !never_block(ends[1]))
		ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_RESOURCES),
				errmsg("could not create a pipe: %m"));
}

/*
 * The poller.  PostgreSQL's WaitEventSet cannot drop a socket or wait for nothing on one.  This
 * uses epoll on Linux, and poll() elsewhere or with -DRESP_USE_POLL.  Both are level-triggered.
 */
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
set_events(int operation, int socket, int events, void *owner)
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
	return set_events(EPOLL_CTL_ADD, socket, events, owner);
}

/* Replaces the events that a socket is watched for, or raises an error. */
void
poller_change(int socket, int events, void *owner)
{
	if (!set_events(EPOLL_CTL_MOD, socket, events, owner))
		elog(ERROR, "could not change the events of a socket: %m");
}

/* Stops watching a socket.  Call it before closing that. */
void
poller_remove(int socket)
{
	(void) set_events(EPOLL_CTL_DEL, socket, 0, NULL);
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
