// The benchmarks' producer and consumers, on librdkafka. bench/load/__init__.py drives it.
//
//   load produce BOOTSTRAP TOPIC PARTITIONS [SETTING=VALUE...]
//   load consume BOOTSTRAP TOPIC PARTITIONS CONSUMERS plain|filter|view [SETTING=VALUE...]
//
// Each line on standard input is one round, "COUNT RATE", and is answered by one line of JSON.
// Record n has the symbol n * 73 % 200. Its key is n, and the time at which it was due.

#define _GNU_SOURCE
#include <librdkafka/rdkafka.h>
#include <linux/tcp.h>
#include <netinet/in.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <time.h>

enum { VALUE_BYTES = 256, SYMBOLS = 200, POOL = 20 * SYMBOLS, CHUNK = 1000, MAX_PARTITIONS = 1024 };
// A paced producer wakes once a tick at most. The wait counts as latency.
static const int64_t SECOND = 1000000000, TICK = 100000;

typedef struct {
    int64_t number, due_ns;
} Key;

typedef struct {
    pthread_t thread;
    rd_kafka_queue_t *queue;
    int symbol, filters;
    char needle[16];
    int64_t wanted, got, sum, last[MAX_PARTITIONS], *latencies;
} Consumer;

static char pool[POOL][VALUE_BYTES + 1];
static int partitions;

static void require(int condition, const char *problem) {
    if (!condition) {
        fprintf(stderr, "load: %s\n", problem);
        _Exit(1);
    }
}

static int64_t now_ns(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * SECOND + now.tv_nsec;
}

static int symbol_of(int64_t number) { return number * 73 % SYMBOLS; }

static void fill_pool(void) {
    for (int n = 0; n < POOL; n++) {
        int at = sprintf(pool[n],
                         "{\"id\":%d,\"time\":%lld,\"venue\":\"XNAS\",\"stock\":\"S%03d\",\"side\":"
                         "\"%s\",\"price\":%d.%02d,\"shares\":%d,\"account\":{\"region\":\"%s\","
                         "\"tier\":%d},\"flags\":[%d,%d],\"note\":\"",
                         rand(), 1790000000000LL + rand() % 1000000, symbol_of(n),
                         rand() % 2 ? "buy" : "sell", rand() % 1000, rand() % 100, rand() % 10000,
                         rand() % 2 ? "eu" : "us", rand() % 4, rand() % 10, rand() % 10);
        while (at < VALUE_BYTES - 2) pool[n][at++] = "abcdefghijklmnopqrstuvwxyz    "[rand() % 30];
        strcpy(pool[n] + at, "\"}");
    }
}

static void delivered(rd_kafka_t *client, const rd_kafka_message_t *message, void *opaque) {
    require(!message->err, rd_kafka_err2str(message->err));
}

static rd_kafka_t *connect_as(rd_kafka_type_t type, const char *bootstrap, char **settings) {
    char problem[512], name[256];
    rd_kafka_conf_t *conf = rd_kafka_conf_new();
    rd_kafka_conf_set(conf, "bootstrap.servers", bootstrap, NULL, 0);
    for (; *settings; settings++) {
        char *value = strchr(*settings, '=') + 1;
        snprintf(name, value - *settings, "%s", *settings);
        require(!rd_kafka_conf_set(conf, name, value, problem, sizeof problem), problem);
    }
    if (type == RD_KAFKA_PRODUCER) rd_kafka_conf_set_dr_msg_cb(conf, delivered);
    rd_kafka_t *client = rd_kafka_new(type, conf, problem, sizeof problem);
    require(client != NULL, problem);
    return client;
}

// Up to CHUNK records go to one partition, as a sticky partitioner would send them.
static void send_run(rd_kafka_t *client, rd_kafka_topic_t *topic, Key *keys, int count) {
    static rd_kafka_message_t messages[CHUNK];
    static int turn;
    for (int n = 0; n < count; n++) {
        messages[n] = (rd_kafka_message_t){.payload = pool[keys[n].number % POOL],
                                           .len = VALUE_BYTES,
                                           .key = &keys[n],
                                           .key_len = sizeof(Key)};
    }
    turn = (turn + 1) % partitions;
    for (int sent = 0; (sent += rd_kafka_produce_batch(topic, turn, 0, messages + sent,
                                                       count - sent)) < count;) {
        require(messages[sent].err == RD_KAFKA_RESP_ERR__QUEUE_FULL, "a record was refused");
        for (int n = sent; n < count; n++) messages[n].err = 0;
        rd_kafka_poll(client, 1);
    }
}

static void produce(const char *bootstrap, const char *name, char **settings) {
    rd_kafka_t *client = connect_as(RD_KAFKA_PRODUCER, bootstrap, settings);
    rd_kafka_topic_t *topic = rd_kafka_topic_new(client, name, NULL);
    const struct rd_kafka_metadata *metadata;
    require(!rd_kafka_metadata(client, 0, topic, &metadata, 60000), "no metadata");
    prctl(PR_SET_TIMERSLACK, 1);
    puts("{}");
    long long count, rate;
    for (int64_t first = 0; scanf("%lld %lld", &count, &rate) == 2; first += count) {
        int64_t began = now_ns();
        for (int64_t done = 0, woke = 0; done < count;) {
            int64_t due = rate ? began + done * SECOND / rate : began;
            int64_t wake = due > woke + TICK ? due : woke + TICK;
            struct timespec until = {wake / SECOND, wake % SECOND};
            if (rate) clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL);
            Key keys[CHUNK];
            int size = 0;
            for (woke = now_ns(); size < CHUNK && done < count && due <= woke; size++) {
                keys[size] = (Key){first + done++, due};
                due = rate ? began + done * SECOND / rate : began;
            }
            send_run(client, topic, keys, size);
        }
        require(!rd_kafka_flush(client, 600000), "records were not acknowledged");
        puts("{}");
    }
}

static void take(rd_kafka_message_t *message, void *opaque) {
    Consumer *self = opaque;
    require(!message->err, rd_kafka_err2str(message->err));
    if (self->filters && !memmem(message->payload, message->len, self->needle, 14)) return;
    Key key;
    memcpy(&key, message->key, sizeof key);
    require(key.number > self->last[message->partition], "a record is out of order");
    require(self->got < self->wanted, "there are too many records");
    require(self->symbol < 0 || symbol_of(key.number) == self->symbol, "a record does not match");
    require(message->len == VALUE_BYTES &&
                !memcmp(message->payload, pool[key.number % POOL], VALUE_BYTES),
            "a value has changed");
    self->last[message->partition] = key.number;
    self->sum += key.number;
    if (self->latencies) self->latencies[self->got] = now_ns() - key.due_ns;
    if (++self->got == self->wanted) rd_kafka_queue_yield(self->queue);
}

static void *read_round(void *opaque) {
    Consumer *self = opaque;
    for (int64_t deadline = now_ns() + 600 * SECOND; self->got < self->wanted;) {
        require(now_ns() < deadline, "records are missing");
        rd_kafka_consume_callback_queue(self->queue, 1000, take, self);
    }
    return NULL;
}

static long long received_bytes(void) {
    long long total = 0;
    for (int fd = 3; fd < 20000; fd++) {
        struct tcp_info info;
        socklen_t size = sizeof info;
        if (!getsockopt(fd, IPPROTO_TCP, TCP_INFO, &info, &size)) total += info.tcpi_bytes_received;
    }
    return total;
}

static int ascending(const void *a, const void *b) {
    return (*(int64_t *)a > *(int64_t *)b) - (*(int64_t *)a < *(int64_t *)b);
}

static void subscribe(Consumer *self, const char *bootstrap, const char *name, char **settings) {
    rd_kafka_t *client = connect_as(RD_KAFKA_CONSUMER, bootstrap, settings);
    rd_kafka_topic_t *topic = rd_kafka_topic_new(client, name, NULL);
    self->queue = rd_kafka_queue_new(client);
    for (int n = 0; n < partitions; n++) {
        self->last[n] = -1;
        require(!rd_kafka_consume_start_queue(topic, n, 0, self->queue), "cannot consume");
    }
}

static void consume(const char *bootstrap, const char *name, int size, char *how, char **settings) {
    Consumer *consumers = calloc(size, sizeof(Consumer));
    for (int n = 0; n < size; n++) {
        char topic[300];
        sprintf(topic, strcmp(how, "view") ? "%s" : "%s.%d", name, n);
        sprintf(consumers[n].needle, "\"stock\":\"S%03d\"", n % SYMBOLS);
        consumers[n].symbol = strcmp(how, "plain") ? n % SYMBOLS : -1;
        consumers[n].filters = !strcmp(how, "filter");
        subscribe(&consumers[n], bootstrap, topic, settings);
    }
    puts("{}");
    long long count, rate, before = 0;
    for (int64_t first = 0; scanf("%lld %lld", &count, &rate) == 2; first += count) {
        require(count % SYMBOLS == 0, "a round is a whole number of turns of the symbols");
        int64_t each = consumers->symbol < 0 ? count : count / SYMBOLS, samples = size * each;
        int64_t *latencies = rate ? malloc(samples * sizeof(int64_t)) : NULL;
        for (Consumer *c = consumers; c < consumers + size; c++) {
            c->wanted = each, c->got = c->sum = 0;
            c->latencies = rate ? latencies + (c - consumers) * each : NULL;
            pthread_create(&c->thread, NULL, read_round, c);
        }
        for (Consumer *c = consumers; c < consumers + size; c++) {
            pthread_join(c->thread, NULL);
            int64_t start = first, step = c->symbol < 0 ? 1 : SYMBOLS;
            while (c->symbol >= 0 && symbol_of(start) != c->symbol) start++;
            require(c->sum == each * start + step * each * (each - 1) / 2, "the wrong records came");
        }
        long long bytes = received_bytes();
        printf("{\"bytes\": %lld", bytes - before);
        before = bytes;
        if (rate) {
            qsort(latencies, samples, sizeof(int64_t), ascending);
            printf(", \"p50_ms\": %f, \"p99_ms\": %f", latencies[samples / 2] / 1e6,
                   latencies[(samples * 99 + 99) / 100 - 1] / 1e6);
        }
        puts("}");
        free(latencies);
    }
}

int main(int count, char **arguments) {
    require(count >= 5 && (partitions = atoi(arguments[4])) <= MAX_PARTITIONS, "bad arguments");
    setvbuf(stdout, NULL, _IOLBF, 0);
    fill_pool();
    if (!strcmp(arguments[1], "produce")) {
        produce(arguments[2], arguments[3], arguments + 5);
    } else {
        consume(arguments[2], arguments[3], atoi(arguments[5]), arguments[6], arguments + 7);
    }
    _Exit(0);
}
