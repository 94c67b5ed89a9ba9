"""The log that every layer writes to."""

import logging

log = logging.getLogger("peplik")
# A progress bar and the log's lines share the last line of a terminal.
ERASE_LINE = "\r\x1b[K"
