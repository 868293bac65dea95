"""The colours of all pictures and windows."""

BLUE, ORANGE, GREEN, RED, GREY = "#1f66a8", "#e08214", "#2a8c57", "#c0392b", "#8a8a8a"
