"""Right answers for the paper's network, computed independently of its algorithms and of this project.

The noises, the cost of a sample and the odds are all 1, and the primary has a constant envelope.
"""

SNR_DB = [-8.86, -15.23, -7.21, -5.09, -10.0, -10.97]
CHANNEL_GAIN = [1.56, 1.99, 0.37, 1.52, 0.39, 1.98]
LEAST_ERROR = [
    {"vary": "both", "budget": 100, "error": 0.188482},
    {"vary": "both", "budget": 500, "error": 0.0241017},
    {"vary": "both", "budget": 1000, "error": 0.00260399},
    {"vary": "both", "budget": 100, "max_samples": 20, "max_power": 20.0, "error": 0.269439},
    {"vary": "both", "budget": 500, "max_samples": 100, "max_power": 100.0, "error": 0.0847068},
    {"vary": "both", "budget": 1000, "max_samples": 200, "max_power": 200.0, "error": 0.0259925},
    {"vary": "both", "budget": 1000, "max_samples": 600, "max_power": 40, "error": 0.085284},
    {"vary": "gains", "budget": 376.22776601683796, "samples": 10, "error": 0.279522},
    {"vary": "gains", "budget": 376.22776601683796, "samples": 10, "max_power": 126.49110640673518, "error": 0.279596},
    {"vary": "gains", "budget": 916.2277660168379, "samples": 100, "error": 0.0672096},
    {"vary": "gains", "budget": 916.2277660168379, "samples": 100, "max_power": 126.49110640673518, "error": 0.0742073},
    {"vary": "gains", "budget": 6316.227766016838, "samples": 1000, "error": 0.00169139},
    {
        "vary": "gains",
        "budget": 6316.227766016838,
        "samples": 1000,
        "max_power": 126.49110640673518,
        "error": 0.00908909,
    },
    {"vary": "samples", "budget": 1500, "gain": 10.0, "error": 0.01647},
    {"vary": "samples", "budget": 1500, "gain": 10.0, "max_samples": 200, "error": 0.0326401},
]
LEAST_COST = [
    {"vary": "both", "target_error": 0.01, "cost": 693.32},
    {"vary": "both", "target_error": 0.01, "max_samples": 350, "max_power": 250, "cost": 1089.44},
    {"vary": "gains", "target_error": 0.01, "samples": 500, "cost": 3233.1},
    {"vary": "gains", "target_error": 0.01, "samples": 500, "max_power": 200, "cost": 3262.91},
    {"vary": "samples", "target_error": 0.01, "gain": 15.0, "cost": 1937.44},
    {"vary": "samples", "target_error": 0.01, "gain": 15.0, "max_samples": 300, "cost": 2111.73},
]
# The samples and gain of the fourth node; then the error as the paper predicts it, as it is, and of the best test.
TRUE_ERROR = [
    (100, 57, 5.72665, 0.188539, 0.206713, 0.20667),
    (500, 285, 12.8052, 0.0241284, 0.0341988, 0.0335964),
    (1000, 570, 18.1093, 0.00260936, 0.00517996, 0.00481607),
    (1500, 855, 22.1792, 0.000311986, 0.000891858, 0.000760464),
]
# Environment, gain, error and bound of 15 nodes with 100 samples at a mean SNR of -8 dB.
AVERAGE_ERROR = [
    (1, 1, 0.381607, 0.477466),
    (1, 3, 0.199697, 0.348953),
    (1, 10, 0.0270168, 0.0774008),
    (1, 30, 0.00339827, 0.0127693),
    (1, 100, 0.00133407, 0.00549089),
    (2, 1, 0.339757, 0.456118),
    (2, 3, 0.126958, 0.249256),
    (2, 10, 0.00829014, 0.0241924),
    (2, 30, 0.00170776, 0.00555694),
    (2, 100, 0.00127229, 0.00420712),
    (3, 1, 0.345664, 0.457174),
    (3, 3, 0.146491, 0.271165),
    (3, 10, 0.016691, 0.0445973),
    (3, 30, 0.00283025, 0.00887008),
    (3, 100, 0.00142733, 0.00468616),
]
