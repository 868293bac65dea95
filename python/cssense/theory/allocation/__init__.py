"""Who senses, over how many samples, and with how much gain."""
