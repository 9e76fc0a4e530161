/*
 * Replication, sealing, epochs and leases, after packages replica, reconfig,
 * configservice and control. The register is one atomic cell here; register.pml
 * is about that.
 *
 * Every step is atomic, and every interleaving of steps is tried. Messages are
 * not queued. What an epoch's primary or coordinator has published stays
 * available for good, and a node may act on it at any later time or never,
 * which covers loss, delay and repetition. Reports and the answers to fetches
 * are read from the sender's present state.
 *
 * Each NO_ option removes one guard of the protocol.
 */

#ifndef EPOCHS
#define EPOCHS 3  /* the highest that may be reserved; epoch 1 starts out live */
#endif
#ifndef WRITES
#define WRITES 1
#endif
#ifndef FAULTS
#define FAULTS 1  /* restarts, of which one may lose the disk and one damage it */
#endif
#ifndef FIRST
#define FIRST 3   /* the members of epoch 1, a bit for each node; node 0 leads */
#endif
#ifndef SETS
#define SETS 232  /* bit s allows the set of members s later on: 3, 5, 6 and 7 */
#endif
/*
 * READER names the node whose lease and reads are followed. Leases do not act on
 * one another, so one holder at a time is enough. Without it nobody reads.
 */
#ifndef READER
#define READER 3
#endif

#define N 3
#define BIT(n) (1 << (n))
#define HAS(set, n) (((set) >> (n)) & 1)
#define MIN(a, b) ((a) < (b) -> (a) : (b))

/* An entry is the number of a write. Odd and even writes go to different keys. */
typedef Log { byte size; byte at[WRITES] }
#define KEY(w) ((w) % 2)

typedef Node {
	Log log;       /* applied, whether or not it is synced or committed */
	byte durable;  /* how much of it is synced */
	byte epoch;    /* on disk: the last epoch that set its state */
	byte sealed;   /* on disk: the lowest epoch that it still takes part in */
	byte ready;    /* the epoch that set the state of this boot */
	bit trimmed
}

typedef Epoch {
	byte members;
	byte boots;    /* the members that still run the boot which was named */
	byte source;   /* N until there is a plan */
	bit feeding;   /* the source still runs the boot that the plan names */
	bit wasLive;
	byte primary;
	Log sent;      /* what the primary has sent */
	byte acked[N];
	byte commit
}

Node node[N];
Epoch ep[EPOCHS + 1];
byte live = 1, reserved = 1; /* the register */
byte orderedIn[WRITES + 1];
byte writes, faults;
bit wiped, damaged;

/* Every entry that any node has taken for committed. Clients may have seen it. */
Log history;

/*
 * Time is reduced to the one fact that the clock assumption gives: when a wait
 * ends, every lease that was asked for before it began has run out.
 */
#define NONE 0
#define EARLY 1 /* asked for before the latest wait began */
#define LATE 2
byte lease;
byte grant, grantView; /* a grant in flight, and the config that comes with it */
byte orphan, orphanLen; /* the lease of a process whose name a blank disk has taken */
#define RUNNING 1
#define OVER 2
byte wait;

/* Configs in the order written: 2e reserves epoch e, and 2e+1 makes it live. */
#define CURRENT (2 * reserved + (live == reserved))
byte view;                  /* the newest that the reader has seen */
byte leasing;               /* a bit for each that allows this boot of the reader a lease */
bit departing;              /* the reservation stops the reader's grants */
bit sameDisk = 1;           /* the reader has the disk that the live epoch names */
byte readIndex, readValue;  /* a read that waits for a commit */

hidden byte i, m, c; /* scratch within one step */

/* ---- Logs ---- */

inline truncate(which, to) {
	do
	:: which.size > to -> which.size--; which.at[which.size] = 0
	:: else -> break
	od;
	skip
}

inline push(onto, w) { onto.at[onto.size] = w; onto.size++ }

/* The code compares the epochs of entries, not the entries. */
inline match(mine, theirs) {
	m = MIN(mine.size, theirs.size);
	do
	:: m > 0 && orderedIn[mine.at[m - 1]] != orderedIn[theirs.at[m - 1]] -> m--
	:: else -> break
	od;
	skip
}

inline committed(which, upTo) {
	for (i : 1 .. upTo) {
		if
		:: i > history.size -> push(history, which.at[i - 1])
		:: else -> assert(history.at[i - 1] == which.at[i - 1]) /* no write is replaced */
		fi
	}
	assert(orphan == NONE || history.size <= orphanLen) /* it would read stale data */
}

/* ---- Within an epoch ---- */

#define ME node[n]
#define MINE ep[node[n].sealed]
#define ACTIVE(n) (node[n].ready == node[n].sealed && ep[node[n].sealed].wasLive)
#define LEADS(n) (ACTIVE(n) && ep[node[n].sealed].primary == n)
#define ACKED(k) (!HAS(MINE.members, k) || MINE.acked[k] > MINE.commit)

inline order(n) {
	writes++;
	orderedIn[writes] = ME.sealed;
	push(ME.log, writes);
	truncate(MINE.sent, ME.log.size - 1);
	push(MINE.sent, writes)
}

inline acknowledge(n) {
	if
	:: ACTIVE(n) -> MINE.acked[n] = ME.log.size
	:: else
	fi
}

inline append(n) {
	push(ME.log, MINE.sent.at[ME.log.size]);
#ifdef NO_SYNC_BEFORE_ACK
	acknowledge(n)
#endif
}

inline sync(n) { ME.durable = ME.log.size; acknowledge(n) }

/* ---- Between epochs ---- */

/* One step toward the feeder's log: a cut, or one more entry. */
#define DIFFERS(n, f, end) (node[n].log.size < end || node[n].log.size > node[f].log.size || \
	node[n].log.size > 0 && orderedIn[node[n].log.at[node[n].log.size - 1]] != orderedIn[node[f].log.at[node[n].log.size - 1]])

inline fetch(n, f) {
	match(ME.log, node[f].log);
	if
	:: m < ME.log.size ->
#ifdef NO_COMMON_PREFIX
		m = 0;
#endif
		truncate(ME.log, m);
		ME.durable = m;
#ifndef NO_DISCARD
		if
		:: n == READER && readIndex > m -> readIndex = 0; readValue = 0
		:: else
		fi
#endif
	:: else -> push(ME.log, node[f].log.at[m])
	fi
}

/* A node that is not in the live epoch, or has restarted, learns from the primary. */
#define LEARNS(n, e) (ep[e].wasLive && node[n].ready != e && ep[e].primary != n && \
	LEADS(ep[e].primary) && node[ep[e].primary].sealed == e)
#ifdef NO_REFUSAL_OF_OLD_EPOCHS
#define LEARNING (ME.ready == 0 && LEARNS(n, 1) -> 1 : ME.sealed)
#else
#define LEARNING ME.sealed
#endif
#define TEACHER ep[LEARNING].primary

#ifdef NO_BOOTS_IN_PLAN
#define NAMED(n) HAS(MINE.members, n)
#else
#define NAMED(n) HAS(MINE.boots, n)
#endif
#ifdef NO_SEAL
#define FEEDS (MINE.feeding)
#define SEALED(n) true
#else
#define FEEDS (MINE.feeding && node[MINE.source].sealed == ME.sealed && !ACTIVE(MINE.source))
#define SEALED(n) (node[n].sealed == reserved)
#endif
#define PLANNED(n) (MINE.source < N && NAMED(n) && ME.ready != ME.sealed && FEEDS)
#define BEHIND(n) DIFFERS(n, MINE.source, node[MINE.source].log.size)

inline setEpoch(n) {
	ME.durable = ME.log.size;
	ME.epoch = ME.sealed;
	ME.ready = ME.sealed;
	ME.trimmed = 0
}

/* ---- Leases and reads ---- */

#define LEASES(v) HAS(leasing, v)

inline see(v) {
	if
	:: v > view ->
		view = v;
#ifndef NO_HAND_BACK
		lease = (LEASES(view) -> lease : NONE)
#endif
	:: else
	fi
}

inline seal(n, e) {
	ME.durable = ME.log.size;
	ME.sealed = e;
	if
	:: n == READER -> see(2 * e)
	:: else
	fi
}

inline receiveGrant() {
	see(grantView);
#ifdef NO_DROP_OF_OLD_GRANTS
	c = true;
#else
	c = (grantView == view);
#endif
	lease = (c && grant > lease -> grant : lease);
	grant = NONE;
	grantView = 0
}

/* Sets m to the index of the last write to a key. */
inline version(which, key) {
	m = which.size;
	do
	:: m > 0 && KEY(which.at[m - 1]) != key -> m--
	:: else -> break
	od;
	skip
}

inline answer() {
	assert(history.at[readIndex - 1] == readValue); /* no read of a write that is lost */
	readIndex = 0;
	readValue = 0
}

/* A read of what is already in the history is right whenever it is answered. */
inline read(key) {
	version(history, key);
	c = m;
	version(node[READER].log, key);
	assert(m >= c); /* no stale read */
	if
	:: m > 0 && history.at[m - 1] != node[READER].log.at[m - 1] ->
		readIndex = m;
		readValue = node[READER].log.at[m - 1]
	:: else
	fi
}

/* ---- The coordinator ---- */

#define NEXT ep[reserved]
#define AGE(x) x = (x == NONE -> NONE : EARLY)
#define EXPIRE(x) x = (x == EARLY -> NONE : x)

/* It may come at any moment, so it is also the takeover of an abandoned attempt. */
inline reserve(set) {
	reserved++;
	NEXT.members = set;
	NEXT.boots = set;
	departing = HAS(ep[live].members, READER) && !(HAS(set, READER) && sameDisk);
	leasing = leasing | (HAS(ep[live].boots, READER) && !departing) << CURRENT;
	if
	:: departing && wait == NONE -> wait = RUNNING; AGE(lease); AGE(grant); AGE(orphan)
#ifndef NO_NEW_WAIT
	:: !departing -> wait = NONE
#endif
	:: else /* a new leader would wait afresh, which only takes longer */
	fi
}

#ifdef NO_EPOCH_CHECK_OF_SOURCE
#define VOUCHES(n) (SEALED(n) && HAS(ep[live].members, n))
#else
#define VOUCHES(n) (SEALED(n) && HAS(ep[live].members, n) && node[n].epoch >= live)
#endif
#ifdef NO_SECOND_LOG
#define COVERS(n, k) true
#else
#define COVERS(n, k) (VOUCHES(k) && node[k].trimmed && node[n].log.size >= node[k].log.size)
#endif
/* The code takes the longest that it hears of, which may be any of them. */
#define SOURCE(n) (VOUCHES(n) && (!ME.trimmed || COVERS(n, (n + 1) % N) || COVERS(n, (n + 2) % N)))
#ifdef NO_NEW_EPOCH_ON_TAKEOVER
#define PLANNING (live < reserved)
#else
#define PLANNING (live < reserved && NEXT.source == N)
#endif

#define SET(k) (!HAS(NEXT.members, k) || HAS(NEXT.boots, k) && node[k].ready == reserved)
#if defined(NO_LEASE_WAIT)
#define RETURNED true
#elif defined(NO_DISK_CHECK_OF_HAND_BACK)
#define RETURNED (view == CURRENT)
#else
#define RETURNED (view == CURRENT && sameDisk)
#endif
#define LEASES_ENDED (!departing || wait == OVER || RETURNED)

inline goLive(n) {
	live = reserved;
	wait = NONE;
	departing = 0;
	sameDisk = 1;
	leasing = leasing | HAS(NEXT.boots, READER) << CURRENT;
	NEXT.wasLive = 1;
	NEXT.primary = n;
	NEXT.commit = ME.log.size;
	assert(ME.log.size >= history.size); /* no write is lost */
	committed(ME.log, ME.log.size);
	for (i : 1 .. ME.log.size) { push(NEXT.sent, ME.log.at[i - 1]) }
	for (c : 0 .. N - 1) {
		if
		:: HAS(NEXT.members, c) ->
			assert(node[c].durable == ME.log.size); /* all members start alike */
			committed(node[c].log, ME.log.size)
		:: else
		fi
	}
	skip
}

/* ---- Faults ---- */

inline restart(n, keep) {
	faults++;
	truncate(ME.log, keep);
	ME.durable = ME.log.size;
#ifndef NO_NEW_EPOCH_AFTER_RESTART
	ME.ready = 0;
#endif
	for (i : 1 .. EPOCHS) {
		ep[i].boots = ep[i].boots & ~BIT(n);
		ep[i].feeding = ep[i].feeding && ep[i].source != n
	}
	if
	:: n == READER ->
		lease = NONE; grant = NONE; grantView = 0;
		view = 0; leasing = 0; readIndex = 0; readValue = 0
	:: else
	fi
}

/* The old process may still run, cut off, on the disk that was replaced. */
inline wipe(n) {
	wiped = 1;
	if
	:: n == READER && lease != NONE -> orphan = lease; orphanLen = ME.log.size
	:: else
	fi;
	restart(n, 0);
	ME.epoch = 0; ME.sealed = 0; ME.ready = 0; ME.trimmed = 0;
	sameDisk = sameDisk && n != READER
}

/* ---- Steps ---- */

#define NOBODY_IN(e) (node[0].ready != e && node[1].ready != e && node[2].ready != e)

/* Clears what no later step can read, so that states which differ only in that count once. */
inline tidy() {
	for (i : 0 .. N - 1) {
		node[i].ready = (node[i].ready == node[i].sealed -> node[i].ready : 0);
		node[i].epoch = (node[i].epoch >= live -> node[i].epoch : 0)
	}
	for (i : 1 .. EPOCHS) {
		m = ep[i].source;
#ifndef NO_SEAL
		ep[i].feeding = ep[i].feeding && node[m].sealed == i && !ACTIVE(m);
#endif
		if
		:: !ep[i].feeding && (i < reserved || i == live) ->
			ep[i].source = N;
			ep[i].boots = (i == live -> ep[i].boots & BIT(READER) : 0);
			ep[i].members = (i == live || ep[i].wasLive && node[ep[i].primary].ready == i -> ep[i].members : 0)
		:: else
		fi;
		if
		:: node[ep[i].primary].ready != i -> ep[i].acked[0] = 0; ep[i].acked[1] = 0; ep[i].acked[2] = 0
		:: else
		fi;
		if
		:: NOBODY_IN(i) -> truncate(ep[i].sent, 0); ep[i].commit = 0; ep[i].primary = 0
		:: else
		fi
	}
	wiped = wiped && faults < FAULTS;
	damaged = damaged && faults < FAULTS;
	grantView = (grant == NONE -> 0 : grantView)
}

#ifdef NO_EPOCH_LAST
#define EARLY_EPOCH(n) :: d_step { PLANNED(n) -> ME.epoch = ME.sealed }
#else
#define EARLY_EPOCH(n)
#endif

proctype replica(byte n) {
end:
	atomic { if
	:: d_step { LEADS(n) && writes < WRITES -> order(n) }
	:: d_step { ACTIVE(n) && !LEADS(n) && ME.log.size < MINE.sent.size -> append(n) }
	:: d_step { ME.durable < ME.log.size -> sync(n) }
	:: d_step { LEADS(n) && ACKED(0) && ACKED(1) && ACKED(2) -> MINE.commit++; committed(ME.log, MINE.commit) }

	:: d_step { ME.sealed < reserved -> seal(n, reserved) }
	:: d_step { ME.sealed + 1 < reserved -> seal(n, reserved - 1) }
	:: d_step { ME.sealed + 2 < reserved -> seal(n, reserved - 2) }
	:: d_step { LEARNS(n, LEARNING) && DIFFERS(n, TEACHER, node[TEACHER].durable) -> c = TEACHER; fetch(n, c) }
	:: d_step { PLANNED(n) && BEHIND(n) -> fetch(n, MINE.source) }
	:: d_step { PLANNED(n) && !BEHIND(n) -> setEpoch(n) }
	EARLY_EPOCH(n)

	:: d_step { PLANNING && SOURCE(n) -> NEXT.source = n; NEXT.feeding = 1 }
	:: d_step { live < reserved && HAS(NEXT.members, n) && SET(0) && SET(1) && SET(2) && LEASES_ENDED -> goLive(n) }

	/* A killed process, a power cut, a torn append, damage to a synced entry. */
	:: d_step { faults < FAULTS -> restart(n, ME.log.size) }
	:: d_step { faults < FAULTS && ME.durable < ME.log.size -> restart(n, ME.durable) }
	:: d_step { faults < FAULTS && ME.durable < ME.log.size -> restart(n, ME.durable); ME.trimmed = 1 }
	:: d_step { faults < FAULTS && !damaged && ME.durable > 0 -> damaged = 1; c = ME.durable - 1; restart(n, c); ME.trimmed = 1 }
	:: d_step { faults < FAULTS && !wiped -> wipe(n) }
	fi; d_step { tidy() } }
	goto end
}

#if READER < N
#define R node[READER]
#define HEARD MIN(ep[R.sealed].commit, R.log.size)
#define IN_STEP (ACTIVE(READER) || LEARNS(READER, R.sealed) && !DIFFERS(READER, ep[R.sealed].primary, 0))
#ifdef NO_COMMIT_WAIT
#define READ_COMMITTED true
#else
#define READ_COMMITTED (IN_STEP && readIndex <= HEARD)
#endif
#ifdef NO_LEASE_CHECK
#define LEASED (R.ready > 0)
#else
#define LEASED (lease != NONE)
#endif

proctype reader() {
end:
	atomic { if
	:: d_step { LEASES(CURRENT) -> grant = LATE; grantView = CURRENT }
#ifdef NO_CONFIRMED_READ
	:: d_step { LEASES(2 * live + 1) -> grant = LATE; grantView = 2 * live + 1 }
#endif
#ifdef NO_STOP_OF_GRANTS
	:: d_step { HAS(ep[live].boots, READER) -> grant = LATE; grantView = CURRENT }
#endif
	:: d_step { grant != NONE -> receiveGrant() }
	:: d_step { view < CURRENT && R.sealed == reserved -> see(CURRENT) }
	:: d_step { wait == RUNNING -> wait = OVER; EXPIRE(lease); EXPIRE(grant); EXPIRE(orphan) }
	:: d_step { IN_STEP -> c = HEARD; committed(R.log, c) }
	:: d_step { readIndex > 0 && READ_COMMITTED -> answer() }
	:: d_step { LEASED -> read(0) }
	:: d_step { LEASED -> read(1) }
	fi; d_step { tidy() } }
	goto end
}
#endif

init {
	d_step {
		for (i : 0 .. EPOCHS) { ep[i].source = N }
		ep[1].members = FIRST; ep[1].boots = FIRST; ep[1].wasLive = 1;
		for (i : 0 .. N - 1) {
			node[i].sealed = 1;
			node[i].epoch = HAS(FIRST, i);
			node[i].ready = HAS(FIRST, i)
		}
		view = 3;
		leasing = HAS(FIRST, READER) << view
	}
	atomic {
		run replica(0); run replica(1); run replica(2);
#if READER < N
		run reader()
#endif
	}
end:
	atomic { if
	:: d_step { reserved < EPOCHS && HAS(SETS, 3) -> reserve(3) }
	:: d_step { reserved < EPOCHS && HAS(SETS, 5) -> reserve(5) }
	:: d_step { reserved < EPOCHS && HAS(SETS, 6) -> reserve(6) }
	:: d_step { reserved < EPOCHS && HAS(SETS, 7) -> reserve(7) }
	fi; d_step { tidy() } }
	goto end
}
