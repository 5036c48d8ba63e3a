"""A Kalman smoother on the two quadrature amplitudes of each mode of one blade.

The tip is at Σ a cos ωt + b sin ωt, plus noise. Each amplitude decays at the rate λ and gains white noise
of intensity q. The backward pass is that of Durbin and Koopman, "Time Series Analysis by State Space
Methods", which also gives the scores from which q and the noise are learnt.
"""

import numpy as np

from dsp.jit import inner, kernel, on_stack, unsigned

GATE = 25.0  # squared standard deviations
WIDEST = 16  # two amplitudes for each of at most eight modes
SQUARE = WIDEST * WIDEST
FORCE_FOUND, FORCE_EXPECTED, NOISE_FOUND, NOISE_EXPECTED, ONE_SIDED, REJECTED = range(6)

Arrays = tuple[np.ndarray, ...]


@inner
def cos_sin(turns: float) -> tuple[float, float]:
    """Of 2π·turns, to a few parts in a million, by a series that vectorises as the library's does not."""
    x = np.pi * (turns - np.floor(turns + 0.5))
    y = x * x
    sine = x * (1 + y * (-1 / 6 + y * (1 / 120 + y * (-1 / 5040 + y * (1 / 362880 - y / 39916800)))))
    cosine = 1 + y * (-1 / 2 + y * (1 / 24 + y * (-1 / 720 + y * (1 / 40320 - y / 3628800))))
    return 1 - 2 * sine * sine, 2 * sine * cosine


@kernel
def smooth(
    modes: tuple[int, ...],
    blades: np.ndarray,
    x: np.ndarray,
    t: np.ndarray,
    probes: int,
    own: tuple[int, int],
    model: Arrays,
    results: Arrays,
) -> None:
    """Smooth the deflections `x` at times `t` of the given blades.

    The envelope and its variance are given once for each of the `own` revolutions, and the others are a
    margin. `left_out` is each deflection's distance from what all the others predict. Only the length of
    `modes` matters: being part of its type, it lets the compiler unroll every small loop.
    """
    hz, decay, force, noise, prior = model
    envelope, variance, left_out, scores = results
    size, steps, rows = 2 * len(modes), x.shape[1], x.shape[1] // probes
    h, kept, dt = timing = np.empty((size, steps)), np.empty((len(modes), steps)), np.zeros(steps)
    gain, surprise, weight = np.empty((steps, size)), np.empty(steps), np.empty(steps)
    trace = gain, surprise, weight, np.empty((rows, size)), np.empty((rows, size, size))
    for blade in blades:
        times, values = t[blade], x[blade]
        for k in range(steps - 1):
            dt[k + 1] = max(times[k + 1] - times[k], 0.0)
        for m in range(len(modes)):
            frequency, rate = hz[blade, m], decay[blade, m]
            for k in range(steps):
                h[2 * m, k], h[2 * m + 1, k] = cos_sin(frequency * times[k])
                kept[m, k] = 1 / (1 + rate * dt[k])
        _forward(modes, values, timing, probes, force[blade], noise[blade], prior[blade], trace)
        _backward(
            modes,
            timing,
            probes,
            own,
            trace,
            (envelope[blade], variance[blade], left_out[blade], scores[blade]),
        )
        for m in range(len(modes)):
            seen = rejected = cosines = sines = 0.0
            for k in range(unsigned(own[0] * probes), unsigned(own[1] * probes)):
                if weight[k] > 0:
                    seen += 1
                    cosines += h[2 * m, k] ** 2 - h[2 * m + 1, k] ** 2
                    sines += 2 * h[2 * m, k] * h[2 * m + 1, k]
                elif not np.isnan(values[k]):
                    rejected += 1
            scores[blade, m, ONE_SIDED] = np.hypot(cosines, sines) / seen
            scores[blade, m, REJECTED] = rejected


@inner
def _forward(
    modes: tuple[int, ...],
    x: np.ndarray,
    timing: Arrays,
    probes: int,
    force: np.ndarray,
    noise: float,
    prior: float,
    trace: Arrays,
) -> None:
    h, kept, dt = timing
    gain, surprise, weight, means, covariances = trace
    size = 2 * len(modes)
    mean, cov, spread = on_stack(WIDEST), on_stack(SQUARE), on_stack(WIDEST)
    for i in range(size):
        mean[i] = 0.0
        for j in range(size):
            cov[i * size + j] = prior if i == j else 0.0
    doubted = False
    for row in range(len(means)):
        for probe in range(probes):
            k = unsigned(row * probes + probe)
            for i in range(size):
                mean[i] *= kept[i // 2, k]
                for j in range(size):
                    cov[i * size + j] *= kept[i // 2, k] * kept[j // 2, k]
                cov[i * size + i] += force[i // 2] * dt[k] * kept[i // 2, k]
            if probe == probes // 2:
                for i in range(size):
                    means[row, i] = mean[i]
                    for j in range(size):
                        covariances[row, i, j] = cov[i * size + j]
            error, expected = x[k] * 1.0, noise
            for i in range(size):
                spread[i] = cov[i * size] * h[0, k]
                for j in range(1, size):
                    spread[i] += cov[i * size + j] * h[j, k]
                error -= h[i, k] * mean[i]
                expected += h[i, k] * spread[i]
            # One wild arrival is a false pulse. A second in a row is the blade, and is believed.
            wild = error * error > GATE * expected and not doubted
            if wild or np.isnan(error):
                error, trust, doubted = 0.0, 0.0, doubted or wild
            else:
                trust, doubted = 1 / expected, False
            surprise[k], weight[k] = error * trust, trust
            for i in range(size):
                gain[k, i] = spread[i] * trust
                mean[i] += spread[i] * trust * error
                for j in range(size):
                    cov[i * size + j] -= spread[i] * spread[j] * trust


@inner
def _backward(
    modes: tuple[int, ...], timing: Arrays, probes: int, own: tuple[int, int], trace: Arrays, results: Arrays
) -> None:
    h, kept, dt = timing
    gain, surprise, weight, means, covariances = trace
    envelope, variance, left_out, scores = results
    size = 2 * len(modes)
    r, n, pull = on_stack(WIDEST), on_stack(SQUARE), on_stack(WIDEST)
    found, expected = on_stack(WIDEST), on_stack(WIDEST)
    for i in range(size):
        r[i] = found[i] = expected[i] = 0.0
        for j in range(size):
            n[i * size + j] = 0.0
    noise_found = noise_expected = 0.0
    for row in range(len(means) - 1, own[0] - 1, -1):
        for probe in range(probes - 1, -1, -1):
            k = unsigned(row * probes + probe)
            u, d = surprise[k], weight[k]
            for i in range(size):
                pull[i] = n[i * size] * gain[k, 0]
                for j in range(1, size):
                    pull[i] += n[i * size + j] * gain[k, j]
                u -= gain[k, i] * r[i]
                d += gain[k, i] * pull[i]
            for i in range(size):
                r[i] += h[i, k] * u
                for j in range(size):
                    n[i * size + j] += d * (h[i, k] * h[j, k]) - h[i, k] * pull[j] - pull[i] * h[j, k]
            left_out[k] = u / d
            if row < own[1]:
                noise_found, noise_expected = noise_found + u * u, noise_expected + d
                for i in range(size):
                    found[i] += dt[k] * r[i] * r[i]
                    expected[i] += dt[k] * n[i * size + i]
            if row < own[1] and probe == probes // 2:
                place, doubt = unsigned(row - own[0]), 0.0
                for i in range(size):
                    value, doubt = means[row, i], covariances[row, i, i] + (doubt if i % 2 else 0.0)
                    for j in range(size):
                        value += covariances[row, i, j] * r[j]
                        for m in range(size):
                            doubt -= covariances[row, i, j] * n[j * size + m] * covariances[row, m, i]
                    envelope[i // 2, place, i % 2], variance[i // 2, place] = value, doubt
            for i in range(size):
                r[i] *= kept[i // 2, k]
                for j in range(size):
                    n[i * size + j] *= kept[i // 2, k] * kept[j // 2, k]
    for m in range(len(modes)):
        scores[m, FORCE_FOUND] = found[2 * m] + found[2 * m + 1]
        scores[m, FORCE_EXPECTED] = expected[2 * m] + expected[2 * m + 1]
        scores[m, NOISE_FOUND], scores[m, NOISE_EXPECTED] = noise_found, noise_expected
