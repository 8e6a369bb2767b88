from channel_gym.traces.fitting import ChannelFit as ChannelFit
from channel_gym.traces.fitting import fit as fit
from channel_gym.traces.reader import read as read
from channel_gym.traces.reader import read_csv as read_csv
