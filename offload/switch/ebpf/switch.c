// The architecture around a pipeline's routines. `source.py` defines the names in capitals that
// are not defined here, and `offload/pipeline/description.py` says what the routines do.
//
// The frame is volatile, so every operation goes from memory to memory. The verifier then knows
// nothing of a packet's values, and checks each instruction about once instead of once a path.

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long long u64;
typedef volatile u64 word;

struct __sk_buff {
    u32 len, pkt_type, mark, queue_mapping, protocol, vlan_present, vlan_tci, vlan_proto;
    u32 priority, ingress_ifindex, ifindex, tc_index, cb[5], hash, tc_classid, data, data_end;
};

static void *(*const map_lookup)(void *map, const void *key) = (void *) 1;
static u64 (*const ktime_get_ns)(void) = (void *) 5;
static long (*const store_bytes)(void *skb, u32 at, const void *from, u64 n, u64 flags) = (void *) 9;
static long (*const clone_redirect)(void *skb, u32 index, u64 flags) = (void *) 13;
static long (*const vlan_pop)(void *skb) = (void *) 19;
static long (*const redirect)(u32 index, u64 flags) = (void *) 23;
static long (*const load_bytes)(void *skb, u32 at, void *to, u64 n) = (void *) 26;
static long (*const change_tail)(void *skb, u32 size, u64 flags) = (void *) 38;
static long (*const ringbuf_output)(void *ring, void *data, u64 n, u64 flags) = (void *) 130;
static long (*const loop)(u32 times, void *callback, void *context, u64 flags) = (void *) 181;

#define INLINE static inline __attribute__((always_inline))
// The verifier checks such a function once, on its own.
#define APART __attribute__((noinline)) int
// Keeps the compiler from knowing a bound that the verifier has not been shown.
#define HIDE(value) asm volatile("" : "+r"(value))
#define UNROLLED _Pragma("unroll")
#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
#define BIG(value) __builtin_bswap64(value)
#else
#define BIG(value) (value)
#endif

enum { PORT, LENGTH, TIME_US, GROUP, OUT_PORT, INSTANCE, RESUME, CARRIED_IN = 8, CARRIED_OUT = 12 };
enum { PORTS = 512, DROP = 511, RECIRCULATE = 512, NO_OUTPUT = 513 };
enum { DONE, AGAIN, FAILED };
enum { RECEIVED = 0, SENT = 2, FAILURES = 4, GAPS_NS = 5, SIZES = 8, GAPS = 16 };
enum { TC_DROP = 2, MAX_ROUNDS = 1024, MAX_SPINS = 1 << 16, SEARCH_STEPS = 23 };
enum { HASH = 1, ARRAY = 2, PERCPU_ARRAY = 6, ARRAY_OF_MAPS = 12, RINGBUF = 27 };
enum { NO_PREALLOC = 1, MMAPABLE = 1024 };

struct scratch {
    // The packet as it came, as it went round again, and room for the verifier's worst case.
    u8 packets[3 * MAX_FRAME_BYTES];
    u64 key[KEY_WORDS];
    // The port for which the socket buffer holds an output.
    word pending;
    // Whether that buffer is the packet as it came, but for the words that every output writes.
    word intact;
    word failed;
    word at, count;
};

#define MAP(name, kind, key, value, entries, flags) \
    struct { \
        int (*type)[kind], (*key_size)[key], (*value_size)[value]; \
        int (*max_entries)[entries], (*map_flags)[flags]; \
    } name __attribute__((section(".maps"), used));
#define KEY_MAP(words, entries) MAP(keys##words, HASH, 8 * (1 + words), 8, entries, NO_PREALLOC)

KEY_MAPS
MAP(arena, ARRAY, 4, 8 * ARENA_WORDS, 1, MMAPABLE)
MAP(frames, PERCPU_ARRAY, 4, 8 * WORDS, 2, 0)
MAP(scratch, PERCPU_ARRAY, 4, sizeof(struct scratch), 1, 0)
MAP(ports, PERCPU_ARRAY, 4, 8 * 32, PORTS, 0)
MAP(lookups, PERCPU_ARRAY, 4, 16 * (GROUPS + 1), 1, 0)
MAP(to_cpu, RINGBUF, 0, 0, 1 << 20, 0)
MAP(spare, ARRAY, 4, 4, 1, 0)
struct {
    int (*type)[ARRAY_OF_MAPS], (*key_size)[4], (*max_entries)[1];
    __typeof__(spare) *values[];
} barrier __attribute__((section(".maps"), used));

char licence[] __attribute__((section("license"), used)) = "Apache-2.0";
static const u32 interfaces[PORTS] = {INTERFACES};
static const u32 crc_table[8 * 256] = {CRC_TABLE};
static u64 registers[REGISTER_WORDS + 1];
static u64 arrivals_ns[PORTS];
static u64 busy;

INLINE void *element(void *map, u32 index) { return map_lookup(map, &index); }

INLINE u64 at_most(u64 value, u64 bound) {
    HIDE(value);
    if (value > bound) value = bound;
    HIDE(value);
    return value;
}

// Whether a < b, without a branch.
INLINE u64 below(u64 a, u64 b) {
    u64 borrow = (~a & b) | (~(a ^ b) & (a - b));
    HIDE(borrow);
    return borrow >> 63;
}

INLINE u64 read_word(u8 *packet, u64 at) {
    return BIG(*(u64 *) (packet + at_most(at, MAX_FRAME_BYTES)));
}

INLINE u64 crc32(word *words, const int size) {
    u32 crc = ~0u;
    UNROLLED for (int at = 0; at < size; at += 8) {
        const int taken = size - at < 8 ? size - at : 8;
        u64 bytes = __builtin_bswap64(words[at / 8]) ^ crc;
        crc = taken < 4 ? crc >> 8 * taken : 0;
        UNROLLED for (int n = 0; n < taken; n++) {
            crc ^= crc_table[256 * (taken - 1 - n) + (bytes >> 8 * n & 255)];
            HIDE(crc);
        }
    }
    return ~crc;
}

INLINE void load(const u64 start, const u64 cells, const int size, u64 index, word *to) {
    u64 wanted = -below(index, cells);
    word *cell = registers + start + at_most(index, cells - 1) * size;
    UNROLLED for (int n = 0; n < size; n++) to[n] = cell[n] & wanted;
}

INLINE void store(const u64 start, const u64 cells, const int size, u64 index, word *from) {
    if (index >= cells) return;
    word *cell = registers + start + at_most(index, cells - 1) * size;
    UNROLLED for (int n = 0; n < size; n++) cell[n] = from[n];
}

// Whether the number at a is below that at b. Their most significant words come first.
INLINE u64 precedes(word *a, word *b, const int size) {
    u64 less = 0;
    UNROLLED for (int n = size - 1; n >= 0; n--) {
        u64 x = a[n], y = b[n];
        less = below(x, y) | (less & below(x ^ y, 1));
    }
    return less;
}

INLINE word *row_at(word *rows, u64 at, const int size) {
    return rows + at_most(at, ARENA_WORDS - size);
}

// Finds a key's rows, and leaves their place and their count in the scratch.
INLINE word *find(struct scratch *s, void *map, const int table, word *key, const int size) {
    word *rows = element(&arena, 0);
    // The arena ends in a word for each table, which is set once that has had an entry.
    if (!rows || !rows[ARENA_WORDS - 1 - table]) return 0;
    s->key[0] = table;
    UNROLLED for (int n = 0; n < size; n++) s->key[1 + n] = key[n];
    word *place = map_lookup(map, s->key);
    if (!place) return 0;
    u64 both = *place, differs = 0;
    // The map's element may have gone to another key since it was found.
    word *own = row_at(rows, both >> 32, 1 + size);
    UNROLLED for (int n = 0; n <= size; n++) differs |= own[n] ^ s->key[n];
    s->at = (both >> 32) + 1 + size;
    s->count = (u32) both;
    return differs ? 0 : rows;
}

INLINE int counted(const int table, int hit) {
    u64 *counts = element(&lookups, 0);
    if (counts) counts[2 * table + !hit]++;
    return hit;
}

INLINE int look_up(struct scratch *s, void *map, const int table, word *key, const int exact,
                   const int ranged, word *parameters, const int count) {
    const int size = 2 * ranged + count;
    word *rows = find(s, map, table, key, exact);
    if (!rows) return counted(table, 0);
    _Pragma("nounroll") for (int step = 0; ranged && step < SEARCH_STEPS && s->count > 1; step++) {
        u64 half = s->count / 2;
        u64 before = precedes(key + exact, row_at(rows, s->at + half * size, size), ranged);
        s->at += half * size & before - 1;
        s->count -= half;
    }
    word *row = row_at(rows, s->at, size);
    if (precedes(key + exact, row, ranged) | precedes(row + ranged, key + exact, ranged))
        return counted(table, 0);
    UNROLLED for (int n = 0; n < count; n++) parameters[n] = row[2 * ranged + n];
    return counted(table, 1);
}

INLINE void count_output(u64 port, u64 size, int failed) {
    u64 *counts = element(&ports, port);
    if (counts && failed) counts[FAILURES]++;
    if (counts && !failed) counts[SENT]++, counts[SENT + 1] += size;
}

// Sends a copy of the pending output, if there is one.
APART flush(struct __sk_buff *skb) {
    struct scratch *s = element(&scratch, 0);
    if (!s) return 0;
    u64 port = s->pending, size = at_most(skb->len, MAX_FRAME_BYTES);
    s->pending = NO_OUTPUT;
    if (port >= PORTS || !size) return 0;
    u8 *room = s->packets + 2 * MAX_FRAME_BYTES;
    u32 index = interfaces[at_most(port, PORTS - 1)];
    int failed = 0;
    if (index) failed = clone_redirect(skb, index, 0);
    if (port == CPU_PORT)
        failed = load_bytes(skb, 0, room, size) || ringbuf_output(&to_cpu, room, size, 0);
    count_output(port, size, failed);
    return 0;
}

// Callers must pass the context even where it is not used, so it is made to look used.
#define ROUTINE \
    asm volatile("" : : "r"(skb)); \
    word *v = element(&frames, level); \
    struct scratch *s = element(&scratch, 0); \
    if (!v || !s) return FAILED; \
    u8 *packet = s->packets + (level & 1) * MAX_FRAME_BYTES;

APART open_output(struct __sk_buff *skb, u32 level, u64 port, u64 size) {
    ROUTINE
    if (s->pending != NO_OUTPUT) flush(skb);
    int intact = s->intact && !level && size == skb->len;
    if (size > MAX_FRAME_BYTES || (size != skb->len && change_tail(skb, size, 0))) return FAILED;
    u64 kept = at_most(size < v[LENGTH] ? size : v[LENGTH], MAX_FRAME_BYTES);
    if (!intact && kept && store_bytes(skb, 0, packet, kept, 0)) return FAILED;
    s->intact = !level && size == v[LENGTH];
    s->pending = port;
    return DONE;
}

INLINE void splice(struct __sk_buff *skb, struct scratch *s, u8 *packet, u64 length, u64 to,
                   u64 from, u64 size) {
    s->intact = 0;
    if (from >= length || to >= skb->len) return;
    size = at_most(size < skb->len - to ? size : skb->len - to, MAX_FRAME_BYTES);
    if (size) store_bytes(skb, to, packet + at_most(from, MAX_FRAME_BYTES), size, 0);
}

INLINE void write_word(struct __sk_buff *skb, u64 at, u64 value, const u64 size) {
    volatile struct __sk_buff *now = skb;
    u64 bytes = BIG(value);
    u8 *to = (u8 *) (u64) now->data + at_most(at, MAX_FRAME_BYTES);
    if (to + size <= (u8 *) (u64) now->data_end) return (void) __builtin_memcpy(to, &bytes, size);
    // It lies beyond the buffer's first piece, or the packet ends within it.
    u64 room = at < skb->len ? at_most(skb->len - at, size) : 0;
    HIDE(room);
    if (room) store_bytes(skb, at, &bytes, room, 0);
}

APART ingress(struct __sk_buff *skb, u32 level) { ROUTINE INGRESS return DONE; }
APART egress(struct __sk_buff *skb, u32 level) { ROUTINE EGRESS return DONE; }
APART save(struct __sk_buff *skb, u32 level) { ROUTINE SAVE return DONE; }
APART restore(struct __sk_buff *skb, u32 level) { ROUTINE RESTORE return DONE; }
APART second_pass(struct __sk_buff *skb);

struct job {
    struct __sk_buff *skb;
    u32 level;
    u64 outcome, at, count;
};

static long resume(u32 round, struct job *job) {
    return (job->outcome = ingress(job->skb, job->level)) != AGAIN;
}

INLINE long send_copy(struct __sk_buff *skb, const u32 level) {
    ROUTINE
    s->failed |= egress(skb, level);
    if (s->pending != RECIRCULATE) return 0;
    s->pending = NO_OUTPUT;
    u64 size = at_most(skb->len, MAX_FRAME_BYTES);
    word *next = element(&frames, 1);
    if (level || !next || !size || load_bytes(skb, 0, packet + MAX_FRAME_BYTES, size))
        return s->failed = 1, 0;
    next[PORT] = v[PORT], next[TIME_US] = v[TIME_US], next[LENGTH] = size;
    UNROLLED for (int n = 0; n < 4; n++) next[CARRIED_IN + n] = v[CARRIED_OUT + n];
    s->failed |= second_pass(skb);
    return 0;
}

INLINE long replicate(u32 index, struct job *job, const u32 level) {
    word *v = element(&frames, level), *rows = element(&arena, 0);
    if (!v || !rows) return 1;
    if (job->count > 1) index ? restore(job->skb, level) : save(job->skb, level);
    u64 replica = *row_at(rows, job->at + index, 1);
    v[OUT_PORT] = replica % PORTS, v[INSTANCE] = replica >> 16;
    send_copy(job->skb, level);
    return 0;
}

static long replicate_first(u32 index, struct job *job) { return replicate(index, job, 0); }
static long replicate_second(u32 index, struct job *job) { return replicate(index, job, 1); }

INLINE int pass(struct __sk_buff *skb, const u32 level) {
    ROUTINE
    v[RESUME] = 0;
    struct job job = {skb, level, ingress(skb, level)};
    if (PARSER_LOOPS && job.outcome == AGAIN) loop(MAX_ROUNDS, resume, &job, 0);
    if (job.outcome != DONE) return FAILED;
    if (!v[GROUP]) return v[OUT_PORT] == DROP ? DONE : send_copy(skb, level);
    if (!counted(GROUPS, !!find(s, &keys1, GROUPS, v + GROUP, 1))) return DONE;
    job.at = s->at, job.count = s->count;
    loop(job.count, level ? replicate_second : replicate_first, &job, 0);
    return DONE;
}

APART second_pass(struct __sk_buff *skb) { return pass(skb, 1); }

// How many of the first `bounds` bounds the value is above. Each is `step` bits above the last.
INLINE u64 bucket(u64 value, const int first, const int step, const int bounds) {
    u64 count = 0;
    UNROLLED for (int n = 0; n < bounds; n++) count += (1ull << first + step * n) - value >> 63;
    return at_most(count, bounds);
}

INLINE void count_arrival(u64 *counts, u64 port, u64 size, u64 now) {
    counts[RECEIVED]++, counts[RECEIVED + 1] += size;
    counts[SIZES + bucket(size, 6, 1, 7)]++;
    u64 last = arrivals_ns[port], gap = now > last ? now - last : 0;
    arrivals_ns[port] = now;
    if (last) counts[GAPS_NS] += gap, counts[GAPS + bucket(gap, 10, 2, 11)]++;
}

// The kernel has taken a VLAN tag out of the frame, and the pipeline must see it.
INLINE int take(struct __sk_buff *skb, struct scratch *s, u8 *packet) {
    u64 size = at_most(skb->len, MAX_FRAME_BYTES - 4);
    s->intact = !skb->vlan_present;
    if (!size || size != skb->len) return FAILED;
    if (!skb->vlan_present) return load_bytes(skb, 0, packet, size);
    if (load_bytes(skb, 0, packet + 4, size) || load_bytes(skb, 0, packet, 12)) return FAILED;
    *(u16 *) (packet + 12) = skb->vlan_proto;
    packet[14] = skb->vlan_tci >> 8, packet[15] = skb->vlan_tci;
    return vlan_pop(skb);
}

static long acquire(u32 spin, u64 *held) {
    return *held = !__sync_val_compare_and_swap(&busy, 0, 1);
}

__attribute__((section("tc"), used)) int forward(struct __sk_buff *skb) {
    u64 port = PORT_OF(skb->ifindex), size = skb->len + 4 * skb->vlan_present, now = ktime_get_ns();
    word *v = element(&frames, 0);
    struct scratch *s = element(&scratch, 0);
    u64 *counts = element(&ports, port);
    if (!v || !s || !counts) return TC_DROP;
    v[PORT] = port, v[LENGTH] = size, v[TIME_US] = now / 1000 % (1ull << 48);
    count_arrival(counts, v[PORT] % PORTS, size, now);
    s->pending = NO_OUTPUT, s->failed = 0;

    // A pipeline reads a register, decides and writes it back, so it takes one packet at a time.
    u64 held = 0;
    if (take(skb, s, s->packets)) return counts[FAILURES]++, TC_DROP;
    if (REGISTER_WORDS && !acquire(0, &held)) loop(MAX_SPINS, acquire, &held, 0);
    if (REGISTER_WORDS && !held) return counts[FAILURES]++, TC_DROP;
    s->failed |= pass(skb, 0);
    if (REGISTER_WORDS) __sync_lock_test_and_set(&busy, 0);
    counts[FAILURES] += !!s->failed;

    // The last copy needs no clone, unless it came by packet-out, where the result is ignored.
    u64 last = s->pending;
    u32 index = last < PORTS && v[PORT] != CPU_PORT ? interfaces[at_most(last, PORTS - 1)] : 0;
    if (index) return count_output(last, skb->len, 0), redirect(index, 0);
    if (last != NO_OUTPUT) flush(skb);
    return TC_DROP;
}
