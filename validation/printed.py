"""Figures as the papers print them. docs/methods.md has the references."""

# Each row has the copula, its parameters, VaR at 99% and ES at 97.5%.
YOSHIBA = {
    "Japan, 2007 to 2012: Tables 6 and 7": [
        ("Gumbel", [1.385], 2.66, 2.9),
        ("Gumbel, both flipped", [1.416], 2.58, 2.84),
        ("Clayton", [0.662], 2.68, 2.96),
        ("Clayton, both flipped", [0.567], 2.81, 3.05),
        ("Frank", [3.188], 2.87, 3.18),
        ("Gaussian", [0.436], 2.65, 2.95),
        ("t", [0.466, 5.481], 2.6, 2.85),
        ("Mixed Gaussian", [-0.458, 0.616, 0.145], 4.21, 4.55),
    ],
    "Spain: Tables 9 and 10": [
        ("Gumbel, rate flipped", [1.339], 3.91, 4.22),
        ("Gumbel, stock flipped", [1.354], 4.44, 4.89),
        ("Clayton, rate flipped", [0.581], 4.47, 4.91),
        ("Clayton, stock flipped", [0.537], 3.68, 3.99),
        ("Frank", [-2.554], 3.9, 4.2),
        ("Gaussian", [-0.419], 4.14, 4.48),
        ("t", [-0.403, 5.267], 4.19, 4.59),
        ("Mixed Gaussian", [-0.531, 0.703, 0.885], 4.32, 4.67),
    ],
    "Italy: Tables 12 and 13": [
        ("Gumbel, rate flipped", [1.4], 3.97, 4.28),
        ("Gumbel, stock flipped", [1.427], 4.53, 4.99),
        ("Clayton, rate flipped", [0.706], 4.57, 5.03),
        ("Clayton, stock flipped", [0.619], 3.71, 4.02),
        ("Frank", [-2.928], 3.96, 4.25),
        ("Gaussian", [-0.471], 4.22, 4.57),
        ("t", [-0.453, 5.019], 4.27, 4.68),
        ("Mixed Gaussian", [-0.588, 0.421, 0.855], 4.42, 4.79),
    ],
    "Japan, fiscal 1990: Tables 15 and 16": [
        ("Gumbel, rate flipped", [1.285], 3.85, 4.16),
        ("Gumbel, stock flipped", [1.285], 4.33, 4.77),
        ("Clayton, rate flipped", [0.422], 4.29, 4.72),
        ("Clayton, stock flipped", [0.448], 3.66, 3.96),
        ("Frank", [-2.489], 3.9, 4.19),
        ("Gaussian", [-0.315], 3.98, 4.31),
        ("t", [-0.378, 3.802], 4.17, 4.58),
        ("Mixed Gaussian", [-0.707, 0.237, 0.635], 4.58, 4.98),
    ],
}

# Gaussian, t and Gumbel: the joint probability of section 3.3, and the chance of no loss of 3.4.
KOLE_2006 = [(0.0015, 0.71), (0.0024, 0.69), (0.0042, 0.55)]

# Days to wait under the t and the Gaussian copula.
KOLE_2003 = [(337, 684), (802, 2281), (2375, 9648)]

# The sample's last day, and the lower and upper tail indices of stocks.
TAIL_INDICES = [("2006", "2004-12-17", (5.31, 4.44)), ("2003", "2002-12-12", (5.14, 4.57))]

# Table 1: the correlation, and joint frequencies in percent under the normal copula.
STULAJTER = [
    ("S&P 500, DJ STOXX 600", 0.747, 2.16, 4.93, 11.80),
    ("S&P 500, NASDAQ 100", 0.834, 2.70, 5.77, 13.51),
    ("S&P 500, Nikkei 225", 0.455, 1.16, 2.91, 8.01),
    ("DJ STOXX 600, Nikkei 225", 0.521, 1.24, 3.25, 8.79),
    ("US 2-year, US 10-year", 0.822, 2.64, 5.59, 13.26),
]
