/*
 * address.h
 *		Whether the addresses that are listened on call for TLS.
 */
#ifndef PARTMAP_RESP_WIRE_ADDRESS_H
#define PARTMAP_RESP_WIRE_ADDRESS_H

#include <stdbool.h>
#include <sys/socket.h>

/* The values of partmap.resp_tls. */
typedef enum TlsMode
{
	TLS_MODE_OFF,
	TLS_MODE_ON,
	TLS_MODE_AUTO,
} TlsMode;

extern bool address_needs_tls(TlsMode mode, const struct sockaddr_storage *addresses, int count);

#endif
