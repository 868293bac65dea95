"""--record: each signal's own samples, as a SigMF recording."""
