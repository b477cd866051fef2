# Ship goods along a list of arcs at least cost. The prices of two nodes differ by the cost of one more unit between them.
table: {file: data/arcs.csv, names: [from, to]}
bounds: {lower: 0, upper: {column: capacity}}
f: {type: linear, weight: {column: cost}}
constraints:
  - name: node                                       # what leaves a node, less what arrives
    sum: [{group_by: from}, {group_by: to, coefficients: -1}]
    equals: {file: data/nodes.csv, key: node, column: supply, default: 0}   # the hubs are not listed
