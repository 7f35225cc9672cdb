/*
 * channel.h
 *		Carries messages between a worker and an interpreter, which speak in turn.
 *
 * This and message.c call nothing of PostgreSQL's, as the interpreter is built from them too.
 */
#ifndef PARTMAP_RESP_SCRIPT_CHANNEL_H
#define PARTMAP_RESP_SCRIPT_CHANNEL_H

#include <stdatomic.h>

#include "resp/wire/buffer.h"

/* A longer message goes in pieces. */
#define CHANNEL_PIECE_BYTES ((size_t) 63 << 10)

/* The files that an interpreter is started with. */
#define CHANNEL_BELL_IN 0
#define CHANNEL_BELL_OUT 1
#define CHANNEL_MAILBOX 3

typedef enum Side
{
	SIDE_WORKER,
	SIDE_INTERPRETER,
} Side;

/* The only memory that the two share.  The interpreter may write anything to it at any time. */
typedef struct Mailbox
{
	/* For each side.  They seldom change, so they have a cache line apart. */
	atomic_int processor[2];
	atomic_int is_asleep[2];
	char padding[64 - 4 * sizeof(atomic_int)];

	atomic_int turn;      /* the side that may use the rest */
	atomic_int is_unread; /* the other side has not begun to read the message */
	atomic_uint length;   /* of the whole message */
	char piece[CHANNEL_PIECE_BYTES];
} Mailbox;

/* One side's end.  A byte in a pipe wakes the other side, and the pipe's end tells of its death. */
typedef struct Channel
{
	Mailbox *mailbox;
	Side side;
	int bell_in;
	int bell_out;
	bool (*must_give_up)(void); /* asked now and then during a wait; NULL to wait for ever */
} Channel;

typedef enum ChannelStatus
{
	CHANNEL_OK,
	CHANNEL_CLOSED,
	CHANNEL_GAVE_UP,
	CHANNEL_NO_ROOM,
} ChannelStatus;

/* How long a side looks at the mailbox before it sleeps: about twice what a wake-up can take. */
#define CHANNEL_SPIN_NS 100000

extern ChannelStatus channel_send(Channel *channel, Slice message);
extern ChannelStatus channel_receive(Channel *channel, bool spins, ByteBuffer *message);
extern int64_t channel_clock(void);

#endif
