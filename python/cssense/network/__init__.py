"""ZeroMQ between nodes and the fusion center."""
