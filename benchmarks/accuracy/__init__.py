"""How well the defaults detect, on labelled and simulated streams, beside the peers."""
