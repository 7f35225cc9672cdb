/*
 * process.h
 *		A worker's interpreters: the processes of partmap-lua that run its scripts.
 */
#ifndef PARTMAP_RESP_SCRIPT_PROCESS_H
#define PARTMAP_RESP_SCRIPT_PROCESS_H

#include "resp/script/message.h"

typedef struct Interpreter Interpreter;

/* One command's use of an interpreter. */
typedef struct Dialogue
{
	/* Set by the caller, who zeroes the rest. */
	Oid role;
	bool (*is_overdue)(void);

	Interpreter *interpreter;
	ByteBuffer incoming;
	const char *error; /* why it has ended early, for the client; or NULL */
} Dialogue;

extern bool dialogue_exchange(Dialogue *dialogue, const ByteBuffer *message, Message *response);
extern void dialogue_break_off(Dialogue *dialogue);
extern void dialogue_end(Dialogue *dialogue);

#endif
