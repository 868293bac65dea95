"""The fusion center as a state machine: it feeds `fusion` with reports, and has `control` plan what comes next."""
