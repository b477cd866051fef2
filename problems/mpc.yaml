# Distributed model predictive control: three rooms are heated over three steps from one limited supply.
# A room's block is its inputs u0..u2 and then its temperatures T1..T3, as differences from the set point.
# Only the supply couples the rooms, and its prices are all that they need to know of each other.
variable_names: [a_u0, a_u1, a_u2, a_T1, a_T2, a_T3,
                 b_u0, b_u1, b_u2, b_T1, b_T2, b_T3,
                 c_u0, c_u1, c_u2, c_T1, c_T2, c_T3]
row_names: [supply_0, supply_1, supply_2]
A:
  - [1, 0, 0, 0, 0, 0,   1, 0, 0, 0, 0, 0,   1, 0, 0, 0, 0, 0]
  - [0, 1, 0, 0, 0, 0,   0, 1, 0, 0, 0, 0,   0, 1, 0, 0, 0, 0]
  - [0, 0, 1, 0, 0, 0,   0, 0, 1, 0, 0, 0,   0, 0, 1, 0, 0, 0]
row_bounds: {upper: 5}
bounds:                       # each heater gives 0 to 3, and no room may be more than 4 off
  lower: [0, 0, 0, -4, -4, -4,   0, 0, 0, -4, -4, -4,   0, 0, 0, -4, -4, -4]
  upper: [3, 3, 3,  4,  4,  4,   3, 3, 3,  4,  4,  4,   3, 3, 3,  4,  4,  4]
f:
  - {type: quadratic, variables: [0, 1, 2, 6, 7, 8, 12, 13, 14], weight: 0.1}
  - {type: quadratic, variables: [3, 4, 5, 9, 10, 11, 15, 16, 17]}
sets:
  # T(k+1) = 0.9 T(k) + 0.5 u(k). The first entry of b is 0.9 T0, for T0 = -4, -3 and -1.
  - type: polyhedron
    variables: {start: 0, stop: 6}
    A: &dynamics
      - [-0.5,  0,    0,    1,    0,   0]
      - [ 0,   -0.5,  0,   -0.9,  1,   0]
      - [ 0,    0,   -0.5,  0,   -0.9, 1]
    b: [-3.6, 0, 0]
  - {type: polyhedron, variables: {start: 6, stop: 12}, A: *dynamics, b: [-2.7, 0, 0]}
  - {type: polyhedron, variables: {start: 12, stop: 18}, A: *dynamics, b: [-0.9, 0, 0]}
