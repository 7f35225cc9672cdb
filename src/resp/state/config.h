/*
 * config.h
 *		The settings of the Redis protocol, and the mistakes that can be made in them.
 */
#ifndef PARTMAP_RESP_STATE_CONFIG_H
#define PARTMAP_RESP_STATE_CONFIG_H

#include "nodes/pg_list.h"

/* A command can hold an LWLock for each worker, and PostgreSQL lets a process hold 200. */
#define RESP_MAX_WORKERS 32

/* A transaction notes its databases in the bits of a uint64. */
#define RESP_MAX_DATABASES 64

typedef struct RespSettings
{
	int port;
	char *listen_addresses;
	int tls; /* a TlsMode */
	char *database;
	char *maps;
	char *roles;
	int workers;
	int max_clients;
	int buffer_memory_kb;
} RespSettings;

extern RespSettings resp_settings;

extern void resp_settings_define(void);
extern List *resp_settings_addresses(void);
extern List *resp_settings_maps(void);
extern List *resp_settings_roles(void);
extern void resp_settings_warn_of_roles(const char *setting);
extern void resp_settings_report_invalid(const char *name, int elevel);
extern const char *setting_in_files(const char *name);

/* The most bytes of one request, of one reply, and of the commands that one MULTI queues. */
static inline Size
resp_settings_message_limit(void)
{
	return (Size) resp_settings.buffer_memory_kb * 1024 / 4;
}

#endif
