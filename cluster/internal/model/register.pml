/*
 * The register of package paxos: whole-value writes, confirmed reads, and a
 * voter that recovers from a lost disk.
 *
 * A request stays deliverable for good once it is sent. Answers are collected
 * as they are given and acted on at any later time, so an answer can outlive
 * the disk of the voter that gave it.
 *
 * Each NO_ option removes one guard of the protocol.
 */

#ifndef BALLOTS
#define BALLOTS 3 /* ballot b belongs to voter (b-1) % N; ballot 1 starts out leading */
#endif

#define N 3
#define BIT(n) (1 << (n))
#define HAS(set, n) (((set) >> (n)) & 1)
#define MAJORITY(set) (HAS(set, 0) + HAS(set, 1) + HAS(set, 2) >= 2)
#define OWNER(b) (((b) - 1) % N)

/*
 * A leader proposes twice: 2b is the value that it inherited, and 2b+1 adds a
 * write. A value is the set of ballots whose writes it contains.
 */
#define VALUE(p) (ballot[(p) / 2].inherited | ((p) % 2) << ((p) / 2))

typedef Ballot {
	bit prepared;
	bit running;    /* its owner has not restarted or seen a higher one */
	byte promises, newest;
	byte inherited;
	byte proposed, accepts, committed
}

Ballot ballot[BALLOTS + 1];
byte promised[N], accepted[N];
byte blank = N;  /* the voter that is recovering */
byte recalled;
bit wiped;

byte history;    /* every write that a leader has seen committed */
byte reading;    /* the ballot under which a read runs */
byte confirms, before;

hidden byte i, offer;

#define B ballot[b]
#define VOTES(n, b) (blank != n && promised[n] <= b)

inline endRead() { reading = 0; confirms = 0; before = 0 }

inline stop(n, below) {
	for (i : 1 .. BALLOTS) {
		if
		:: OWNER(i) == n && i < below ->
			ballot[i].running = 0;
			ballot[i].accepts = 0;
			if
			:: reading == i -> endRead()
			:: else
			fi
		:: else
		fi
	}
	skip
}

/* A voter's messages to itself end with its process. */
inline forget(n) {
	promised[n] = 0;
	accepted[n] = 0;
	stop(n, BALLOTS + 1);
	for (i : 1 .. BALLOTS) {
		ballot[i].promises = ballot[i].promises & ~((OWNER(i) == n) << n)
	}
	skip
}

inline raise(n, b) { promised[n] = b; stop(n, b) }

inline propose(b, p) {
	B.proposed = p;
#ifndef NO_SYNC_BEFORE_SEND
	accepted[OWNER(b)] = p
#endif
}

inline accept(n, b, p) {
	raise(n, b);
	accepted[n] = (p > accepted[n] -> p : accepted[n]);
	B.accepts = B.accepts | (B.running && p == B.proposed && p > B.committed) << n
}

inline voter(n, b) {
	if
	:: d_step { VOTES(n, b) && B.prepared && B.proposed == 0 && !MAJORITY(B.promises) ->
		raise(n, b);
		B.promises = B.promises | BIT(n);
		B.newest = (accepted[n] > B.newest -> accepted[n] : B.newest) }
	:: d_step { VOTES(n, b) && B.prepared && promised[n] < b -> raise(n, b) }
	:: d_step { VOTES(n, b) && B.proposed > 0 -> offer = B.proposed; accept(n, b, offer) }
	:: d_step { VOTES(n, b) && B.proposed > accepted[n] && B.proposed % 2 -> offer = 2 * b; accept(n, b, offer) }
	:: d_step { VOTES(n, b) && reading == b && !MAJORITY(confirms) -> confirms = confirms | BIT(n) }
	fi
}

#ifdef NO_CONFIRMATION
#define CONFIRMED true
#else
#define CONFIRMED MAJORITY(confirms)
#endif

proctype proposer(byte b) {
end:
	do
	:: d_step { blank != OWNER(b) && promised[OWNER(b)] < b ->
		assert(B.proposed == 0); /* no ballot leads twice */
		raise(OWNER(b), b); B.prepared = 1; B.running = 1 }
	:: d_step { B.running && B.proposed == 0 && MAJORITY(B.promises) ->
		B.inherited = VALUE(B.newest); B.promises = 0; B.newest = 0; propose(b, 2 * b) }
	:: d_step { B.running && B.committed == 2 * b && B.proposed == 2 * b -> propose(b, 2 * b + 1) }
	:: d_step { B.running && B.committed < B.proposed && MAJORITY(B.accepts) ->
		B.committed = B.proposed;
		B.accepts = 0;
		history = history | VALUE(B.committed);
		for (i : 1 .. BALLOTS) { /* no write is lost */
			assert(i <= b || ballot[i].proposed == 0 || (VALUE(B.committed) & ~ballot[i].inherited) == 0);
			assert(i >= b || (VALUE(ballot[i].committed) & ~B.inherited) == 0)
		}
		skip }
	:: d_step { B.running && B.committed > 0 && reading == 0 && b < BALLOTS -> reading = b; before = history }
	:: d_step { B.running && reading == b && CONFIRMED ->
		assert((before & ~VALUE(B.committed)) == 0); /* no stale read */
		endRead() }
	:: voter(0, b)
	:: voter(1, b)
	:: voter(2, b)
	od
}

#ifdef NO_RECALL_FROM_ALL
#define RECALLED MAJORITY(recalled)
#else
#define RECALLED (recalled == 7)
#endif

proctype disk(byte n) {
end:
	do
	:: d_step { !wiped -> wiped = 1; blank = n; recalled = BIT(n); forget(n) }
	:: d_step { blank < N && !HAS(recalled, n) ->
		recalled = recalled | BIT(n);
#ifndef NO_RECALLED_PROMISE
		promised[blank] = (promised[n] > promised[blank] -> promised[n] : promised[blank]);
#endif
#ifndef NO_RECALLED_VALUE
		accepted[blank] = (accepted[n] > accepted[blank] -> accepted[n] : accepted[blank]);
#endif
		}
	:: d_step { blank == n && RECALLED -> blank = N; recalled = 0 }
	od
}

init {
	atomic {
		ballot[1].running = 1; ballot[1].proposed = 2; ballot[1].committed = 2;
		for (i : 0 .. N - 1) { promised[i] = 1; accepted[i] = 2; run disk(i) }
		for (i : 1 .. BALLOTS) { run proposer(i) }
	}
}
