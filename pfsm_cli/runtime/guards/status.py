"""What the guards have found, for the tick, the record and the messages."""


class Status:
    state: int  # of runs/states.py
    cause: int  # of runs/causes.py: why it was entered
    culprit: int  # the input or actuator that this cause, or a fault, is about
    unseen: int  # ticks in a row with no reading
    waited: float  # ticks without a reading or an answer, less those that made up for them
    verdict: int  # the fault that the run will stop with, unless the trouble passes
