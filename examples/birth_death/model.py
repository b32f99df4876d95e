"""A colony of cells that divide and die, by Gillespie's algorithm. It is counted twice."""

COUNTED_AT = (0.5, 1.0)  # days


def simulate(theta, rng):
    rate = theta["birth"] + theta["death"]
    cells, counts = theta["founders"], []
    time = rng.exponential() / (rate * cells)
    for moment in COUNTED_AT:
        while cells and time < moment:
            cells += 1 if rng.random() * rate < theta["birth"] else -1
            time += rng.exponential() / (rate * cells) if cells else 0
        counts.append(cells)
    return counts
