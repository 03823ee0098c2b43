import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Properties;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.serialization.ByteBufferDeserializer;

/** What `load consume ... filter` does, with Kafka's own client: it copies and parses nothing. */
public class Filtering {
    static final int SYMBOLS = 200;

    static final class Reader {
        final KafkaConsumer<ByteBuffer, ByteBuffer> consumer;
        final int symbol;
        final long needle;
        final long[] last;

        Reader(Properties settings, String topic, int partitions, int symbol) {
            var bytes = new ByteBufferDeserializer();
            consumer = new KafkaConsumer<>(settings, bytes, bytes);
            for (int n = 0; n < partitions; n++) {
                var all = new ArrayList<>(consumer.assignment());
                all.add(new TopicPartition(topic, n));
                consumer.assign(all);
                consumer.seek(all.get(all.size() - 1), 0);
            }
            this.symbol = symbol;
            needle = ByteBuffer.wrap(String.format("\":\"S%03d\"", symbol).getBytes()).getLong();
            last = new long[partitions];
            Arrays.fill(last, -1);
        }

        boolean matches(ByteBuffer value) {
            // The symbol begins within these bytes, as the fields before it differ only in width.
            for (int at = value.position() + 48; at < value.position() + 62; at++) {
                if (value.getLong(at) == needle) return true;
            }
            return false;
        }

        void read(long[] latencies, int from, int count) {
            for (int got = 0; got < count; ) {
                for (var record : consumer.poll(Duration.ofSeconds(1))) {
                    if (!matches(record.value())) continue;
                    var key = record.key().order(ByteOrder.LITTLE_ENDIAN);
                    long number = key.getLong();
                    if (number <= last[record.partition()] || number * 73 % SYMBOLS != symbol) {
                        throw new IllegalStateException("a wrong record came");
                    }
                    last[record.partition()] = number;
                    latencies[from + got++] = System.nanoTime() - key.getLong();
                }
            }
        }
    }

    public static void main(String[] arguments) throws Exception {
        Thread.setDefaultUncaughtExceptionHandler((thread, error) -> {
            error.printStackTrace();
            Runtime.getRuntime().halt(1);
        });
        var settings = new Properties();
        settings.put("bootstrap.servers", arguments[1]);
        for (var each : Arrays.copyOfRange(arguments, 6, arguments.length)) {
            settings.put(each.split("=")[0], each.split("=")[1]);
        }
        List<Reader> readers = new ArrayList<>();
        for (int n = 0; n < Integer.parseInt(arguments[4]); n++) {
            readers.add(new Reader(settings, arguments[2], Integer.parseInt(arguments[3]), n));
        }
        System.out.println("{}");
        var input = new BufferedReader(new InputStreamReader(System.in));
        for (String line; (line = input.readLine()) != null; ) {
            int each = Integer.parseInt(line.split(" ")[0]) / SYMBOLS;
            long[] latencies = new long[each * readers.size()];
            List<Thread> threads = new ArrayList<>();
            for (var reader : readers) {
                threads.add(new Thread(() -> reader.read(latencies, reader.symbol * each, each)));
            }
            threads.forEach(Thread::start);
            for (var thread : threads) thread.join();
            Arrays.sort(latencies);
            double p50 = latencies[latencies.length / 2] / 1e6;
            double p99 = latencies[(latencies.length * 99 + 99) / 100 - 1] / 1e6;
            System.out.println("{\"p50_ms\": " + p50 + ", \"p99_ms\": " + p99 + "}");
        }
        Runtime.getRuntime().halt(0);
    }
}
