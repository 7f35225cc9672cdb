/*
 * client.h
 *		A worker's connections: their input and output, and whose turn it is.
 */
#ifndef PARTMAP_RESP_SERVER_CLIENT_H
#define PARTMAP_RESP_SERVER_CLIENT_H

#include "resp/state/shared.h"

typedef struct Client Client;

extern void clients_configure(void);
extern void client_admit(int socket, const char *peer);
extern void client_serve(Client *client, int events);
extern void clients_finish_round(void);
extern void clients_enforce_limits(void);
extern int clients_timeout(int idle_ms);
extern void clients_recover(const Problem *problem);
extern void clients_close_all(void);

#endif
