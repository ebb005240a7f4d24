"""Devices and threads."""

import logging

log = logging.getLogger("streambss")
log.addHandler(logging.NullHandler())  # a library prints nothing unless its user sets logging up
