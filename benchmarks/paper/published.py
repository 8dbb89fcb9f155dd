"""The numbers that the paper prints, by ARL, and then for 0%, 20% and 40% of entries missing."""

FORMULA_THRESHOLDS = {1000: 3.94, 5000: 4.35, 10_000: 4.52}
TREE_THRESHOLDS = {1000: (4.81, 4.77, 5.22), 5000: (5.91, 5.66, 6.14), 10_000: (6.38, 6.02, 6.49)}
SINGLE_THRESHOLDS = {1000: (3.90, 3.91, 3.90), 5000: (4.60, 4.62, 4.59), 10_000: (4.91, 4.91, 4.91)}

# Delays are keyed by the true jump in width. The paper's formula counts 0.04 of drift twice, so its
# 0.03 and 0.05 are 0.07 and 0.09. Its two tables are read as swapped: the larger jump is quicker.
TREE_DELAYS = {
    0.07: {1000: (3.69, 4.02, 5.38), 5000: (5.31, 5.48, 7.38), 10_000: (6.20, 6.13, 8.21)},
    0.09: {1000: (2.30, 2.39, 2.78), 5000: (2.71, 2.76, 3.35), 10_000: (2.91, 2.94, 3.62)},
}
SINGLE_DELAYS = {
    0.07: {
        1000: (91.92, 90.49, 88.72),
        5000: (104.02, 104.23, 105.05),
        10_000: (98.95, 101.52, 102.99),
    },
    0.09: {1000: (54.17, 52.82, 51.53), 5000: (80.61, 78.29, 75.47), 10_000: (90.87, 88.30, 86.48)},
}
