"""What the guards have found, for each other, the tick, the record and the messages."""


class Status:
    state: int  # of runs/states.py
    cause: int  # of runs/causes.py: why it was entered
    culprit: int  # the input or actuator that this cause, or a fault, is about
    verdict: int  # the fault that the run will stop with, unless the trouble passes
    waited: float  # ticks without a reading or an answer, less those that made up for them
    unseen: int  # ticks in a row with no reading
    objection: int  # the cause of that
    unseen_input: int
    suspicion: float  # ticks with a large residual; negative after an answer
    is_suspect: bool  # whether that has just grown
    suspect: int  # the sensor
    limited: int  # ticks with a voltage at its limit, since a long enough stretch with none
    limited_actuator: int
    is_at_limit: bool
    swings_fully: bool  # whether a voltage has lately been at both ends of its range
    is_pinned: bool  # whether one has just been limited both ways, in range or in slew
    missed: float  # deadlines, forgotten over about a second
