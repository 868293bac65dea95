"""The closed loop: from reports to estimates, and from estimates to orders."""
