/*
 * channels.c
 *		Who subscribes to what, on all workers, and the way of a message to them.
 *
 * Subscriptions are in shared memory, under one lock.  A publisher finds all recipients under it,
 * and puts a Delivery into the inbox of each of their workers, its own included.  So the count that
 * PUBLISH gives is exact, and all subscribers get all messages in one order.
 *
 * A worker copies a Delivery into one Message, which its recipients share.  It waits there until
 * each one's socket can take it, so a large message to many costs its size once, and a subscriber
 * that does not read costs no work.
 *
 * No ByteBuffer may grow under the lock: that can close a client, which takes the lock.
 */
#include "postgres.h"

#include <signal.h>

#include "common/hashfn.h"
#include "lib/stringinfo.h"
#include "miscadmin.h"
#include "port/pg_bitutils.h"

#include "resp/state/channels.h"
#include "resp/state/databases.h"

#define CHANNEL_LOCK (&resp_shared->channel_lock.lock)

/* What a subscription takes of shared memory at most, beside its name. */
#define SUBSCRIPTION_BYTES 128

/* The pattern's length for a recipient that subscribes to the channel itself. */
#define NO_PATTERN (-1)

/* How a message begins, after the byte that makes it an array or a push. */
#define MESSAGE_START "3\r\n$7\r\nmessage\r\n"
#define PMESSAGE_START "4\r\n$8\r\npmessage\r\n"

/* One subscription. */
typedef struct Listener
{
	Subscriber *subscriber; /* an address in that worker */
	int worker;
	Oid role;
} Listener;

/* It lasts while it has listeners.  Its name never changes, so they read that with no lock. */
typedef struct Topic
{
	dsa_pointer next; /* in its bucket */
	dsa_pointer listeners;
	uint32 count;
	uint32 capacity;
	uint32 hash;
	uint32 len;
	char name[FLEXIBLE_ARRAY_MEMBER];
} Topic;

typedef struct Recipient
{
	Subscriber *subscriber;
	uint32 pattern_at; /* among the patterns that have matched */
	int16 pattern_len;
	int16 worker;
} Recipient;

/* A message for one worker.  After the recipients come the patterns, the channel and the text. */
typedef struct Delivery
{
	dsa_pointer next;
	Size size;
	uint32 count;
	uint32 patterns_len;
	uint32 channel_len;
	uint32 text_len;
	Recipient recipients[FLEXIBLE_ARRAY_MEMBER];
} Delivery;

/* Whom a message reaches. */
typedef struct Audience
{
	int database;
	StringInfoData recipients;
	StringInfoData patterns;
	uint32 counts[RESP_MAX_WORKERS];
} Audience;

/* A message in one subscriber's queue. */
typedef struct Pending
{
	struct Pending *next;
	struct Message *message;
	Slice pattern; /* with NULL data if there is none */
} Pending;

/* It is at the start of its own memory.  After the entries come the patterns and the body. */
typedef struct Message
{
	ByteBuffer memory;
	uint32 holders;
	Slice body; /* the channel and the text, as they are sent */
	Pending entries[FLEXIBLE_ARRAY_MEMBER];
} Message;

void (*channels_wake)(Subscriber *subscriber);

/* The Deliveries that a publisher is making.  If an error ends it, the next one frees them. */
static dsa_pointer unsent[RESP_MAX_WORKERS];

static void *
at(dsa_pointer pointer)
{
	return dsa_get_address(resp_area, pointer);
}

static dsa_pointer
allocate(Size size)
{
	return dsa_allocate_extended(resp_area, size, DSA_ALLOC_NO_OOM | DSA_ALLOC_HUGE);
}

/* Frees what the pointer points at, if anything, and leaves it invalid. */
static void
release(dsa_pointer *pointer)
{
	if (DsaPointerIsValid(*pointer))
		dsa_free(resp_area, *pointer);
	*pointer = InvalidDsaPointer;
}

static Slice
topic_name(const Topic *topic)
{
	return (Slice){topic->name, topic->len};
}

static uint32
hash_name(Slice name)
{
	return (uint32) hash_bytes_extended((const uint8 *) name.data, (int) name.len,
										resp_shared->hash_seed);
}

/* The link that leads to the topic, or else the one that ends its bucket.  NULL with no buckets. */
static dsa_pointer *
find_link(const TopicTable *table, Slice name)
{
	uint32 hash = hash_name(name);
	dsa_pointer *link;

	Assert(LWLockHeldByMe(CHANNEL_LOCK));
	if (table->bucket_count == 0)
		return NULL;
	link = (dsa_pointer *) at(table->buckets) + (hash & (table->bucket_count - 1));
	for (Topic *topic; (topic = at(*link)) != NULL; link = &topic->next)
	{
		if (topic->hash == hash && slice_equal(topic_name(topic), name))
			break;
	}
	return link;
}

static Topic *
find_topic(TopicKind kind, Slice name)
{
	dsa_pointer *link = find_link(&resp_shared->topics[kind], name);

	return link != NULL ? at(*link) : NULL;
}

/* Returns the topic after this one, or with NULL the first; and NULL after the last. */
static Topic *
next_topic(const TopicTable *table, const Topic *topic)
{
	const dsa_pointer *buckets = at(table->buckets);
	uint32 bucket = topic != NULL ? (topic->hash & (table->bucket_count - 1)) + 1 : 0;
	dsa_pointer next = topic != NULL ? topic->next : InvalidDsaPointer;

	Assert(LWLockHeldByMe(CHANNEL_LOCK));
	while (!DsaPointerIsValid(next) && bucket < table->bucket_count)
		next = buckets[bucket++];
	return at(next);
}

/* Gives the table buckets for one more topic, if it has too few or far too many, and if it can. */
static void
fit_buckets(TopicTable *table)
{
	uint32 wanted = pg_nextpower2_32(table->count + 1);
	dsa_pointer *old = at(table->buckets);
	dsa_pointer *buckets;
	dsa_pointer fresh;

	Assert(LWLockHeldByMeInMode(CHANNEL_LOCK, LW_EXCLUSIVE));
	if (wanted <= table->bucket_count && table->bucket_count < 8 * wanted)
		return;
	fresh = allocate(sizeof(dsa_pointer) * wanted);
	if (!DsaPointerIsValid(fresh))
		return;
	buckets = memset(at(fresh), 0, sizeof(dsa_pointer) * wanted);
	for (uint32 i = 0; i < table->bucket_count; i++)
	{
		for (dsa_pointer each = old[i], next; DsaPointerIsValid(each); each = next)
		{
			Topic *topic = at(each);

			next = topic->next;
			topic->next = buckets[topic->hash & (wanted - 1)];
			buckets[topic->hash & (wanted - 1)] = each;
		}
	}
	release(&table->buckets);
	table->buckets = fresh;
	table->bucket_count = wanted;
}

/* The link to the topic, which is made if there is none.  NULL if there is no memory for that. */
static dsa_pointer *
enter_topic(TopicTable *table, Slice name)
{
	dsa_pointer *link;
	Topic *topic;

	fit_buckets(table);
	link = find_link(table, name);
	if (link == NULL || DsaPointerIsValid(*link))
		return link;
	*link = allocate(sizeof(Topic) + name.len);
	if ((topic = at(*link)) == NULL)
		return NULL;
	*topic = (Topic){.hash = hash_name(name), .len = (uint32) name.len};
	memcpy(topic->name, name.data, name.len);
	table->count++;
	return link;
}

static void
drop_topic_if_unused(TopicTable *table, dsa_pointer *link)
{
	dsa_pointer pointer = *link;
	Topic *topic = at(pointer);

	if (topic->count > 0)
		return;
	*link = topic->next;
	table->count--;
	release(&topic->listeners);
	release(&pointer);
}

static Listener *
find_listener(const Topic *topic, const Subscriber *subscriber)
{
	Listener *listeners = at(topic->listeners);
	int worker = resp_assignment()->worker;

	for (uint32 i = 0; i < topic->count; i++)
	{
		if (listeners[i].subscriber == subscriber && listeners[i].worker == worker)
			return &listeners[i];
	}
	return NULL;
}

/* Returns false if there is no memory. */
static bool
add_listener(Topic *topic, Listener listener)
{
	if (topic->count == topic->capacity)
	{
		uint32 capacity = Max(2 * topic->capacity, 1);
		dsa_pointer larger = allocate(sizeof(Listener) * capacity);

		if (!DsaPointerIsValid(larger))
			return false;
		if (topic->count > 0)
			memcpy(at(larger), at(topic->listeners), sizeof(Listener) * topic->count);
		release(&topic->listeners);
		topic->listeners = larger;
		topic->capacity = capacity;
	}
	((Listener *) at(topic->listeners))[topic->count++] = listener;
	return true;
}

/* Whether the subscriber may take more of the budget, which is then made free. */
static bool
has_room(const Subscriber *subscriber, Size cost)
{
	if (subscriber->topic_bytes + cost > resp_settings_message_limit())
		return false;
	while (buffer_budget.used + cost > buffer_budget.limit)
	{
		if (!buffer_budget.make_room(cost))
			return false;
	}
	return true;
}

/*
 * Subscribes the client whose turn it is, unless it has that subscription.  Returns false if there
 * is no memory for it.
 */
bool
channels_subscribe(Subscriber *subscriber, Oid role, TopicKind kind, Slice name)
{
	TopicTable *table = &resp_shared->topics[kind];
	ByteBuffer *own = &subscriber->topics[kind];
	Size cost = SUBSCRIPTION_BYTES + name.len;
	dsa_pointer *link;
	bool subscribes;

	Assert(name.len <= MAX_TOPIC_BYTES && !subscriber->is_gone);
	if (!buffer_reserve(own, sizeof(dsa_pointer)) || !has_room(subscriber, cost))
		return false;

	LWLockAcquire(CHANNEL_LOCK, LW_EXCLUSIVE);
	link = enter_topic(table, name);
	subscribes = link != NULL && find_listener(at(*link), subscriber) != NULL;
	if (link != NULL && !subscribes)
	{
		subscribes =
			add_listener(at(*link), (Listener){subscriber, resp_assignment()->worker, role});
		if (subscribes)
		{
			buffer_append(own, link, sizeof(*link));
			subscriber->subscriptions++;
			subscriber->topic_bytes += cost;
			buffer_budget.used += cost;
		}
		drop_topic_if_unused(table, link);
	}
	LWLockRelease(CHANNEL_LOCK);
	return subscribes;
}

static dsa_pointer *
own_topics(const Subscriber *subscriber, TopicKind kind)
{
	return (dsa_pointer *) (subscriber->topics[kind].data + subscriber->topics[kind].start);
}

/* Takes a topic off the subscriber's own list, in a time that grows with its place there. */
static void
forget_topic(Subscriber *subscriber, TopicKind kind, dsa_pointer pointer)
{
	dsa_pointer *topics = own_topics(subscriber, kind);
	Size cost = SUBSCRIPTION_BYTES + ((Topic *) at(pointer))->len;
	uint32 place = 0;

	while (topics[place] != pointer)
		place++;
	Assert(place < subscriber_count(subscriber, kind));
	memmove(topics + 1, topics, sizeof(dsa_pointer) * place);
	buffer_consume(&subscriber->topics[kind], sizeof(dsa_pointer));
	if (subscriber_count(subscriber, kind) == 0)
		buffer_free(&subscriber->topics[kind]);
	subscriber->subscriptions--;
	subscriber->topic_bytes -= cost;
	buffer_budget.used -= cost;
}

/* Ends the subscription, if it has it.  Earlier messages may still be in the worker's inbox. */
void
channels_unsubscribe(Subscriber *subscriber, TopicKind kind, Slice name)
{
	TopicTable *table = &resp_shared->topics[kind];
	dsa_pointer *link;
	Listener *listener;
	Topic *topic;

	Assert(!LWLockHeldByMe(CHANNEL_LOCK));
	LWLockAcquire(CHANNEL_LOCK, LW_EXCLUSIVE);
	link = find_link(table, name);
	topic = link != NULL ? at(*link) : NULL;
	if (topic != NULL && (listener = find_listener(topic, subscriber)) != NULL)
	{
		*listener = ((Listener *) at(topic->listeners))[--topic->count];
		forget_topic(subscriber, kind, *link);
		drop_topic_if_unused(table, link);
	}
	LWLockRelease(CHANNEL_LOCK);
}

/* The name of its oldest subscription, of which it has one.  That lasts while it subscribes. */
Slice
channels_oldest(const Subscriber *subscriber, TopicKind kind)
{
	Assert(subscriber_count(subscriber, kind) > 0);
	return topic_name(at(own_topics(subscriber, kind)[0]));
}

/* For a subscriber that has logged in again. */
void
channels_change_role(Subscriber *subscriber, Oid role)
{
	if (subscriber->subscriptions == 0)
		return;
	LWLockAcquire(CHANNEL_LOCK, LW_EXCLUSIVE);
	for (TopicKind kind = TOPIC_CHANNEL; kind <= TOPIC_PATTERN; kind++)
	{
		for (uint32 i = 0; i < subscriber_count(subscriber, kind); i++)
			find_listener(at(own_topics(subscriber, kind)[i]), subscriber)->role = role;
	}
	LWLockRelease(CHANNEL_LOCK);
}

static void
release_message(Message *message)
{
	ByteBuffer memory = message->memory;

	Assert(message->holders > 0);
	if (--message->holders == 0)
		buffer_free(&memory);
}

static Size
pending_bytes(const Pending *entry)
{
	return sizeof(PMESSAGE_START) + entry->pattern.len + entry->message->body.len;
}

static void
drop_first_message(Subscriber *subscriber)
{
	Pending *entry = subscriber->first;

	Assert(subscriber->waiting > 0);
	subscriber->first = entry->next;
	subscriber->written = 0;
	subscriber->waiting--;
	subscriber->owed -= subscriber->owed > 0;
	subscriber->behind -= pending_bytes(entry);
	subscriber->held -= entry->message->memory.capacity;
	release_message(entry->message);
}

/* Drops the messages that wait for the subscriber. */
void
channels_drop_messages(Subscriber *subscriber)
{
	while (subscriber->first != NULL)
		drop_first_message(subscriber);
	Assert(subscriber->owed == 0 && subscriber->behind == 0 && subscriber->held == 0);
}

/* Ends all its subscriptions, and leaves it "gone". */
void
channels_leave_all(Subscriber *subscriber)
{
	for (TopicKind kind = TOPIC_CHANNEL; kind <= TOPIC_PATTERN; kind++)
	{
		while (subscriber_count(subscriber, kind) > 0)
			channels_unsubscribe(subscriber, kind, channels_oldest(subscriber, kind));
		buffer_free(&subscriber->topics[kind]);
	}
	channels_drop_messages(subscriber);
	subscriber->is_gone = true;
}

/* Adds those of the topic's listeners that have SELECT on the publisher's map. */
static void
add_recipients(Audience *audience, const Topic *topic, TopicKind kind)
{
	const Listener *listeners = at(topic->listeners);
	StringInfo list = &audience->recipients;
	Recipient recipient = {.pattern_len = NO_PATTERN};
	Oid judged = InvalidOid;
	bool may_read = false;

	if (kind == TOPIC_PATTERN)
	{
		recipient.pattern_at = audience->patterns.len;
		recipient.pattern_len = (int16) topic->len;
		appendBinaryStringInfo(&audience->patterns, topic->name, (int) topic->len);
	}
	enlargeStringInfo(list, (int) (sizeof(Recipient) * topic->count));
	for (uint32 i = 0; i < topic->count; i++)
	{
		if (listeners[i].role != judged)
		{
			const Role *role = role_admitted(judged = listeners[i].role);

			may_read = role != NULL && (role->granted[audience->database] & ACL_SELECT);
		}
		if (!may_read)
			continue;
		recipient.subscriber = listeners[i].subscriber;
		recipient.worker = (int16) listeners[i].worker;
		memcpy(list->data + list->len, &recipient, sizeof(recipient));
		list->len += sizeof(recipient);
		audience->counts[recipient.worker]++;
	}
}

static void
find_audience(Audience *audience, Slice channel, uint64_t *glob_work)
{
	TopicTable *patterns = &resp_shared->topics[TOPIC_PATTERN];
	const Topic *topic = find_topic(TOPIC_CHANNEL, channel);

	if (topic != NULL)
		add_recipients(audience, topic, TOPIC_CHANNEL);
	if (patterns->bucket_count > 0)
		fit_buckets(patterns);
	for (topic = next_topic(patterns, NULL); topic != NULL; topic = next_topic(patterns, topic))
	{
		if (glob_matches(topic_name(topic), channel, glob_work))
			add_recipients(audience, topic, TOPIC_PATTERN);
	}
}

/* Returns what a worker needs for its part of the audience; invalid if there is no memory. */
static dsa_pointer
make_delivery(const Audience *audience, int worker, Slice channel, Slice text)
{
	const Recipient *all = (const Recipient *) audience->recipients.data;
	Size size = sizeof(Delivery) + sizeof(Recipient) * audience->counts[worker] +
				audience->patterns.len + channel.len + text.len;
	dsa_pointer pointer = allocate(size);
	Delivery *delivery = at(pointer);
	char *bytes;

	if (delivery == NULL)
		return InvalidDsaPointer;
	*delivery = (Delivery){.size = size,
						   .patterns_len = audience->patterns.len,
						   .channel_len = (uint32) channel.len,
						   .text_len = (uint32) text.len};
	for (; delivery->count < audience->counts[worker]; all++)
	{
		if (all->worker == worker)
			delivery->recipients[delivery->count++] = *all;
	}
	bytes = (char *) &delivery->recipients[delivery->count];
	memcpy(bytes, audience->patterns.data, delivery->patterns_len);
	memcpy(bytes + delivery->patterns_len, channel.data, channel.len);
	memcpy(bytes + delivery->patterns_len + channel.len, text.data, text.len);
	return pointer;
}

/* A worker with listeners is alive, as it removes them before it exits. */
static void
post(WorkerSlot *slot, dsa_pointer delivery)
{
	Assert(LWLockHeldByMeInMode(CHANNEL_LOCK, LW_EXCLUSIVE));
	if (DsaPointerIsValid(slot->inbox))
		((Delivery *) at(slot->inbox_last))->next = delivery;
	else
	{
		slot->inbox = delivery;
		pg_write_barrier();
		if (slot != resp_slot)
			(void) kill(slot->pid, INBOX_SIGNAL);
	}
	slot->inbox_last = delivery;
	slot->inbox_bytes += ((Delivery *) at(delivery))->size;
}

static void
release_unsent(void)
{
	for (int i = 0; i < resp_shared->worker_count; i++)
		release(&unsent[i]);
}

/* Posts the message to the workers of all its audience, or to none.  Returns 0, or why not. */
static int64
post_to_all(const Audience *audience, Slice channel, Slice text, PublishMode mode)
{
	for (int i = 0; i < resp_shared->worker_count; i++)
	{
		if (audience->counts[i] == 0)
			continue;
		if (mode == PUBLISH_UNLESS_BUSY &&
			resp_shared->workers[i].inbox_bytes >= resp_settings_message_limit())
			return PUBLISH_BUSY;
		unsent[i] = make_delivery(audience, i, channel, text);
		if (!DsaPointerIsValid(unsent[i]))
			return PUBLISH_NO_MEMORY;
	}
	for (int i = 0; i < resp_shared->worker_count; i++)
	{
		if (audience->counts[i] > 0)
			post(&resp_shared->workers[i], unsent[i]);
		unsent[i] = InvalidDsaPointer;
	}
	return 0;
}

/*
 * Sends a message to the subscribers that may read this database.  Returns how many subscriptions
 * it reaches, or one of the PUBLISH_ results.  Adds to *glob_work as glob_matches() does.
 */
int64
channels_publish(int database, Slice channel, Slice text, PublishMode mode, uint64_t *glob_work)
{
	Audience audience = {.database = database};
	int64 result;

	Assert(!catalog_is_unread && database < database_count);
	release_unsent();
	initStringInfo(&audience.recipients);
	initStringInfo(&audience.patterns);

	LWLockAcquire(CHANNEL_LOCK, LW_EXCLUSIVE);
	find_audience(&audience, channel, glob_work);
	result = mode != PUBLISH_ONLY_COUNT ? post_to_all(&audience, channel, text, mode) : 0;
	LWLockRelease(CHANNEL_LOCK);
	if (result == 0)
		result = audience.recipients.len / (int64) sizeof(Recipient);

	release_unsent();
	pfree(audience.recipients.data);
	pfree(audience.patterns.data);
	channels_receive();
	return result;
}

/* Copies a delivery into a message that only the caller holds.  NULL if there is no memory. */
static Message *
make_message(const Delivery *delivery)
{
	const char *patterns = (const char *) &delivery->recipients[delivery->count];
	Slice channel = {patterns + delivery->patterns_len, delivery->channel_len};
	Size head = sizeof(Message) + sizeof(Pending) * delivery->count;
	Replies whole = {0};
	Message *message;

	if (!buffer_reserve(&whole.buffer, head + delivery->patterns_len + channel.len +
										   delivery->text_len + (Size) 2 * (REPLY_MAX_HEADER + 2)))
		return NULL;
	whole.buffer.end = head;
	buffer_append(&whole.buffer, patterns, delivery->patterns_len);
	buffer_consume(&whole.buffer, whole.buffer.end);
	reply_bulk(&whole, channel);
	reply_bulk(&whole, (Slice){channel.data + channel.len, delivery->text_len});

	message = (Message *) whole.buffer.data;
	*message = (Message){.memory = whole.buffer, .holders = 1, .body = buffer_bytes(&whole.buffer)};
	for (uint32 i = 0; i < delivery->count; i++)
	{
		const Recipient *recipient = &delivery->recipients[i];

		message->entries[i] = (Pending){.message = message};
		if (recipient->pattern_len != NO_PATTERN)
			message->entries[i].pattern =
				(Slice){whole.buffer.data + head + recipient->pattern_at, recipient->pattern_len};
	}
	return message;
}

static void
lose(Subscriber *subscriber)
{
	channels_drop_messages(subscriber);
	subscriber->is_gone = true;
	subscriber->is_lost = true;
	channels_wake(subscriber);
}

static void
queue_message(Subscriber *subscriber, Pending *entry)
{
	entry->message->holders++;
	subscriber->behind += pending_bytes(entry);
	subscriber->held += entry->message->memory.capacity;
	*(subscriber->first != NULL ? &subscriber->last->next : &subscriber->first) = entry;
	subscriber->last = entry;
	if (subscriber->waiting++ == 0)
		channels_wake(subscriber);
}

/* Queues the message for each recipient, but for those that are too far behind to take it. */
static void
deliver(const Delivery *delivery)
{
	Size most_behind = resp_settings_message_limit() / 2;
	Message *message = make_message(delivery);

	for (uint32 i = 0; i < delivery->count; i++)
	{
		Subscriber *subscriber = delivery->recipients[i].subscriber;

		if (subscriber->is_gone)
			continue;
		if (message == NULL || subscriber->behind > most_behind)
			lose(subscriber);
		else
			queue_message(subscriber, &message->entries[i]);
	}
	if (message != NULL)
		release_message(message);
}

/* The slow path of channels_receive(). */
void
channels_take_inbox(void)
{
	dsa_pointer next;

	LWLockAcquire(CHANNEL_LOCK, LW_EXCLUSIVE);
	next = resp_slot->inbox;
	resp_slot->inbox = InvalidDsaPointer;
	resp_slot->inbox_bytes = 0;
	LWLockRelease(CHANNEL_LOCK);

	while (DsaPointerIsValid(next))
	{
		dsa_pointer pointer = next;
		const Delivery *delivery = at(pointer);

		next = delivery->next;
		deliver(delivery);
		release(&pointer);
	}
}

/* Writes what comes before a message's body. */
static void
write_start(const Pending *entry, Replies *replies)
{
	buffer_append(&replies->buffer, replies->resp3 ? ">" : "*", 1);
	if (entry->pattern.data == NULL)
		buffer_append(&replies->buffer, MESSAGE_START, sizeof(MESSAGE_START) - 1);
	else
	{
		buffer_append(&replies->buffer, PMESSAGE_START, sizeof(PMESSAGE_START) - 1);
		reply_bulk(replies, entry->pattern);
	}
}

/*
 * Moves up to so many waiting messages to the replies of the client whose turn it is, until those
 * are about this long.  The last may be left in part, but no reply may be.  If there is no room,
 * the subscriber is lost.
 */
void
channels_write(Subscriber *subscriber, Replies *replies, uint32 count, Size until)
{
	ByteBuffer *output = &replies->buffer;

	Assert(!output->refused);
	while (count > 0 && subscriber->first != NULL && buffer_length(output) < until)
	{
		Slice body = subscriber->first->message->body;
		Size len = Min(body.len - subscriber->written, until - buffer_length(output));

		if (subscriber->written == 0)
			write_start(subscriber->first, replies);
		buffer_append(output, body.data + subscriber->written, len);
		subscriber->written += len;
		if (output->refused)
			lose(subscriber);
		else if (subscriber->written == body.len)
		{
			drop_first_message(subscriber);
			count--;
		}
	}
}

/* A role sees its own subscriptions, and those that get messages of a map which it uses too. */
static bool
is_visible(const Role *viewer, Oid listener)
{
	const Role *role = role_admitted(listener);

	for (int i = 0; role != NULL && role != viewer && i < database_count; i++)
	{
		if ((role->granted[i] & ACL_SELECT) && (viewer->granted[i] & (ACL_SELECT | ACL_INSERT)))
			return true;
	}
	return role == viewer;
}

/* Counts the topic's listeners that the viewer may see, and stops at "enough". */
static uint32
count_visible(const Role *viewer, const Topic *topic, uint32 enough)
{
	const Listener *listeners = at(topic->listeners);
	uint32 count = 0;

	for (uint32 i = 0; i < topic->count && count < enough; i++)
		count += is_visible(viewer, listeners[i].role);
	return count;
}

/* How many subscribers of the channel this role may see. */
int64
channels_count(const Role *viewer, Slice channel)
{
	const Topic *topic;
	int64 count;

	LWLockAcquire(CHANNEL_LOCK, LW_SHARED);
	topic = find_topic(TOPIC_CHANNEL, channel);
	count = topic != NULL ? count_visible(viewer, topic, topic->count) : 0;
	LWLockRelease(CHANNEL_LOCK);
	return count;
}

/* Calls the visitor, under the lock, for each topic with a subscriber that this role may see. */
void
channels_visit(const Role *viewer, TopicKind kind, TopicVisitor visit, void *arg)
{
	const TopicTable *table = &resp_shared->topics[kind];

	LWLockAcquire(CHANNEL_LOCK, LW_SHARED);
	for (Topic *topic = next_topic(table, NULL); topic != NULL; topic = next_topic(table, topic))
	{
		if (count_visible(viewer, topic, 1) > 0)
			visit(topic_name(topic), arg);
	}
	LWLockRelease(CHANNEL_LOCK);
}
