# Share three links among five flows with proportional fairness: maximize sum weight log(rate).
# Each row is a link, with a 1 for each flow that crosses it. Its price is the link's congestion charge.
sense: maximize
variable_names: [video, backup, voice, web, sensor]
row_names: [west, core, east]
A:
  - [1, 1, 0, 0, 0]
  - [1, 0, 1, 1, 0]
  - [1, 0, 0, 1, 1]
row_bounds: {upper: [10, 8, 20]}
bounds: {upper: [null, null, 1, null, 2]}   # voice and sensor can use no more; log keeps every rate above 0
f: {type: log, weight: [3, 1, 2, 2, 1]}
