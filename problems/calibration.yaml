# Change eight survey weights as little as possible, in relative entropy, so that they meet known totals (raking).
# survey_calibration.yaml does the same from CSV tables, with no matrix.
variable_names: [r1, r2, r3, r4, r5, r6, r7, r8]
row_names: [population, women, over_65]
A:
  - [1, 1, 1, 1, 1, 1, 1, 1]
  - [1, 0, 1, 0, 1, 0, 0, 0]
  - [0, 0, 1, 1, 0, 0, 1, 0]
b: [1000, 510, 220]
bounds: {lower: 40, upper: 220}
f: {type: entropy, prior: [120, 110, 130, 125, 140, 115, 135, 125]}
