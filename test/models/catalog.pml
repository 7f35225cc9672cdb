/*
 * The rule for catalog changes, for one result.
 *
 * A result is the version of the code that the run found in its caches, and the rows that its
 * snapshot saw.  A hit must have this snapshot's rows, and code that a fresh run could find: the
 * catalog's as it has been at some moment since the last invalidation that was sent before the call.
 * Each macro takes one check out of src/results/catalog_state.c.
 */
/* must fail with: NO_DIGEST NO_DELIVERY_BEFORE NO_DELIVERY_AFTER NO_SEES_ROWS NO_GENERATION */

#define BIT(x) (1 << (x))
#define NONE 255
#define BACKENDS 2

/* The digest has a bit for an object that hides another, and one for a replaced trigger. */
#define HIDING 1
#define REPLACED 2

byte catalog;
bool unstamped_rows;      /* the migration's, which commit with REPLACED */
byte commits, deliveries; /* of DDL, one at a time */
bool message[BACKENDS];
byte possible[BACKENDS];  /* the versions of the code that the present call may go by */

byte stored_code[4] = NONE;
bool stored_rows[4];

inline change(new)
{
	d_step {
		catalog = new;
		unstamped_rows = (catalog & REPLACED) != 0;
		commits++;
		possible[0] = possible[0] | BIT(catalog & HIDING);
		possible[1] = possible[1] | BIT(catalog & HIDING)
	};
	d_step { message[0] = true; message[1] = true };
	deliveries++
}

/* A CREATE and its DROP, after which the digest is what it was. */
proctype CreateAndDrop()
{
	change(HIDING);
	change(0)
}

/* Disables the trigger, writes, and enables it. */
proctype Migration()
{
	change(REPLACED)
}

/* Invalidations empty the caches, which fill from the catalog as it is when they are next used. */
inline refresh()
{
	d_step {
		if
		:: message[me] -> message[me] = false; cache = NONE; stale = true; changed = true
		:: else
		fi
	};
	d_step {
		if
#ifndef NO_DIGEST
		:: stale -> stale = false; changed = changed || digest != catalog; digest = catalog
#endif
		:: else
		fi
	}
}

inline call()
{
	d_step {
		possible[me] = BIT(catalog & HIDING) | (deliveries < commits -> 3 : 0);
		seen_commits = commits;
		rows = unstamped_rows
	};
	if
#ifndef NO_DELIVERY_BEFORE
	:: deliveries < seen_commits
#endif
	:: else ->
		refresh();
		if
#ifndef NO_SEES_ROWS
		:: (digest & REPLACED) != 0 && !rows
#endif
		:: else ->
			d_step {
				assert(stored_code[digest] == NONE ||
					   (stored_rows[digest] == rows && (possible[me] & BIT(stored_code[digest])) != 0));
				changed = false;
				key = digest
			};

			/* Also after a hit, as the item could have been evicted. */
			d_step { cache = (cache == NONE -> catalog & HIDING : cache); code = cache };
			seen_commits = commits;
			if
#ifndef NO_DELIVERY_AFTER
			:: deliveries < seen_commits
#endif
			:: else ->
				refresh();
				d_step {
					if
#ifndef NO_GENERATION
					:: changed
#endif
					:: else -> stored_code[key] = code; stored_rows[key] = rows
					fi
				}
			fi
		fi
	fi;
	d_step { code = 0; key = 0; rows = false; seen_commits = 0; possible[me] = 0 }
}

/* A backend may have used the object before, and starts without a digest. */
proctype Backend(byte me)
{
	byte cache = NONE, digest, key, code, seen_commits;
	bool stale = true, changed, rows;

	if
	:: d_step { message[me] = false; cache = catalog & HIDING }
	:: message[me] = false
	fi;
	call();
	call()
}

init
{
	atomic {
		if
		:: run CreateAndDrop()
		:: run Migration()
		fi;
		run Backend(0);
		run Backend(1)
	}
}
