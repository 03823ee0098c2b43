"""`wiresift feed`: MoldUDP64 and ITCH into a Kafka topic."""
