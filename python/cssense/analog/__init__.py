"""The analog link: a report as the amplitude of a radio burst."""
