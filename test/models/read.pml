/*
 * The seqlock: shard_read() against seqlock_write_begin() and seqlock_write_end().
 *
 * A read that passes validation must give what the key held at some moment during the read: not a
 * torn value, another key's value, or a miss while the item was only moving.  And whatever a read
 * meets, it must stay within the shard.
 *
 * Memory is ordered as on ARMv8.  A store becomes visible to all other cores at once, but a core
 * performs its loads and stores in any order, unless a barrier lies between two of them, both
 * have the same address, or one supplies the other's address.  So each side is a set of accesses,
 * and an access may happen as soon as those that it must follow are done.  Readers write nothing
 * that is modelled, so one stands for all; the lock orders writers, so one stands for all too.
 */
/* must fail with: NO_BEGIN_FENCE NO_END_RELEASE NO_FIRST_ACQUIRE NO_LAST_FENCE */
/* must fail with: NO_ODD_CHECK NO_VALIDATION NO_BOUNDS_CHECK REF_LOADED_TWICE */

#define WRITES 2

/* A record is a key and two words of value, and there are two places for one. */
#define PLACES 2
#define KEY(place) (3 * (place))
#define LOW(place) (3 * (place) + 1)
#define HIGH(place) (3 * (place) + 2)
#define SLOT 6
#define WORDS 7

/* Besides a place, the index slot may hold these. */
#define EMPTY 2
#define WILD 3

#define OURS 1
#define THEIRS 2
#define MISS 0
#define FOREIGN 99

byte sequence;
byte memory[WORDS];

/* The specification: what the key holds after each write, and how far the writer has come. */
byte history[WRITES + 1];
byte begun;
byte ended;

/* The current write's stores, and the set of those not yet performed. */
byte planned[WORDS];
byte pending;

inline plan(address, word)
{
	planned[address] = word;
	pending = pending | (1 << (address))
}

inline plan_record(place, key, value)
{
	plan(KEY(place), key);
	plan(LOW(place), value);
	plan(HIGH(place), value)
}

#define IS_PENDING(address) (pending & (1 << (address)))

#ifdef NO_BEGIN_FENCE
#define MAY_STORE true
#else
#define MAY_STORE (sequence > 2 * begun - 2)
#endif

#ifdef NO_END_RELEASE
#define MAY_END true
#else
#define MAY_END (pending == 0)
#endif

#define PERFORM(address) \
	d_step { IS_PENDING(address) && MAY_STORE; memory[address] = planned[address]; \
			 planned[address] = 0; pending = pending & ~(1 << (address)) }

proctype writer()
{
	byte place = 0;

	do
	:: begun == WRITES -> break
	:: begun < WRITES ->
		atomic {
			begun++;
			history[begun] = history[begun - 1];
			if
			:: history[begun] != MISS ->	/* overwrite in place */
				history[begun] = begun + 1;
				plan(LOW(place), history[begun]);
				plan(HIGH(place), history[begun])
			:: history[begun] != MISS ->	/* move, and give the old place to another key */
				plan_record(place, THEIRS, FOREIGN);
				place = 1 - place;
				plan_record(place, OURS, history[begun]);
				plan(SLOT, place)
			:: history[begun] != MISS ->	/* remove; another key may get the slot */
				history[begun] = MISS;
				plan_record(place, THEIRS, FOREIGN);
				if
				:: plan(SLOT, EMPTY)
				:: skip
				fi
			:: history[begun] == MISS ->	/* insert */
				history[begun] = begun + 1;
				plan_record(place, OURS, history[begun]);
				plan(SLOT, place)
			:: plan(SLOT, memory[SLOT])	/* rebuild the index */
			fi
		}

		do
		:: d_step { sequence == 2 * begun - 2; sequence++ }
		:: PERFORM(0)
		:: PERFORM(1)
		:: PERFORM(2)
		:: PERFORM(3)
		:: PERFORM(4)
		:: PERFORM(5)
		:: PERFORM(SLOT)
		/* On the way, the slot's page may be zeroed or hold something else. */
		:: d_step { IS_PENDING(SLOT) && MAY_STORE; memory[SLOT] = EMPTY }
		:: d_step { IS_PENDING(SLOT) && MAY_STORE; memory[SLOT] = WILD }
		:: d_step { sequence == 2 * begun - 1 && MAY_END; sequence++ }
		:: d_step { sequence == 2 * begun && pending == 0; ended++ } -> break
		od
	od
}

#define UNREAD 255

#ifdef NO_FIRST_ACQUIRE
#define MAY_LOAD true
#else
#define MAY_LOAD (before != UNREAD)
#endif

#ifdef NO_BOUNDS_CHECK
#define FOLLOWS_REF (ref != UNREAD && ref != EMPTY)
#else
#define FOLLOWS_REF (ref < PLACES)
#endif

/* What the compiler may make of a load that is not LOAD_ONCE. */
#ifdef REF_LOADED_TWICE
#define REF memory[SLOT]
#else
#define REF ref
#endif

#define COPIED (ref != UNREAD && (!FOLLOWS_REF || key != UNREAD && low != UNREAD && high != UNREAD))

#ifdef NO_LAST_FENCE
#define MAY_VALIDATE (before != UNREAD)
#else
#define MAY_VALIDATE (before != UNREAD && COPIED)
#endif

/* A branch does not order loads, so the value may be loaded before the key is compared. */
#define LOAD(word, address) \
	d_step { word == UNREAD && FOLLOWS_REF; assert(REF < PLACES); word = memory[address] }

proctype reader()
{
	byte before = UNREAD, after = UNREAD, ref = UNREAD, key = UNREAD, low = UNREAD, high = UNREAD;
	byte moment;

	moment = ended;
	do
	:: d_step { before == UNREAD; before = sequence }
	:: d_step { ref == UNREAD && MAY_LOAD; ref = memory[SLOT] }
	:: LOAD(key, KEY(REF))
	:: LOAD(low, LOW(REF))
	:: LOAD(high, HIGH(REF))
	:: d_step { after == UNREAD && MAY_VALIDATE; after = sequence }
	:: after != UNREAD && COPIED -> break
	od;

	atomic {
		if
#ifndef NO_ODD_CHECK
		:: before % 2 == 1
#endif
#ifndef NO_VALIDATION
		:: before != after
#endif
		:: else ->
			if
			:: key == OURS -> assert(low == high)
			:: else -> low = MISS
			fi;
			do
			:: moment < begun && history[moment] != low -> moment++
			:: else -> break
			od;
			assert(history[moment] == low)
		fi;

		/* With no writer in its way, a read succeeds. */
		assert(begun > 0 || before == 0 && after == 0)
	}
}

init
{
	atomic {
		history[0] = 1;
		memory[KEY(0)] = OURS;
		memory[LOW(0)] = 1;
		memory[HIGH(0)] = 1;
		memory[SLOT] = 0;
		run writer();
		run reader()
	}
}
