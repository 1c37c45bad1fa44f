"""Times `window_features` on an hour at 50 Hz beside TSFEL and beside the bare FFTs and sorts."""

import warnings

import numpy as np
import scipy.fft

import stillwatch
from benchmarks.measuring import EXAM, best_cpu_s, existing, on_grid, options
from stillwatch_models.resample import RATE_HZ
from stillwatch_models.windows import WINDOWS_S

# TSFEL's names for our twelve statistics.
TSFEL_STATISTICS = {
    *("Max", "Min", "Peak to peak distance", "Standard deviation", "Mean", "Median"),
    *("Interquartile range", "Skewness", "Kurtosis", "Zero crossing rate", "Absolute energy"),
    "Positive turning points",
}


def windows_of(xyz, window_s):
    return np.ascontiguousarray(xyz.reshape(-1, window_s * RATE_HZ, 3).transpose(0, 2, 1))


def ours(xyz):
    for window_s in WINDOWS_S:
        stillwatch.window_features(xyz, RATE_HZ, window_s)


def bare(xyz, rfft):
    """Lay out the windows, sort them, take their spectra, and sort those."""
    for window_s in WINDOWS_S:
        windows = windows_of(xyz, window_s)
        np.sort(windows)
        np.sort(np.abs(rfft(windows)))


def with_tsfel(xyz):
    import tsfel

    config = tsfel.get_features_by_domain(["statistical", "temporal"])
    for domain in config.values():
        for name, feature in domain.items():
            feature["use"] = "yes" if name in TSFEL_STATISTICS else "no"
    for window_s in WINDOWS_S:
        signal = windows_of(xyz, window_s)
        spectra = np.abs(np.fft.rfft(signal - signal.mean(axis=2, keepdims=True)))
        for windows in (signal, spectra):
            table = tsfel.time_series_features_extractor(
                config, [each.T for each in windows], fs=RATE_HZ, verbose=0, n_jobs=None
            )
            assert table.shape == (len(windows), 36), table.shape


def main():
    parser = options(__doc__)
    parser.add_argument("recording", nargs="?", type=existing, default=str(EXAM))
    asked = parser.parse_args()
    warnings.simplefilter("ignore")
    xyz = on_grid(asked.recording)[: (600 if asked.quick else 3600) * RATE_HZ]
    print(f"{len(xyz) / RATE_HZ / 60:g} minutes, best CPU time of 40 (TSFEL: of 2)")
    jobs = {
        "window_features": lambda: ours(xyz),
        "bare FFTs (scipy.fft) and sorts": lambda: bare(xyz, scipy.fft.rfft),
        "bare FFTs (numpy.fft) and sorts": lambda: bare(xyz, np.fft.rfft),
    }
    rounds = [{name: 1000 * best_cpu_s(job) for name, job in jobs.items()} for _ in range(40)]
    best_ms = {name: min(each[name] for each in rounds) for name in jobs}
    best_ms["TSFEL"] = 1000 * best_cpu_s(lambda: with_tsfel(xyz), rounds=2)
    for name, ms in best_ms.items():
        ratio = best_ms["window_features"] / ms
        print(f"{name:34}{ms:10.1f} ms   ours takes {ratio:.4f} of that (1/{1 / ratio:.1f})")


if __name__ == "__main__":
    main()
