/*
 * script.c
 *		A libFuzzer target: the input is a message from an interpreter that has been taken over.
 *
 * It goes through a mailbox to all that reads one.  A command must lie within the message, and a
 * result that is accepted must be exactly one reply, so that it cannot confuse the client about
 * the replies that follow.
 */
#include <assert.h>

#include "resp/script/channel.h"
#include "resp/script/message.h"

/* Steps over one reply, by the rules of RESP alone. */
static void
skip_reply(Slice *bytes, bool resp3)
{
	const char *end = memchr(bytes->data, '\r', bytes->len);
	char type = bytes->data[0];
	int64_t number = 0;
	Slice line;

	assert(end != NULL && end[1] == '\n' && type != '\0');
	assert(strchr(resp3 ? "+-:$*_#,(=~%" : "+-:$*", type) != NULL);
	line = (Slice){bytes->data + 1, (size_t) (end - bytes->data - 1)};
	assert(memchr(line.data, '\n', line.len) == NULL);
	*bytes = (Slice){end + 2, bytes->len - line.len - 3};
	if (strchr(":$=*~%", type) != NULL)
		assert(number_parse(line, &number));

	if ((type == '$' || type == '=') && number >= 0)
	{
		assert((size_t) number + 2 <= bytes->len && memcmp(bytes->data + number, "\r\n", 2) == 0);
		*bytes = (Slice){bytes->data + number + 2, bytes->len - (size_t) number - 2};
	}
	for (int64_t i = 0; strchr("*~%", type) != NULL && i < number * (type == '%' ? 2 : 1); i++)
		skip_reply(bytes, resp3);
}

static void
read_as_result(Slice body, bool resp3)
{
	Replies replies = {.resp3 = resp3};

	if (message_reply(body, &replies) && !replies.buffer.refused)
	{
		Slice bytes = buffer_bytes(&replies.buffer);

		skip_reply(&bytes, resp3);
		assert(bytes.len == 0);
	}
	buffer_free(&replies.buffer);
}

static void
read_as_command(Slice body)
{
	static Slice arguments[SCRIPT_MAX_ARGUMENTS];
	uint32_t count = message_command(body, arguments);
	ByteBuffer again = {0};

	for (uint32_t i = 0; i < count; i++)
		message_add_string(&again, arguments[i]);
	assert(count == 0 || again.refused || slice_equal(buffer_bytes(&again), body));
	buffer_free(&again);
}

static bool
give_up(void)
{
	return true;
}

/* The input's first bytes are the length that the mailbox claims, or 0 for the true one. */
int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static Mailbox mailbox;
	Channel channel = {&mailbox, SIDE_WORKER, -1, -1, give_up};
	ByteBuffer incoming = {0};
	uint32_t claimed;
	Message message;

	if (size < sizeof(claimed) || size > CHANNEL_PIECE_BYTES)
		return 0;
	memcpy(&claimed, data, sizeof(claimed));
	size -= sizeof(claimed);
	memcpy(mailbox.piece, data + sizeof(claimed), size);
	mailbox.length = claimed != 0 ? claimed : size;
	mailbox.turn = SIDE_WORKER;
	buffer_budget.limit = buffer_budget.each = 4 * CHANNEL_PIECE_BYTES;

	if (channel_receive(&channel, false, &incoming) == CHANNEL_OK &&
		message_open(buffer_bytes(&incoming), &message))
	{
		/* Some replies find no room. */
		buffer_budget.each = message.header.number != 0 ? message.header.number : SIZE_MAX / 2;
		read_as_command(message.body);
		read_as_result(message.body, message.header.flags & MESSAGE_RESP3);
	}
	memset(mailbox.piece, 0, size);
	buffer_free(&incoming);
	assert(buffer_budget.used == 0);
	return 0;
}
