/*
 * buffer.c
 *		Bytes on their way from or to a client, counted against a budget.
 *
 * An empty buffer has no memory.  During a client's turn it borrows a block that all clients share,
 * and gets memory of its own only for what is left over, so the usual request allocates nothing
 * and an idle client costs no buffer.  Memory is malloc()'s, as running out must raise no error.
 */
#include <stdlib.h>

#include "resp/wire/buffer.h"

/* Spares the first few appends a realloc() each. */
#define SMALLEST_CAPACITY 64

/* A buffer shrinks at an eighth full, which is far enough from its doubling not to alternate. */
#define SHRINK_RATIO 8

BufferBudget buffer_budget;

/* Moves the bytes to the front of memory of the buffer's own, which has this capacity. */
static bool
reallocate(ByteBuffer *buffer, size_t capacity)
{
	size_t len = buffer_length(buffer);
	size_t cost = buffer_cost(buffer);
	char *data;

	while (capacity > cost && buffer_budget.used - cost + capacity > buffer_budget.limit)
	{
		if (buffer_budget.make_room == NULL || !buffer_budget.make_room(capacity - cost))
			return false;
	}
	if (!buffer->borrowed && buffer->start == 0)
		data = realloc(buffer->data, capacity);
	else if ((data = malloc(capacity)) != NULL)
	{
		memcpy(data, buffer->data + buffer->start, len);
		if (!buffer->borrowed)
			free(buffer->data);
	}
	if (data == NULL)
		return false;
	buffer_budget.used += capacity - cost;
	*buffer =
		(ByteBuffer){.data = data, .end = len, .capacity = capacity, .refused = buffer->refused};
	return true;
}

/*
 * The slow path of buffer_reserve().  It grows by doubling, up to the limit for one buffer.
 * Returns false, and sets "refused", if there is no room.
 */
bool
buffer_grow(ByteBuffer *buffer, size_t room)
{
	size_t len = buffer_length(buffer);
	size_t capacity = len + (room > len ? room : len);

	if (buffer->fixed || room > buffer_budget.each || len + room > buffer_budget.each)
	{
		buffer->refused = true;
		return false;
	}
	if (capacity < SMALLEST_CAPACITY)
		capacity = SMALLEST_CAPACITY;
	if (capacity > buffer_budget.each)
		capacity = buffer_budget.each;

	if (capacity <= buffer->capacity)
	{
		memmove(buffer->data, buffer->data + buffer->start, len);
		buffer->start = 0;
		buffer->end = len;
		return true;
	}
	if (reallocate(buffer, capacity))
		return true;
	buffer->refused = true;
	return false;
}

/* Lets an empty buffer use this memory until buffer_settle(). */
void
buffer_borrow(ByteBuffer *buffer, char *memory, size_t capacity)
{
	if (buffer->data == NULL)
		*buffer = (ByteBuffer){.data = memory, .capacity = capacity, .borrowed = true};
}

/*
 * Gives back borrowed memory, and its own if that is mostly unused.  False if there was no memory
 * for the bytes, which are then lost.
 */
bool
buffer_settle(ByteBuffer *buffer)
{
	size_t len = buffer_length(buffer);

	if (len == 0)
		buffer_free(buffer);
	else if ((buffer->borrowed || len < buffer->capacity / SHRINK_RATIO) &&
			 !reallocate(buffer, len) && buffer->borrowed)
	{
		buffer_free(buffer);
		return false;
	}
	return true;
}

/* Leaves the buffer empty. */
void
buffer_free(ByteBuffer *buffer)
{
	if (!buffer->borrowed && buffer->data != NULL)
	{
		buffer_budget.used -= buffer->capacity;
		free(buffer->data);
	}
	*buffer = (ByteBuffer){0};
}
