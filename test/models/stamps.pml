/*
 * The rules for changes to rows, for one result that depends on one stamp.
 *
 * A function's value is the set of writers whose change the snapshot sees.  A hit must return just
 * that.  Each macro takes one check out of src/results.
 */
/* must fail with: NO_COMPARE NO_SETTLED_HIT NO_SETTLED_STORE NO_HORIZON */
/* must fail with: NO_OWN_ID NO_OWN_LOCK NO_FLOOR NO_FLOOR_COMPARE NO_REWRITE */
/* must fail with: NO_PASSED NO_SECOND_LOOK */

#define BIT(x) (1 << (x))
#define EMPTY 255

/* Transaction IDs start at 1.  The sets have a bit for each. */
byte next_xid = 1, latest_ended, running, committed, wrote;

byte last, horizon, floor;
bool array_exists = true, ready = true;

/* Whether writers stamp changes to the column that the result reads, and who has not. */
bool wanted = true, column_ready = true;
byte passed, column_floor;

/* The transaction that rewrote the table. */
byte known_ddl;
bool rewrote;

bool stored;
byte stored_value, stored_last, stored_floor, stored_ddl, stored_least;

/* A snapshot counts its own transaction in xmin, but does not list it. */
#define LOOKS_FINISHED(x) ((x) < xmin || ((x) < xmax && (xip & BIT(x)) == 0))
#ifdef NO_OWN_ID
#define FINISHED(x) LOOKS_FINISHED(x)
#else
#define FINISHED(x) (LOOKS_FINISHED(x) && ((x) == 0 || (x) != own))
#endif

#define TRANSACTION byte own, xmin, xmax, xip, visible, seen, seen_horizon, seen_floor; bool locked; byte ddl

inline assign_xid()
{
	d_step { own = next_xid; next_xid++; running = running | BIT(own) }
}

inline take_snapshot()
{
	d_step {
		xmax = latest_ended + 1;
		xip = running & ~BIT(own);
		xmin = 1;
		do
		:: xmin < xmax && (running & BIT(xmin)) == 0 -> xmin++
		:: else -> break
		od;
		visible = wrote & (committed | BIT(own))
	}
}

/* A prepared transaction, and one that has rolled back to a savepoint, end in the same two ways. */
inline end()
{
	atomic {
		if
		:: committed = committed | BIT(own)
		:: skip
		fi;
		running = running & ~BIT(own);
		latest_ended = (own > latest_ended -> own : latest_ended)
	}
}

inline write_row()
{
	d_step { locked = true; wrote = wrote | BIT(own) }
}

inline raise_horizon()
{
	d_step { horizon = (!LOOKS_FINISHED(seen) && seen > horizon -> seen : horizon) }
}

inline stamp()
{
	do
	:: seen = last;
#ifndef NO_HORIZON
		raise_horizon();
#endif
		atomic {
			if
			:: last == seen -> last = own; break
			:: else
			fi
		}
	od;
	seen = 0
}

#define VALUE (rewrote && !FINISHED(ddl) -> EMPTY : visible)
#define SETTLED (seen_horizon < xmin && FINISHED(seen))

/* CHECK_X(condition) is the condition, or with NO_X, true. */
#ifdef NO_OWN_LOCK
#define CHECK_OWN_LOCK(c) true
#else
#define CHECK_OWN_LOCK(c) (c)
#endif
#ifdef NO_REWRITE
#define CHECK_REWRITE(c) true
#else
#define CHECK_REWRITE(c) (c)
#endif
#ifdef NO_FLOOR
#define CHECK_FLOOR(c) true
#else
#define CHECK_FLOOR(c) (c)
#endif
#ifdef NO_FLOOR_COMPARE
#define CHECK_FLOOR_COMPARE(c) true
#else
#define CHECK_FLOOR_COMPARE(c) (c)
#endif
#ifdef NO_COMPARE
#define CHECK_COMPARE(c) true
#else
#define CHECK_COMPARE(c) (c)
#endif
#ifdef NO_SETTLED_HIT
#define CHECK_SETTLED_HIT(c) true
#else
#define CHECK_SETTLED_HIT(c) (c)
#endif
#ifdef NO_SETTLED_STORE
#define CHECK_SETTLED_STORE(c) true
#else
#define CHECK_SETTLED_STORE(c) (c)
#endif

#define ADMITTED (ready && CHECK_OWN_LOCK(!locked) && \
	CHECK_REWRITE(!rewrote || FINISHED(ddl)))
#define MAY_HIT (stored && stored_ddl == ddl && CHECK_FLOOR(xmin >= seen_floor) && \
	xmin >= stored_least && CHECK_FLOOR_COMPARE(stored_floor == seen_floor) && CHECK_COMPARE(stored_last == seen) && \
	CHECK_SETTLED_HIT(SETTLED))
#define MAY_STORE (xmin >= column_floor && CHECK_FLOOR(xmin >= seen_floor) && CHECK_SETTLED_STORE(SETTLED))

inline call()
{
	ddl = known_ddl;
	if
	:: ADMITTED ->
		if
		:: column_ready
		:: else ->
			wanted = true;
			d_step { column_floor = (passed + 1 > column_floor -> passed + 1 : column_floor) };
			column_ready = true
		fi;
		seen_floor = floor;
		seen = last;
		seen_horizon = horizon;
		d_step {
			assert(!MAY_HIT || stored_value == VALUE);

			/* Also after a hit, as the item could have been evicted. */
			if
			:: MAY_STORE ->
				stored = true;
				stored_value = VALUE;
				stored_last = seen;
				stored_floor = seen_floor;
				stored_least = column_floor;
				stored_ddl = ddl
			:: else
			fi;
			seen = 0; seen_horizon = 0; seen_floor = 0
		}
	:: else
	fi
}

proctype Reader()
{
	TRANSACTION;

	take_snapshot();
	call()
}

proctype Writer(bool may_lack_memory)
{
	TRANSACTION;

	atomic { assign_xid(); take_snapshot(); write_row() };
	if
	:: !array_exists
	:: array_exists -> stamp()
	:: array_exists && may_lack_memory -> d_step { floor = (own + 1 > floor -> own + 1 : floor) }
	fi;
	end()
}

/* A cursor that was judged before its transaction wrote, and a call before the trigger fires. */
proctype ReadingWriter()
{
	TRANSACTION;

	assign_xid();
	take_snapshot();
	write_row();
	if
	:: stamp(); locked = false; call()
	:: take_snapshot(); call(); stamp()
	fi;
	end()
}

/* A transaction that changes another table, and so moves xmax. */
proctype Bystander()
{
	TRANSACTION;

	atomic { assign_xid(); end() }
}

proctype FirstReader()
{
	array_exists = true;
	d_step { floor = (next_xid > floor -> next_xid : floor) };
	ready = true
}

/* Changes a column that no result may have read yet. */
proctype Updater()
{
	TRANSACTION;

	atomic { assign_xid(); take_snapshot(); write_row() };
	if
	:: wanted -> stamp()
	:: else ->
#ifndef NO_PASSED
		d_step { passed = (own > passed -> own : passed) };
#endif
		if
#ifndef NO_SECOND_LOOK
		:: wanted -> stamp()
#endif
		:: else
		fi
	fi;
	end()
}

/* Readers lock the table, so for them the commit and its invalidation come together. */
proctype Rewrite()
{
	TRANSACTION;

	atomic {
		assign_xid();
		write_row();
		end();
		rewrote = true;
		known_ddl = (committed & BIT(own) -> own : 0)
	}
}

init
{
	atomic {
		if
		:: run Writer(false); run Writer(false)
		:: run ReadingWriter(); run Bystander()
		:: array_exists = false; ready = false; run FirstReader(); run Writer(true)
		:: wanted = false; column_ready = false; run Updater()
		:: run Rewrite()
		fi;
		run Reader();
		run Reader()
	}
}
