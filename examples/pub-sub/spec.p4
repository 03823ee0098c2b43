// Kafka's model on bare datagrams: a topic and a partition before each message.
// For real Kafka clients, and delivery that survives loss, use `wiresift serve`.

header message_t { @text bit<256> topic; bit<32> partition; }

@pragma query_udp_port(message, 9092)
@pragma query_field(message.topic)
@pragma query_field(message.partition)
