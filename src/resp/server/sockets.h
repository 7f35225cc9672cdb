/*
 * sockets.h
 *		Listens on sockets, and waits for any of thousands.
 */
#ifndef PARTMAP_RESP_SERVER_SOCKETS_H
#define PARTMAP_RESP_SERVER_SOCKETS_H

#include "resp/state/roster.h"

#define POLLER_READ 1
#define POLLER_WRITE 2
#define POLLER_BROKEN 4 /* reported whether it was asked for or not */

/* The most events of one wait. */
#define POLLER_BATCH 256

typedef struct PollerEvent
{
	void *owner;
	int events;
} PollerEvent;

extern void listener_plan(RespShared *shared);
extern int listener_open(const struct sockaddr_storage *address, bool share_port);
extern int listener_accept(int listener, char *peer);
extern void wakeup_pipe_open(int ends[2]);

extern void poller_open(void);
extern bool poller_add(int socket, int events, void *owner);
extern void poller_change(int socket, int events, void *owner);
extern void poller_remove(int socket);
extern int poller_wait(PollerEvent *events, int timeout_ms);

#endif
