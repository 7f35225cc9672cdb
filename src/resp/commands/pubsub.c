/*
 * pubsub.c
 *		PUBLISH, the commands that subscribe and unsubscribe, and PUBSUB.
 *
 * A message cannot be taken back.  So in a nest that can be, PUBLISH only counts its receivers, and
 * the message is held until the nest stands.
 */
#include "postgres.h"

#include "lib/stringinfo.h"

#include "resp/commands/families.h"
#include "resp/commands/undo.h"

/* So many subscribers' shares of a message are one unit of work. */
#define RECEIVERS_PER_WORK 4

/* The topics that PUBSUB has found. */
typedef struct Listing
{
	Slice pattern;
	int64 count;
	uint64_t glob_work;
	StringInfoData names; /* each after its length, as a size_t */
} Listing;

/* It comes before the bytes of its channel and its text. */
typedef struct HeldMessage
{
	int database;
	uint32 channel_len;
	Size text_len;
} HeldMessage;

static ByteBuffer held_messages;

static const char *const subscribe_words[] = {"subscribe", "psubscribe"};
static const char *const unsubscribe_words[] = {"unsubscribe", "punsubscribe"};

/* Fails the call if any of these arguments is too long for a channel or a pattern. */
static bool
check_names(Call *call, uint32 first, uint32 end)
{
	for (uint32 i = first; i < end; i++)
	{
		if (call->args[i].len > MAX_TOPIC_BYTES)
			call_fail(call, "ERR channel or pattern exceeds maximum allowed size (%d bytes)",
					  MAX_TOPIC_BYTES);
	}
	return !call->over;
}

/* Has what was written so far stay, whatever becomes of the call. */
static void
keep_replies(Call *call)
{
	if (!call->replies->buffer.refused)
		call->reply_start = buffer_length(&call->replies->buffer);
}

/* Puts the client's waiting messages before its next reply, unless that is part of another. */
static void
write_messages_first(Call *call)
{
	channels_receive();
	if (call->nest != NULL || call->replies->buffer.refused)
		return;
	channels_write(&call->session->subscriber, call->replies, PG_UINT32_MAX, SIZE_MAX);
	keep_replies(call);
}

/* Returns false if there is no room. */
static bool
hold_message(int database, Slice channel, Slice text)
{
	HeldMessage held = {database, (uint32) channel.len, text.len};

	if (!buffer_reserve(&held_messages, sizeof(held) + channel.len + text.len))
		return false;
	buffer_append(&held_messages, &held, sizeof(held));
	buffer_append(&held_messages, channel.data, channel.len);
	buffer_append(&held_messages, text.data, text.len);
	return true;
}

/* Sends the messages that a nest has held, or drops them. */
void
pubsub_end_nest(bool send)
{
	while (send && buffer_length(&held_messages) > 0)
	{
		const char *at = buffer_bytes(&held_messages).data;
		HeldMessage held;
		Slice channel;

		memcpy(&held, at, sizeof(held));
		channel = (Slice){at + sizeof(held), held.channel_len};
		if (channels_publish(held.database, channel,
							 (Slice){channel.data + channel.len, held.text_len},
							 PUBLISH_EVEN_IF_BUSY, &(uint64_t){0}) < 0)
			ereport(ERROR, errcode(ERRCODE_OUT_OF_MEMORY),
					errmsg("the commands were run, but there is no shared memory for a message"));
		buffer_consume(&held_messages, sizeof(held) + channel.len + held.text_len);
	}
	buffer_free(&held_messages);
}

/* A change of the subscriptions cannot be taken back either, so from here on its EXEC stands. */
static void
let_nest_stand(void)
{
	if (undo_covers_nest())
		undo_give_up();
	pubsub_end_nest(true);
}

/* Confirms a change of the subscriptions.  The name is NULL if there was none to change. */
static void
confirm(Call *call, const char *word, const Slice *name)
{
	reply_header(call->replies, call->replies->resp3 ? '>' : '*', 3);
	reply_string(call->replies, word);
	if (name != NULL)
		reply_bulk(call->replies, *name);
	else
		reply_null(call->replies);
	reply_integer(call->replies, call->session->subscriber.subscriptions);
	call_charge(call, WORK_TO_FORMAT);
}

static void
subscribe(Call *call, TopicKind kind)
{
	Session *session = call->session;

	/* One that is lost is closed at the end of this turn. */
	if (!check_names(call, 1, call->count) || session->subscriber.is_lost)
		return;
	let_nest_stand();
	for (uint32 i = 1; i < call->count && !call->over; i++)
	{
		keep_replies(call);
		if (channels_subscribe(&session->subscriber, session->role_oid, kind, call->args[i]))
			confirm(call, subscribe_words[kind], &call->args[i]);
		else
			call_fail(call, "OOM no room to subscribe to '%.*s': see partmap.resp_buffer_memory",
					  QUOTED(call->args[i]));
	}
}

/* No message of the topic's comes after the confirmation. */
static void
unsubscribe_from(Call *call, TopicKind kind, Slice name)
{
	channels_unsubscribe(&call->session->subscriber, kind, name);
	write_messages_first(call);
	confirm(call, unsubscribe_words[kind], &name);
}

static void
unsubscribe(Call *call, TopicKind kind)
{
	const Subscriber *subscriber = &call->session->subscriber;

	let_nest_stand();
	if (call->count == 1 && subscriber_count(subscriber, kind) == 0)
		confirm(call, unsubscribe_words[kind], NULL);
	while (call->count == 1 && subscriber_count(subscriber, kind) > 0)
	{
		char copy[MAX_TOPIC_BYTES];
		Slice name = channels_oldest(subscriber, kind);

		name.data = memcpy(copy, name.data, name.len);
		unsubscribe_from(call, kind, name);
	}
	for (uint32 i = 1; i < call->count; i++)
		unsubscribe_from(call, kind, call->args[i]);
}

static void
run_subscribe(Call *call)
{
	subscribe(call, TOPIC_CHANNEL);
}

static void
run_psubscribe(Call *call)
{
	subscribe(call, TOPIC_PATTERN);
}

static void
run_unsubscribe(Call *call)
{
	unsubscribe(call, TOPIC_CHANNEL);
}

static void
run_punsubscribe(Call *call)
{
	unsubscribe(call, TOPIC_PATTERN);
}

/* The publisher is charged for the subscribers' work, so that their turns come before its next. */
static void
run_publish(Call *call)
{
	bool holds = undo_covers_nest() || buffer_length(&held_messages) > 0;
	uint64_t glob_work = 0;
	int64 receivers;

	if (!check_names(call, 1, 2))
		return;
	if (holds && !hold_message(call->session->database, call->args[1], call->args[2]))
	{
		call_fail(call, "OOM the transaction's messages do not fit in partmap.resp_buffer_memory");
		return;
	}
	receivers = channels_publish(call->session->database, call->args[1], call->args[2],
								 holds ? PUBLISH_ONLY_COUNT : PUBLISH_UNLESS_BUSY, &glob_work);
	call_charge(call, WORK_TO_MATCH(glob_work));
	if (receivers == PUBLISH_BUSY && call->nest == NULL)
		call_wait(call, WAIT_COMMIT);
	else if (receivers == PUBLISH_BUSY)
		call_fail(call, "TRYAGAIN another worker has yet to take the messages before this one");
	else if (receivers == PUBLISH_NO_MEMORY)
		call_fail(call, "OOM there is no shared memory for the message");
	else
	{
		call_charge(call,
					receivers / RECEIVERS_PER_WORK + WORK_TO_COPY(receivers * call->args[2].len));
		write_messages_first(call);
		reply_integer(call->replies, receivers);
	}
}

/* A TopicVisitor that keeps the names which match. */
static void
list_topic(Slice name, void *arg)
{
	Listing *listing = arg;

	if (!glob_matches(listing->pattern, name, &listing->glob_work))
		return;
	appendBinaryStringInfo(&listing->names, (const char *) &name.len, sizeof(name.len));
	appendBinaryStringInfo(&listing->names, name.data, (int) name.len);
	listing->count++;
}

static void
run_pubsub_channels(Call *call)
{
	Listing listing = {.pattern = call->count > 2 ? call->args[2] : slice_of("*")};

	if (call->count > 3)
		call_fail(
			call,
			"ERR unknown subcommand or wrong number of arguments for '%.*s'. Try PUBSUB HELP.",
			QUOTED(call->args[1]));
	if (!check_names(call, 2, call->count))
		return;
	initStringInfo(&listing.names);
	channels_visit(call->session->role, TOPIC_CHANNEL, list_topic, &listing);
	reply_array(call->replies, listing.count);
	for (const char *at = listing.names.data; at < listing.names.data + listing.names.len;)
	{
		Slice name = {.data = at + sizeof(name.len)};

		memcpy(&name.len, at, sizeof(name.len));
		reply_bulk(call->replies, name);
		at = name.data + name.len;
	}
	pfree(listing.names.data);
	call_charge(call, resp_shared->topics[TOPIC_CHANNEL].count + WORK_TO_MATCH(listing.glob_work));
}

static void
run_pubsub_numsub(Call *call)
{
	reply_array(call->replies, (int64) 2 * (call->count - 2));
	for (uint32 i = 2; i < call->count; i++)
	{
		int64 count = channels_count(call->session->role, call->args[i]);

		reply_bulk(call->replies, call->args[i]);
		reply_integer(call->replies, count);
		call_charge(call, 1 + count / RECEIVERS_PER_WORK);
	}
}

static void
count_topic(Slice name, void *count)
{
	++*(int64 *) count;
}

static void
run_pubsub_numpat(Call *call)
{
	int64 count = 0;

	channels_visit(call->session->role, TOPIC_PATTERN, count_topic, &count);
	reply_integer(call->replies, count);
	call_charge(call, resp_shared->topics[TOPIC_PATTERN].count);
}

static void
run_pubsub_help(Call *call)
{
	reply_array(call->replies, 3);
	reply_status(call->replies, "PUBSUB CHANNELS [pattern]: the channels that have subscribers");
	reply_status(call->replies, "PUBSUB NUMSUB [channel ...]: how many subscribers each has");
	reply_status(call->replies, "PUBSUB NUMPAT: how many patterns have subscribers");
}

static const Command pubsub_subcommands[] = {
	{.name = "pubsub|channels", run_pubsub_channels, -2},
	{.name = "pubsub|numsub", run_pubsub_numsub, -2},
	{.name = "pubsub|numpat", run_pubsub_numpat, 2},
	{.name = "pubsub|help", run_pubsub_help, 2},
	{0},
};

#define SUBSCRIBER_FLAGS (COMMAND_SUBSCRIBED | COMMAND_NO_SCRIPT)

const Command pubsub_commands[] = {
	{.name = "publish", run_publish, 3, KEYS_NONE, ACL_INSERT, COMMAND_NO_ITEMS},
	{.name = "subscribe", run_subscribe, -2, .flags = SUBSCRIBER_FLAGS},
	{.name = "psubscribe", run_psubscribe, -2, .flags = SUBSCRIBER_FLAGS},
	{.name = "unsubscribe", run_unsubscribe, -1, .flags = SUBSCRIBER_FLAGS},
	{.name = "punsubscribe", run_punsubscribe, -1, .flags = SUBSCRIBER_FLAGS},
	{.name = "pubsub", .arity = -2, .subcommands = pubsub_subcommands},
	{0},
};
