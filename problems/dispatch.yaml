# Meet one hour's demand at least cost, under a cap on emissions.
# The price of demand is the cost of one more MWh; that of co2 is the change in cost per extra tonne allowed.
variable_names: [coal, gas, peaker, hydro]
row_names: [demand, co2]
A:
  - [1,    1,    1,    1]     # MWh
  - [0.95, 0.40, 0.60, 0]     # tonnes per MWh
row_bounds: {lower: [900, null], upper: [900, 420]}
bounds: {lower: [100, 50, 0, 0], upper: [500, 450, 150, 200]}
f:                            # terms on the same variable add up
  - {type: linear, weight: [22, 38, 75, 5]}
  - {type: quadratic, weight: [0.02, 0.04, 0.1, 0.01]}   # weight x^2 / 2
