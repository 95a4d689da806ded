"""What a JSON or msgpack object is: a record, a wrapper, a table or a protocol's message."""
