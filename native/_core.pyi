class BatchError(ValueError):
    """Record batches that cannot be read. `args` is (message, Kafka error code)."""

class MissingSchemaError(BatchError):
    """A record names a schema that its `Decoder` has yet to learn."""
