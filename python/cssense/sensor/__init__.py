"""One receiver: from IQ samples to an energy per slot, in units of its noise."""
