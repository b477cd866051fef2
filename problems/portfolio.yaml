# Rebalance four holdings for expected return, less risk and the costs of trading.
sense: maximize               # so a cost has a negative weight
variable_names: [stocks, small_caps, bonds, gold]
row_names: [budget, equity]
A:
  - [1, 1, 1, 1]
  - [1, 1, 0, 0]
row_bounds: {lower: [1, 0.3], upper: [1, 0.6]}
bounds: {lower: 0, upper: 0.5}
f:
  - {type: linear, weight: [0.07, 0.09, 0.03, 0.025]}
  - type: quadratic_form      # weight x'Qx / 2
    weight: -2
    Q:
      - [0.026, 0.024, 0.001, 0.002]
      - [0.024, 0.048, 0.000, 0.003]
      - [0.001, 0.000, 0.003, 0.001]
      - [0.002, 0.003, 0.001, 0.022]
  # The spread makes some holdings stay exactly where they are. The power is the market's impact.
  - {type: abs, center: &held [0.35, 0.10, 0.40, 0.15], weight: -0.004}
  - {type: power, center: *held, exponent: 1.5, weight: -0.01}
