"""The mathematics of MOUSSE: change-point detection on vectors with gaps."""
