/*
 * channels.h
 *		Who subscribes to what, on all workers, and the way of a message to them.
 */
#ifndef PARTMAP_RESP_STATE_CHANNELS_H
#define PARTMAP_RESP_STATE_CHANNELS_H

#include "resp/state/catalog.h"
#include "resp/state/shared.h"
#include "resp/wire/reply.h"

/* Of a channel's name, and of a pattern. */
#define MAX_TOPIC_BYTES GLOB_MAX_PATTERN

/* Another worker sends this when it puts a message into an empty inbox. */
#define INBOX_SIGNAL SIGUSR2

/* What channels_publish() gives in place of a number of receivers.  Nobody has the message then. */
#define PUBLISH_BUSY (-1) /* a worker has yet to take many earlier ones */
#define PUBLISH_NO_MEMORY (-2)

typedef enum PublishMode
{
	PUBLISH_UNLESS_BUSY,
	PUBLISH_EVEN_IF_BUSY,
	PUBLISH_ONLY_COUNT, /* nothing is sent */
} PublishMode;

/* A topic is what can be subscribed to. */
typedef enum TopicKind
{
	TOPIC_CHANNEL,
	TOPIC_PATTERN,
} TopicKind;

/*
 * A connection's part in pub/sub.  All zeroes is one with none.  Messages on their way point at it,
 * so it must last from channels_leave_all() until after the next channels_receive().
 */
typedef struct Subscriber
{
	uint32 subscriptions;
	ByteBuffer topics[2]; /* by TopicKind: a dsa_pointer for each subscription, the oldest first */
	Size topic_bytes;     /* what they take of the buffers' budget for their shared memory */

	/* The messages that are not among its replies yet. */
	struct Pending *first;
	struct Pending *last;
	uint32 waiting; /* how many */
	uint32 owed;    /* how many of them came before its next command */
	Size written;   /* of the first one's body, if only a part of that is among its replies */
	Size behind;    /* their bytes */
	Size held;      /* the memory that they keep, which other subscribers may keep too */

	bool is_gone; /* it takes no more messages */
	bool is_lost; /* it has missed one, and must be closed */
} Subscriber;

typedef void (*TopicVisitor)(Slice name, void *arg);

/* Called when a subscriber gets its first waiting message, or is lost. */
extern void (*channels_wake)(Subscriber *subscriber);

extern bool channels_subscribe(Subscriber *subscriber, Oid role, TopicKind kind, Slice name);
extern void channels_unsubscribe(Subscriber *subscriber, TopicKind kind, Slice name);
extern Slice channels_oldest(const Subscriber *subscriber, TopicKind kind);
extern void channels_change_role(Subscriber *subscriber, Oid role);
extern void channels_leave_all(Subscriber *subscriber);

extern int64 channels_publish(int database, Slice channel, Slice text, PublishMode mode,
							  uint64_t *glob_work);
extern void channels_take_inbox(void);
extern void channels_write(Subscriber *subscriber, Replies *replies, uint32 count, Size until);
extern void channels_drop_messages(Subscriber *subscriber);

extern int64 channels_count(const Role *viewer, Slice channel);
extern void channels_visit(const Role *viewer, TopicKind kind, TopicVisitor visit, void *arg);

/* How many channels, or patterns, it subscribes to. */
static inline uint32
subscriber_count(const Subscriber *subscriber, TopicKind kind)
{
	return buffer_length(&subscriber->topics[kind]) / sizeof(dsa_pointer);
}

/* How many messages must be among its replies, in full, before a command of its may run. */
static inline uint32
subscriber_owed(const Subscriber *subscriber)
{
	return Max(subscriber->owed, subscriber->written > 0);
}

/* What it takes of partmap.resp_buffer_memory. */
static inline Size
subscriber_memory(const Subscriber *subscriber)
{
	return buffer_cost(&subscriber->topics[TOPIC_CHANNEL]) +
		   buffer_cost(&subscriber->topics[TOPIC_PATTERN]) + subscriber->topic_bytes +
		   subscriber->held;
}

/* Gives this worker's subscribers the messages that have come for them.  It may close clients. */
static inline void
channels_receive(void)
{
	if (unlikely(DsaPointerIsValid(*(volatile dsa_pointer *) &resp_slot->inbox)))
		channels_take_inbox();
}

#endif
