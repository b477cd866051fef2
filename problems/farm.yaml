# One year on a farm of 500 acres, at the mean yields. farmer.yaml plans for years that differ.
# Wheat and corn feed the cattle, and are bought if the harvest falls short. Beets beyond 6,000 t fetch little.
sense: maximize
variable_names: [plant_wheat, plant_corn, plant_beets, buy_wheat, buy_corn, sell_wheat, sell_corn, sell_beets, dump_beets]
row_names: [land, wheat, corn, beets]
A:
  - [1,   1, 1,  0, 0,  0,  0,  0,  0]
  - [2.5, 0, 0,  1, 0, -1,  0,  0,  0]
  - [0,   3, 0,  0, 1,  0, -1,  0,  0]
  - [0,   0, 20, 0, 0,  0,  0, -1, -1]
row_bounds: {lower: [null, 200, 240, 0], upper: [500, null, null, null]}
bounds: {lower: 0, upper: [null, null, null, null, null, null, null, 6000, null]}
f: {type: linear, weight: [-150, -230, -260, -238, -210, 170, 150, 36, 10]}
