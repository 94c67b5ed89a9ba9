"""Log lines of tasks that run in other processes, on their way into the driver's log."""

from peplik.conf._log import log


class Relay:
    """Logs what a task logged, but only once what every worker says."""

    def __init__(self) -> None:
        self._said: set[str] = set()

    def say(self, level: int, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            log.log(level, "%s", message)
