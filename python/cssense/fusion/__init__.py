"""The fusion center: from reports to decisions, and from knowledge to orders."""
