"""A whole study from arrays: a detector of our own beside the LRT and the OR rule, and a budget in fading.

Run it with `./run python examples/study.py`. It writes three PDF figures into the working folder.
"""

import numpy as np

import cssense

NODES, SAMPLES, SLOTS = 4, 200, 8000
random = np.random.default_rng(1)
busy = random.random(SLOTS) < 0.5


def receivers(snr_db: list[float], uncertainty_db: float = 0, fades: bool = False) -> np.ndarray:
    """iq[node, sample] of one QPSK signal, in noise whose power is off by up to `uncertainty_db` in each slot."""
    noise = random.normal(0, 0.5**0.5, (NODES, SLOTS, 2 * SAMPLES)).view(complex)
    channel = random.normal(0, 0.5**0.5, (NODES, SLOTS, 2)).view(complex) if fades else 1.0
    signal = 1j ** random.integers(4, size=(SLOTS, SAMPLES)) * busy[:, None]
    level = 10 ** (random.uniform(-uncertainty_db, uncertainty_db, (SLOTS, 1)) / 20)
    return (level * noise + 10 ** (np.reshape(snr_db, (-1, 1, 1)) / 20) * channel * signal).reshape(NODES, -1)


def eigenvalue_ratio(iq: np.ndarray) -> np.ndarray:
    """The max-min eigenvalue detector of Zeng and Liang, on iq[slot, node, sample]. It needs no noise power."""
    eigenvalues = np.linalg.eigvalsh(iq @ iq.conj().swapaxes(1, 2))
    return eigenvalues[:, -1] / eigenvalues[:, 0]


settings = {"truth": busy, "rate": 1e6, "samples": SAMPLES, "targets": [0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5]}
for uncertainty_db in 0, 1:
    result = cssense.evaluate(receivers([-10], uncertainty_db), detectors={"eigenvalue": eigenvalue_ratio}, **settings)
    for row in result.roc[np.isin(result.roc.rule, ["lrt", "or", "eigenvalue"]) & (result.roc.target == 0.01)]:
        print(f"±{uncertainty_db} dB, {row.rule}: {row.detection:.0%} found at {row.false_alarm:.1%} false alarms")
    print(*result.warnings, sep="\n")
    result.plot(rules=["lrt", "or", "eigenvalue"]).savefig(f"roc_{uncertainty_db}dB.pdf")

link = {"channel_gain": [1.5, 1.5, 2, 0.4], "noise_variance": 1, "budget": 300}
result = cssense.evaluate(receivers([0, -3, -6, -9], fades=True), **link, **settings)
figure = result.plot("budget")
figure.axes[0].set_title("Rayleigh fading", fontsize=8)
figure.savefig("budget.pdf")
