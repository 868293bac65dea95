"""The receiver model: from powers to a floor, a gain and a scatter. `estimator` is the way in."""
