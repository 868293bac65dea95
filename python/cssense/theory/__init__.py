"""The mathematics of the sensing model. docs/theory.md maps its names to the paper's symbols."""
