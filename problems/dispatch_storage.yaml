# Meet eight hours of load at least cost, with ramp limits and a battery. The price of balance[h] is that hour's.
table:
  file: data/units.csv
  for_each: {file: data/load.csv, column: hour}     # a variable for each unit and hour
  names: [unit, hour]
bounds: {lower: 0, upper: {column: capacity}}
f: {type: linear, weight: {column: cost}}
constraints:
  - name: balance
    group_by: hour
    coefficients: {column: to_grid}
    equals: {file: data/load.csv, key: hour, column: load}
  - name: ramp                                       # this hour's output less the last hour's
    where: {kind: plant}
    group_by: [unit, hour]
    sum: [{}, {coefficients: -1, lag: {column: hour, first: drop}}]
    lower: {expr: -ramp}
    upper: {column: ramp}
  - name: battery                                    # level = last level + 0.9 charge - discharge
    group_by: hour
    sum:
      - {where: {kind: level}}
      - {where: {kind: level}, coefficients: -1, lag: {column: hour, first: wrap}}   # it ends as it began
      - {where: {kind: charge}, coefficients: -0.9}
      - {where: {kind: discharge}}
    equals: 0
