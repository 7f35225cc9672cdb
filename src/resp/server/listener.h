/*
 * listener.h
 *		The sockets that are listened on.
 */
#ifndef PARTMAP_RESP_SERVER_LISTENER_H
#define PARTMAP_RESP_SERVER_LISTENER_H

#include "resp/state/shared.h"

/* An address and a port as text, with the terminator. */
#define ADDRESS_TEXT_BYTES 80

extern void listener_plan(RespShared *shared);
extern int listener_open(const struct sockaddr_storage *address, bool share_port);
extern int listener_accept(int listener, char *peer);

#endif
