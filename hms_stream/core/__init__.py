"""The method, on arrays: no names, files of records, River or Kafka."""
