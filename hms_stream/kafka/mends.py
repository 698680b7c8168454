"""Where kafka-python 3.0 must be set right. Importing this does so for the whole process."""

import logging
from typing import Any

from kafka import KafkaProducer
from kafka.consumer.fetcher import Fetcher


def _has_no_credentials(record: logging.LogRecord) -> bool:
    arguments = record.args if isinstance(record.args, tuple) else ()
    return not any(type(a).__name__.startswith(("SaslAuth", "SaslBytes")) for a in arguments)


# At level DEBUG it logs each request, and its bytes: the one with the password too.
logging.getLogger("kafka.net.connection").addFilter(_has_no_credentials)
logging.getLogger("kafka.protocol.parser").addFilter(lambda record: record.levelno > logging.DEBUG)


def _contains_abort_marker(_: object, batch: Any) -> bool:
    return bool(batch.is_control_batch and any(marker.abort for marker in batch))


# Compaction can empty the batch of a transaction's marker. The original fails on that at every
# attempt, and the only public way past it would read aborted messages too.
Fetcher.PartitionRecords._contains_abort_marker = _contains_abort_marker


class Producer(KafkaProducer):
    """Closing it drops what is unsent. To know that a message has arrived, ask its future."""

    def flush(self, timeout: float | None = None) -> None:
        """Only `close` calls this. A timeout here would leave it open, and retrying for ever."""
