"""A recurrent network for intensities, to see what the shipped one gives up for its speed.

It is trained on the same batches and the same loss. It needs PyTorch: `pip install torch`.
"""

import itertools

import numpy as np
import torch

from peplik.kernels._features import CARRIED, FEATURES
from peplik.kernels._ions import SLOT_COUNT
from peplik.kernels._network import LABILE, RELATED
from peplik.pipeline._prediction._learned import add_rules, network_inputs
from peplik.pipeline._prediction._train_network import source_design

WIDTH, BATCH = 64, 64


class SequenceModel(torch.nn.Module):
    """A two-way LSTM of two layers over the shipped network's inputs."""

    def __init__(self, design):
        super().__init__()
        self.design = torch.from_numpy(design)
        self.embed = torch.nn.EmbeddingBag(FEATURES, WIDTH, mode="sum")
        torch.nn.init.normal_(self.embed.weight, std=0.1)
        self.lstm = torch.nn.LSTM(WIDTH, WIDTH, 2, bidirectional=True, batch_first=True)
        self.head = torch.nn.Sequential(
            torch.nn.Linear(3 * WIDTH, 2 * WIDTH),
            torch.nn.ReLU(),
            torch.nn.Linear(2 * WIDTH, SLOT_COUNT),
        )
        self.by_source = torch.nn.Parameter(torch.zeros(len(design), WIDTH + SLOT_COUNT))

    def forward(self, table, sources=None):
        offsets, *arrays = map(torch.from_numpy, network_inputs(table))
        peptide_index, peptide_value, index, value = arrays
        lengths = offsets.diff()
        own = self.embed(peptide_index, per_sample_weights=peptide_value)
        if sources is not None:
            own = own + self.design[sources, 0] @ self.by_source[:, :WIDTH]
        rows = self.embed(index[:, CARRIED:], per_sample_weights=value[:, CARRIED:])
        rows = rows + own.repeat_interleave(lengths, dim=0)
        # Always some padding, so that a peptide's end looks the same in any batch.
        inside = torch.arange(int(lengths.max()) + 2) < lengths[:, None]
        padded = torch.zeros(*inside.shape, WIDTH).index_put((inside,), rows)
        logits = self.head(torch.cat([self.lstm(padded)[0][inside], rows.relu()], dim=1))
        if sources is not None:
            slots = self.design[sources, 1] @ self.by_source[:, WIDTH:]
            logits = logits + slots.repeat_interleave(lengths, dim=0)
        return logits

    def logits(self, table):
        with torch.no_grad():
            logits = self(table).numpy()
        add_rules(logits, table)
        return logits


def fit_sequence_model(examples, steps, random):
    torch.manual_seed(0)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    model = SequenceModel(source_design(examples))
    optimiser = torch.optim.AdamW(model.parameters(), weight_decay=0.05)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 5e-3, steps, pct_start=0.05)
    for batch in itertools.islice(_of_like_length(examples, random), steps):
        output, spectra = model(batch.table, batch.sources), batch.spectra
        logits = output.detach().numpy().copy()
        add_rules(logits, batch.table)
        predicted, observed = spectra.unit_vectors(logits)
        cosines = spectra.total(predicted * observed)
        gradient = predicted * (spectra.spread(cosines) * predicted - observed)
        gradient /= spectra.spread(BATCH * np.sqrt(1.02 - cosines))
        gradient[:, RELATED] += gradient[:, LABILE] * (batch.table.mz[:, LABILE] > 0)
        optimiser.zero_grad()
        output.backward(torch.from_numpy(gradient))
        optimiser.step()
        schedule.step()
    return model


def _of_like_length(examples, random):
    """Batches with little padding."""
    for large in examples.batches(4 * BATCH, random):
        parts = np.array_split(np.argsort(np.diff(large.spectra.offsets), kind="stable"), 4)
        yield from (large.take(parts[each]) for each in random.permutation(4))
