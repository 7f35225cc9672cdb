/*
 * channel.c
 *		Carries messages between a worker and an interpreter, which speak in turn.
 *
 * Waking a process takes far longer than a command does, and a script needs an answer to each of
 * its commands.  So a side that waits first spins on the mailbox, unless that would keep the other
 * from its processor.  It does not call sched_yield(), which on a busy machine gives a whole time
 * slice to some third process.
 */
#include <errno.h>
#include <poll.h>
#include <sched.h>
#include <time.h>
#include <unistd.h>

#include "resp/script/channel.h"

/* Between the calls of must_give_up() while a side sleeps. */
#define NAP_MS 10

#define SPINS_PER_CHECK 32

/* Nanoseconds on a clock that is never set. */
int64_t
channel_clock(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (int64_t) now.tv_sec * 1000000000 + now.tv_nsec;
}

static inline Side
other_side(const Channel *channel)
{
	return channel->side == SIDE_WORKER ? SIDE_INTERPRETER : SIDE_WORKER;
}

static inline bool
has_turn(const Channel *channel)
{
	return atomic_load(&channel->mailbox->turn) == (int) channel->side;
}

/* Notes where this side runs, and returns whether the other last ran there too. */
static bool
shares_processor(Channel *channel)
{
#ifdef __linux__
	atomic_int *processors = channel->mailbox->processor;
	int own = sched_getcpu();

	if (atomic_load(&processors[channel->side]) != own)
		atomic_store(&processors[channel->side], own);
	return atomic_load(&processors[other_side(channel)]) == own;
#else
	return sysconf(_SC_NPROCESSORS_ONLN) == 1;
#endif
}

static inline void
relax(void)
{
#if defined(__x86_64__) || defined(__i386__)
	__builtin_ia32_pause();
#elif defined(__aarch64__)
	__asm__ volatile("isb");
#endif
}

/* Returns whether the turn came in time. */
static bool
spin_for_turn(Channel *channel)
{
	int64_t until = channel_clock() + CHANNEL_SPIN_NS;

	while (!shares_processor(channel) && channel_clock() < until)
	{
		for (int i = 0; i < SPINS_PER_CHECK; i++)
		{
			if (has_turn(channel))
				return true;
			relax();
		}
	}
	return false;
}

/* Sleeps until the bell rings, or for less.  A ring may be left over from an earlier turn. */
static ChannelStatus
nap(Channel *channel)
{
	char rings[64];
	ssize_t count;

	if (channel->must_give_up != NULL)
	{
		if (channel->must_give_up())
			return CHANNEL_GAVE_UP;
		if (poll(&(struct pollfd){.fd = channel->bell_in, .events = POLLIN}, 1, NAP_MS) <= 0)
			return CHANNEL_OK;
	}
	count = read(channel->bell_in, rings, sizeof(rings));
	return count > 0 || (count < 0 && (errno == EINTR || errno == EAGAIN)) ? CHANNEL_OK
																		   : CHANNEL_CLOSED;
}

static ChannelStatus
await_turn(Channel *channel, bool spins)
{
	atomic_int *is_asleep = &channel->mailbox->is_asleep[channel->side];
	ChannelStatus status = CHANNEL_OK;

	if (spins && spin_for_turn(channel))
		return CHANNEL_OK;

	/* Either this side sees its turn, or pass_turn() sees that it sleeps. */
	atomic_store(is_asleep, true);
	while (status == CHANNEL_OK && !has_turn(channel))
		status = nap(channel);
	atomic_store(is_asleep, false);
	(void) shares_processor(channel);
	return status;
}

static void
pass_turn(Channel *channel)
{
	Side other = other_side(channel);

	atomic_store(&channel->mailbox->turn, other);

	/* If the pipe is full the bell has rung, and if it is closed the next wait finds that out. */
	if (atomic_load(&channel->mailbox->is_asleep[other]))
	{
		while (write(channel->bell_out, "", 1) < 0 && errno == EINTR)
			;
	}
}

static inline size_t
piece_length(size_t left)
{
	return left < CHANNEL_PIECE_BYTES ? left : CHANNEL_PIECE_BYTES;
}

/* Sends a message of under 4 GB.  It must be this side's turn, and is then the other's. */
ChannelStatus
channel_send(Channel *channel, Slice message)
{
	Mailbox *mailbox = channel->mailbox;
	ChannelStatus status = CHANNEL_OK;

	atomic_store_explicit(&mailbox->length, (unsigned) message.len, memory_order_relaxed);
	atomic_store_explicit(&mailbox->is_unread, true, memory_order_relaxed);
	while (status == CHANNEL_OK)
	{
		size_t len = piece_length(message.len);

		memcpy(mailbox->piece, message.data, len);
		pass_turn(channel);
		if (len == message.len)
			break;
		message = (Slice){message.data + len, message.len - len};
		status = await_turn(channel, true);
	}
	return status;
}

/*
 * Waits for a message and copies it over the buffer's bytes, where the other side cannot change
 * it.  It is then this side's turn.  After any status but CHANNEL_OK the channel is of no more use.
 */
ChannelStatus
channel_receive(Channel *channel, bool spins, ByteBuffer *message)
{
	Mailbox *mailbox = channel->mailbox;
	ChannelStatus status = await_turn(channel, spins);
	size_t left;

	if (status != CHANNEL_OK)
		return status;
	left = atomic_load_explicit(&mailbox->length, memory_order_relaxed);
	atomic_store_explicit(&mailbox->is_unread, false, memory_order_relaxed);
	buffer_truncate(message, 0);
	if (!buffer_reserve(message, left))
		return CHANNEL_NO_ROOM;
	while (status == CHANNEL_OK)
	{
		size_t len = piece_length(left);

		buffer_append(message, mailbox->piece, len);
		left -= len;
		if (left == 0)
			break;
		pass_turn(channel);
		status = await_turn(channel, true);
	}
	return status;
}
