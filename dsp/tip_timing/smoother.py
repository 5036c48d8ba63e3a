"""A Kalman smoother on the two quadrature amplitudes of each mode of one blade.

The tip is at Σ a cos ωt + b sin ωt, plus noise. Each amplitude decays at the rate λ and gains white noise
of intensity q. The backward pass is that of Durbin and Koopman, "Time Series Analysis by State Space
Methods", which also gives the scores from which q and the noise are learnt.
"""

import numpy as np

from dsp.jit import inner, kernel, on_stack, unsigned

GATE = 25.0  # an innovation beyond five standard deviations is an outlier
# A blade may ring down far faster than its usual damping lets it. So the amplitudes gain about this share of
# a blow's square in the next revolution, and in each later one this share of what they gained before.
RINGING_DOWN, RINGING_KEPT = 0.04, 0.64
MOST_STATES = 16  # two amplitudes for each of at most eight modes
MOST_COVARIANCES = MOST_STATES * MOST_STATES
PROCESS_FOUND, PROCESS_EXPECTED, NOISE_FOUND, NOISE_EXPECTED, ONE_SIDED, REJECTED = range(6)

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
    hz, decay, process_noise, noise, prior, blows = model
    envelope, variance, left_out, scores = results
    size, steps, rows = 2 * len(modes), x.shape[1], x.shape[1] // probes
    h = np.empty((size, steps))
    transition = np.empty((len(modes), steps))
    dt = np.zeros(steps)
    timing = h, transition, dt
    gain = np.empty((steps, size))
    scaled_innovation, precisions = np.empty(steps), np.empty(steps)
    means, covariances = np.empty((rows, size)), np.empty((rows, size, size))
    trace = gain, scaled_innovation, precisions, means, covariances
    for blade in blades:
        times, values = t[blade], x[blade]
        for k in range(steps - 1):
            dt[k + 1] = max(times[k + 1] - times[k], 0.0)
        for m in range(len(modes)):
            frequency, rate = hz[blade, m], decay[blade, m]
            for k in range(steps):
                h[2 * m, k], h[2 * m + 1, k] = cos_sin(frequency * times[k])
                transition[m, k] = 1 / (1 + rate * dt[k])
        variances = process_noise[blade], noise[blade], prior[blade]
        _forward(modes, values, blows[blade], timing, probes, variances, trace)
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
                if precisions[k] > 0:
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
    blows: np.ndarray,
    timing: Arrays,
    probes: int,
    variances: tuple[np.ndarray, float, float],
    trace: Arrays,
) -> None:
    """The Kalman filter over one blade's deflections `x` in mm, which fills `trace`.

        predict   a ← T a,  P ← T P T + q dt T     with the transition T = 1 / (1 + λ dt)
        innovate  v = x − h·a,  F = h·P h + noise
        update    K = P h / F,  a ← a + K v,  P ← P − K F Kᵀ

    q is in mm²/s; `noise` and `prior` are in mm². A lost or rejected arrival has the precision 1/F = 0.
    Each of the `blows` adds its square to P, so that the amplitudes may leap there. The modes share it as
    they do q.
    """
    h, transition, dt = timing
    process_noise, noise, prior = variances
    gain, scaled_innovation, precisions, means, covariances = trace
    size = 2 * len(modes)
    mean, cov, cov_h = on_stack(MOST_STATES), on_stack(MOST_COVARIANCES), on_stack(MOST_STATES)
    for i in range(size):
        mean[i] = 0.0
        for j in range(size):
            cov[i * size + j] = prior if i == j else 0.0
    after_outlier, ringing, per_process_noise = False, 0.0, 1 / process_noise.sum()
    for row in range(len(means)):
        ringing *= RINGING_KEPT
        for probe in range(probes):
            k = unsigned(row * probes + probe)
            struck = (blows[k] ** 2 + ringing) * per_process_noise
            ringing += blows[k] ** 2 * (RINGING_DOWN / probes)
            for i in range(size):
                mean[i] *= transition[i // 2, k]
                for j in range(size):
                    cov[i * size + j] *= transition[i // 2, k] * transition[j // 2, k]
                cov[i * size + i] += process_noise[i // 2] * dt[k] * transition[i // 2, k]
                cov[i * size + i] += struck * process_noise[i // 2]
            if probe == probes // 2:
                for i in range(size):
                    means[row, i] = mean[i]
                    for j in range(size):
                        covariances[row, i, j] = cov[i * size + j]
            innovation, innovation_variance = x[k] * 1.0, noise
            for i in range(size):
                cov_h[i] = cov[i * size] * h[0, k]
                for j in range(1, size):
                    cov_h[i] += cov[i * size + j] * h[j, k]
                innovation -= h[i, k] * mean[i]
                innovation_variance += h[i, k] * cov_h[i]
            # One outlier arrival is a false pulse. A second in a row is the blade, and is believed.
            outlier = innovation * innovation > GATE * innovation_variance and not after_outlier
            if outlier or np.isnan(innovation):
                innovation, precision = 0.0, 0.0
                after_outlier = after_outlier or outlier
            else:
                precision, after_outlier = 1 / innovation_variance, False
            scaled_innovation[k], precisions[k] = innovation * precision, precision
            for i in range(size):
                gain[k, i] = cov_h[i] * precision
                mean[i] += cov_h[i] * precision * innovation
                for j in range(size):
                    cov[i * size + j] -= cov_h[i] * cov_h[j] * precision


@inner
def _backward(
    modes: tuple[int, ...], timing: Arrays, probes: int, own: tuple[int, int], trace: Arrays, results: Arrays
) -> None:
    """Durbin and Koopman's backward recursion, in their letters, which fills `results`.

        u = v/F − K·r          D = 1/F + K·N K
        r ← T (r + h u)        N ← T (N + D h hᵀ − h (N K)ᵀ − N K hᵀ) T

    The smoothed state is a + P r in mm, its covariance P − P N P, and the leave-one-out residual u / D.
    Where the variances are right, Σu² is expected to be ΣD, and Σ r² dt to be Σ N dt: these are the scores.
    """
    h, transition, dt = timing
    gain, scaled_innovation, precisions, means, covariances = trace
    envelope, variance, left_out, scores = results
    size = 2 * len(modes)
    r, n, n_gain = on_stack(MOST_STATES), on_stack(MOST_COVARIANCES), on_stack(MOST_STATES)
    found, expected = on_stack(MOST_STATES), on_stack(MOST_STATES)
    for i in range(size):
        r[i] = found[i] = expected[i] = 0.0
        for j in range(size):
            n[i * size + j] = 0.0
    noise_found = noise_expected = 0.0
    for row in range(len(means) - 1, own[0] - 1, -1):
        for probe in range(probes - 1, -1, -1):
            k = unsigned(row * probes + probe)
            u, d = scaled_innovation[k], precisions[k]
            for i in range(size):
                n_gain[i] = n[i * size] * gain[k, 0]
                for j in range(1, size):
                    n_gain[i] += n[i * size + j] * gain[k, j]
                u -= gain[k, i] * r[i]
                d += gain[k, i] * n_gain[i]
            for i in range(size):
                r[i] += h[i, k] * u
                for j in range(size):
                    n[i * size + j] += d * (h[i, k] * h[j, k]) - h[i, k] * n_gain[j] - n_gain[i] * h[j, k]
            left_out[k] = u / d
            if row < own[1]:
                noise_found, noise_expected = noise_found + u * u, noise_expected + d
                for i in range(size):
                    found[i] += dt[k] * r[i] * r[i]
                    expected[i] += dt[k] * n[i * size + i]
            if row < own[1] and probe == probes // 2:
                place, mode_variance = unsigned(row - own[0]), 0.0
                for i in range(size):
                    value = means[row, i]
                    # A mode's variance is the sum of those of its two quadratures.
                    mode_variance = covariances[row, i, i] + (mode_variance if i % 2 else 0.0)
                    for j in range(size):
                        value += covariances[row, i, j] * r[j]
                        for m in range(size):
                            mode_variance -= covariances[row, i, j] * n[j * size + m] * covariances[row, m, i]
                    envelope[i // 2, place, i % 2], variance[i // 2, place] = value, mode_variance
            for i in range(size):
                r[i] *= transition[i // 2, k]
                for j in range(size):
                    n[i * size + j] *= transition[i // 2, k] * transition[j // 2, k]
    for m in range(len(modes)):
        scores[m, PROCESS_FOUND] = found[2 * m] + found[2 * m + 1]
        scores[m, PROCESS_EXPECTED] = expected[2 * m] + expected[2 * m + 1]
        scores[m, NOISE_FOUND], scores[m, NOISE_EXPECTED] = noise_found, noise_expected
