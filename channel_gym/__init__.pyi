from channel_gym.models.channel_model import ChannelModel as ChannelModel
from channel_gym.models.gilbert_elliott import GilbertElliott as GilbertElliott
from channel_gym.models.hidden_markov import HiddenMarkov as HiddenMarkov
from channel_gym.models.hopping import Hopping as Hopping
from channel_gym.models.trace import Trace as Trace
from channel_gym.problem import Problem as Problem
from channel_gym.problem import ProblemLike as ProblemLike
from channel_gym.tasks import LADDERS as LADDERS
from channel_gym.tasks import SUITES as SUITES
from channel_gym.tasks import TASKS as TASKS

from . import agents as agents
from . import baselines as baselines
from . import envs as envs
from . import evaluation as evaluation
from . import jax as jax
from . import solvers as solvers
from . import theory as theory
from . import traces as traces

__version__: str
