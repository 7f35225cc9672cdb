/*
 * poller.h
 *		Waits for any of thousands of sockets.
 */
#ifndef PARTMAP_RESP_SERVER_POLLER_H
#define PARTMAP_RESP_SERVER_POLLER_H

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

extern void poller_open(void);
extern bool poller_add(int socket, int events, void *owner);
extern void poller_change(int socket, int events, void *owner);
extern void poller_remove(int socket);
extern int poller_wait(PollerEvent *events, int timeout_ms);

#endif
