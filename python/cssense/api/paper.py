"""The six-node network of the paper's examples."""

from cssense.scenario import Goal, Link, Node, Scenario

SNR_DB = (-8.86, -15.23, -7.21, -5.09, -10.0, -10.97)
CHANNEL_GAIN = (1.56, 1.99, 0.37, 1.52, 0.39, 1.98)

SCENARIO = Scenario(
    tuple(
        Node(f"n{number}", snr_db=snr_db, channel_gain=channel_gain)
        for number, (snr_db, channel_gain) in enumerate(zip(SNR_DB, CHANNEL_GAIN, strict=True), 1)
    ),
    link=Link("emulated", noise_variance=1.0),
    allocation=Goal(budget=500),
    slot=0.0004,
)
