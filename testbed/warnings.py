"""What pfsm warns of during a trial."""

import contextlib
import logging


@contextlib.contextmanager
def caught_warnings():
    messages, handler, logger = [], logging.Handler(logging.WARNING), logging.getLogger("pfsm_cli")
    handler.emit = lambda record: messages.append(record.getMessage())
    logger.addHandler(handler)
    try:
        yield messages
    finally:
        logger.removeHandler(handler)
