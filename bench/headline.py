"""32 consumers that each want 0.5% of a feed: views, against Kafka's consumers filtering."""

from bench.frame import Effort, Report, main
from bench.load import LATENCY, THROUGHPUT, Flow, Round, Tuning, consumers, producer, systems
from bench.load.systems import System

CONSUMERS = 32
RECORDS = {"Kafka": 400_000, "Wiresift": 2_000_000}
LATENCY_ROUND_S = 2
KAFKA_CLIENTS = {"Kafka, librdkafka": "filter", "Kafka, Java": "java"}


def flow(system: System, how: str, tuning: Tuning) -> Flow:
    topic = f"{how}-{'fast' if tuning is THROUGHPUT else 'prompt'}"
    systems.create(system.bootstrap, topic, 1, views=CONSUMERS * (how == "view"))
    readers = consumers(system.bootstrap, topic, 1, CONSUMERS, how, tuning)
    return Flow(producer(system.bootstrap, topic, 1, tuning), readers, broker=system.pid)


def saturated(system: System, how: str, effort: Effort) -> list[Round]:
    count = effort.size(RECORDS[system.name])
    with flow(system, how, THROUGHPUT) as load:
        for _ in effort.repeat(2):
            load.run(count)
        return [load.run(count) for _ in effort.rounds]


def paced(system: System, how: str, rate: int, effort: Effort) -> list[Round]:
    with flow(system, how, LATENCY) as load:
        for _ in effort.repeat(3):
            load.run(rate * LATENCY_ROUND_S, rate)
        return [load.run(rate * LATENCY_ROUND_S, rate) for _ in effort.rounds]


def measure(effort: Effort) -> Report:
    per_cpu, p99 = "Feed for each CPU second", "p99"
    report = Report("32 consumers, each wanting 0.5% of a feed", plotted=[per_cpu, p99])
    with systems.kafka() as kafka:
        fast = {name: saturated(kafka, how, effort) for name, how in KAFKA_CLIENTS.items()}
        sustained = {
            name: report.add(
                "Feed", "records/s", name, (each.count / each.seconds for each in rounds)
            )
            for name, rounds in fast.items()
        }
        rate = int(max(sustained.values()) / 2)
        prompt = {name: paced(kafka, how, rate, effort) for name, how in KAFKA_CLIENTS.items()}
    with systems.wiresift() as ours:
        fast["Wiresift"] = saturated(ours, "view", effort)
        prompt["Wiresift"] = paced(ours, "view", rate, effort)
    report.add("Feed", "records/s", "Wiresift", (r.count / r.seconds for r in fast["Wiresift"]))

    efficiency = {
        name: report.add(per_cpu, "records", name, (r.count / sum(r.cpu.values()) for r in rounds))
        for name, rounds in fast.items()
    }
    for part in "producer", "broker", "consumers":
        for name, rounds in fast.items():
            times = (each.cpu[part] / each.count * 1e9 for each in rounds)
            report.add(f"CPU of the {part} for a record", "ns", name, times)
    for percent in 50, 99:
        latency = {
            name: report.add(
                f"p{percent}", "ms", name, (r.consumed[f"p{percent}_ms"] for r in rounds)
            )
            for name, rounds in prompt.items()
        }
    size = {
        name: report.add(
            "To consumers for a record",
            "bytes",
            name,
            (r.consumed["bytes"] / r.count for r in fast[name]),
        )
        for name in ("Kafka, librdkafka", "Wiresift")
    }
    ratio = efficiency.pop("Wiresift") / max(efficiency.values())
    report.at_least("Feed for each CPU second, over Kafka's best", ratio, 20)
    report.at_least("Kafka's bytes over ours", size["Kafka, librdkafka"] / size["Wiresift"], 100)
    report.at_most("p99 over Kafka's best", latency.pop("Wiresift") / min(latency.values()), 0.2)
    report.notes.append(f"Latency is at {rate:,} records a second, half of Kafka's best rate.")
    return report


if __name__ == "__main__":
    main(measure)
