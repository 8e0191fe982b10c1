"""Transition matrices exp(Q x) of Markov jump processes with generators Q, at many distances x."""

import math

import numpy as np
import torch
from torch import Tensor

from sagpr.numerics import compiled
from sagpr.numerics.compiled import Array, array, loop
from sagpr.numerics.simd import WIDTH, broadcast, load, multiply_add, store

# With more states than this, torch's products are the faster.
_MOST_STATES = 32
# With half a jump expected, the series' next term is below 1e-16.
_JUMPS, _TERMS = 0.5, 15


def exponentials(flow: Tensor, distances: Tensor) -> Tensor:
    """[U, ..., K, K] as (to, from): exp(Q x) for each generator `flow` [..., K, K] and each of `distances` [U]."""
    states = flow.shape[-1]
    if states > _MOST_STATES or not compiled.applies(flow, distances):
        moves = torch.linalg.matrix_exp(distances.view(-1, *[1] * flow.ndim) * flow)
        return moves.clamp(min=0).mT.contiguous()
    moves = _uniformised(array(flow).reshape(-1, states, states), array(distances))
    return torch.from_numpy(moves).view(len(distances), *flow.shape)


@loop
def _uniformised(flows: Array, distances: Array) -> Array:
    """exp(Q x) by uniformisation over a short distance, then repeated squaring. Each SIMD lane is one distance."""
    count, states, _ = flows.shape
    moves, powers = np.empty((len(distances), count, states, states)), np.empty((_TERMS, states, states))
    shares, matrix, square = np.empty(_TERMS * WIDTH), np.empty(states**2 * WIDTH), np.empty(states**2 * WIDTH)
    for which in range(count):
        flow, rate = flows[which], 1e-300
        for row in range(states):
            rate = max(rate, -flow[row, row])
        for row in range(states):
            for column in range(states):
                powers[0, row, column] = row == column
                powers[1, row, column] = flow[row, column] / rate + (row == column)
        for term in range(2, _TERMS):
            for row in range(states):
                for column in range(states):
                    total = 0.0
                    for via in range(states):
                        total += powers[term - 1, row, via] * powers[1, via, column]
                    powers[term, row, column] = total
        for start in range(0, len(distances), WIDTH):
            some, longest = distances[start : start + WIDTH], 0.0
            for distance in some:
                longest = max(longest, distance)
            halvings = max(0, math.frexp(rate * longest / _JUMPS)[1])
            for lane in range(WIDTH):
                jumps = math.ldexp(rate * some[min(lane, len(some) - 1)], -halvings)
                shares[lane] = math.exp(-jumps)
                for term in range(1, _TERMS):
                    shares[term * WIDTH + lane] = shares[(term - 1) * WIDTH + lane] * jumps / term
            for row in range(states):
                for column in range(states):
                    mass = broadcast(0.0)
                    for term in range(_TERMS):
                        mass = multiply_add(mass, broadcast(powers[term, row, column]), load(shares, term * WIDTH))
                    store(matrix, (row * states + column) * WIDTH, mass)
            for _ in range(halvings):
                for row in range(states):
                    for column in range(states):
                        mass = broadcast(0.0)
                        for via in range(states):
                            left, right = (row * states + via) * WIDTH, (via * states + column) * WIDTH
                            mass = multiply_add(mass, load(matrix, left), load(matrix, right))
                        store(square, (row * states + column) * WIDTH, mass)
                matrix, square = square, matrix
            for lane in range(len(some)):
                for row in range(states):
                    for column in range(states):
                        moves[start + lane, which, column, row] = matrix[(row * states + column) * WIDTH + lane]
    return moves
