"""Time for tests, which does not depend on the machine or its load."""

import threading


class SimulatedTime:
    """It passes only as work is charged, and by one `tick` each time that it is read."""

    def __init__(self, tick=2e-4):
        self.tick, self.seconds = tick, 0.0
        self._lock = threading.Lock()

    def now(self):
        self.charge(self.tick)
        return self.seconds

    def charge(self, seconds):
        with self._lock:
            self.seconds += seconds
