"""Move single rows among the clusters, with their components summed out."""

import math

from numpy.random import Generator

from ..._compiled import lanes, special, step
from ..._compiled.lanes import WIDTH
from ..._tables.rows import Rows
from ..._typing import Array
from ..updates.rows import fill
from .state import Clusters
from .workspace import TILE_ROWS, Mixture


@step
def update_allocations(
    rng: Generator,
    statistics: Rows,
    clusters: Clusters,
    n_components: int,
    work: Mixture,
    tile: Array,
    move: bool,
) -> float:
    """Redraw each c_i ∝ n_c p(x_i | c) p(y_i | x_i, c), where n_c counts the other rows.

    A row that is alone stays: only splits and merges change the number of clusters. Return
    Σ log p(y_i | x_i), over those same weights.
    """
    n_clusters, labels = clusters.count[0], clusters.labels
    weight, result, product = work.by_cluster[0], 0.0, 1.0
    fill(weight, 0.0)
    fill(clusters.offset[n_clusters:], -math.inf)
    for cluster in range(n_clusters):
        weight[cluster] = clusters.size[cluster]
    for first in range(0, len(labels), TILE_ROWS):
        count = min(TILE_ROWS, len(labels) - first)
        fill_tile(statistics, clusters, n_components, work, tile, first, count)
        for position in range(count):
            row, of_x, of_both = first + position, tile[position], tile[TILE_ROWS + position]
            own = labels[row]
            x_total = total = lanes.full(0.0)
            for slot in range(0, n_clusters, WIDTH):
                x_total = x_total + lanes.load(weight, slot) * lanes.load(of_x, slot)
                total = total + lanes.load(weight, slot) * lanes.load(of_both, slot)
            both = lanes.total(total)
            product *= both / lanes.total(x_total)
            if not 1e-50 < product < 1e50:  # Logs are slow, so one is taken for many rows.
                result, product = result + math.log(product), 1.0
            point = rng.random() * (both - of_both[own]) - (weight[own] - 1.0) * of_both[own]
            if point < 0.0 or weight[own] == 1.0 or not move:
                continue
            chosen, of_both[own] = own, 0.0
            for cluster in range(n_clusters):
                point -= weight[cluster] * of_both[cluster]
                if point < 0.0:
                    chosen = cluster
                    break
            labels[row] = chosen
            weight[own] -= 1.0
            weight[chosen] += 1.0
            for component in range(n_components):
                work.gate[component, row] *= (
                    work.share[component, chosen] / work.share[component, own]
                )
    return result + math.log(product)


@step
def fill_tile(
    statistics: Rows,
    clusters: Clusters,
    n_components: int,
    work: Mixture,
    tile: Array,
    first: int,
    count: int,
) -> None:
    """Set the tile's first half to p(x | c), and its second to p(x, y | c), both rescaled."""
    n_clusters = clusters.count[0]
    for position in range(count):
        row, result, top = first + position, tile[position], lanes.full(-math.inf)
        for slot in range(0, n_clusters, 2 * WIDTH):
            a, b = lanes.load(clusters.offset, slot), lanes.load(clusters.offset, slot + WIDTH)
            for entry in range(statistics.starts[row], statistics.starts[row + 1]):
                value, line = statistics.values[entry], clusters.natural[statistics.indices[entry]]
                a = a + value * lanes.load(line, slot)
                b = b + value * lanes.load(line, slot + WIDTH)
            lanes.store(result, slot, a)
            lanes.store(result, slot + WIDTH, b)
            top = lanes.maximum(top, lanes.maximum(a, b))
        result[-1] = lanes.largest(top)
    tilts = work.by_component[0]
    for position in range(count):
        row, result = first + position, tile[position]
        for component in range(n_components):
            tilts[component] = (
                work.gate[component, row] / work.share[component, clusters.labels[row]]
            )
        for slot in range(0, n_clusters, WIDTH):
            gate_sum = fits = lanes.full(0.0)
            for component in range(n_components):
                gate = lanes.load(work.share[component], slot) * tilts[component]
                gate_sum, fits = gate_sum + gate, fits + gate * work.fit[component, row]
            # The floor keeps the product with the least fit a normal float.
            value = special.exp(
                lanes.maximum(lanes.load(result, slot) - result[-1], lanes.full(-300.0))
            )
            lanes.store(result, slot, value)
            lanes.store(tile[TILE_ROWS + position], slot, value * fits / gate_sum)
