"""Two more memories for `train_recurrent`, written as anybody's would be.

Like the learner, this file imports nothing from channel-gym, so you can copy it and change it.
"""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional


class LRU(nn.Module):
    """A diagonal linear recurrence, h ← λ h + x, in which each λ is complex and smaller than 1.

    This is the linear recurrent unit of Orvieto and others (arXiv:2303.06349), behind one
    nonlinear layer. The state and the output hold the real parts of h and then the imaginary ones.
    """

    def __init__(self, input_size: int, hidden_size: int) -> None:
        super().__init__()
        modes = (hidden_size + 1) // 2
        self.encoder = nn.Linear(input_size, hidden_size)
        self.encoder.weight.data *= 4
        self.drive = nn.Linear(hidden_size, 2 * modes, bias=False)
        # They begin with memories of 1 to 400 steps, in which each turns by less than a radian.
        self.log_decays = nn.Parameter(torch.linspace(0, -6, modes))
        self.log_turns = nn.Parameter(self.log_decays.data + torch.rand(modes).log())

    def forward(self, inputs: Tensor, state: Tensor | None) -> tuple[Tensor, Tensor]:
        sizes, turns = (-self.log_decays.exp()).exp(), self.log_turns.exp()
        real, imaginary = (sizes * turns.cos()).diag(), (sizes * turns.sin()).diag()
        # As one real matrix, a step is a single operation, and the module can be exported.
        step = torch.cat([torch.cat([real, imaginary], 1), torch.cat([-imaginary, real], 1)])
        # This factor gives slow and quick modes the same variance on white noise.
        factors = (1 + 1e-6 - sizes.square()).sqrt().repeat(2)
        drives, outputs = self.drive(self.encoder(inputs).tanh()) * factors, []
        if state is None:
            state = torch.zeros_like(drives[0])
        for drive in drives:
            state = torch.addmm(drive, state, step)
            outputs.append(state)
        return torch.stack(outputs), state


class Transformer(nn.Module):
    """One causal transformer block, in which each step attends to the last `window` inputs.

    Each head learns a bias for each distance, which begins as in ALiBi (Press and others,
    arXiv:2108.12409). Keys and values are linear in the inputs, so their maps are folded into
    `queries` and `mix`. The state then need only hold the inputs, which are much the smaller.
    """

    def __init__(self, input_size: int, hidden_size: int, window: int = 64, heads: int = 4) -> None:
        super().__init__()
        self.window, self.heads = window, heads
        self.embed = nn.Linear(input_size, hidden_size)
        self.queries = nn.Linear(input_size, heads * input_size)
        self.mix = nn.Linear(heads * input_size, hidden_size)
        self.norm = nn.LayerNorm(hidden_size)
        self.widen = nn.Linear(hidden_size, 2 * hidden_size)
        self.narrow = nn.Linear(2 * hidden_size, hidden_size)
        slopes = torch.logspace(0, -math.log2(window), heads, base=2)
        self.biases = nn.Parameter(-slopes[:, None] * torch.arange(window))

    def forward(self, inputs: Tensor, state: Tensor | None) -> tuple[Tensor, Tensor]:
        if state is None:
            state = inputs.new_zeros(inputs.shape[1], self.window - 1, inputs.shape[2])
        outputs = []
        for piece in inputs.split(8):  # the work on a piece grows with the square of its length
            output, state = self.attend(piece, state)
            outputs.append(output)
        return torch.cat(outputs), state

    def attend(self, inputs: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        steps, batch, size = inputs.shape
        tokens = inputs.transpose(0, 1)
        history = torch.cat([state, tokens], dim=1)
        # Row t has the biases over its window, and −∞ for what is older or still to come.
        padded = functional.pad(self.biases.flip(1), (steps - 1, steps - 1), value=-math.inf)
        biases = padded.unfold(1, history.shape[1], 1).flip(1).transpose(0, 1).flatten(0, 1)
        queries = self.queries(tokens).reshape(batch, steps * self.heads, size)
        weights = torch.baddbmm(biases, queries, history.transpose(1, 2)).softmax(-1)
        hidden = self.embed(tokens) + self.mix((weights @ history).reshape(batch, steps, -1))
        hidden = hidden + self.narrow(self.widen(self.norm(hidden)).relu())
        return hidden.transpose(0, 1), history[:, steps:]
