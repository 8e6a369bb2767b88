"""Write the benchmark's reference values, which ship inside the package. It takes some minutes.

Published scores rest on them, so values that differ take a new version of the suite.
"""

from rich.progress import track

from channel_gym import LADDERS, TASKS
from channel_gym.evaluation import Reference

if __name__ == "__main__":
    Reference.store([Reference.measure(task) for task in track([*TASKS, *LADDERS], "Measuring")])
