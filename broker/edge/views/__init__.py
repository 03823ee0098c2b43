"""Views in front of Apache Kafka, which knows each only as an empty topic: its backing."""
