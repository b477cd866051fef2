# The paper's problem (51), with a smooth cost beside the 1-norm:
#   minimize 0.2 |x|_1 + sum (exp(rate x) - 1)  subject to  A x = b,  -3 <= x <= 3
A: {file: data/sensing.csv}
b: {file: data/exact.csv}
bounds: {lower: -3, upper: 3}
gamma: 0.2
f: {type: exp, rate: {file: data/rates.csv}}
constant: -120                # the -1 of each variable
solver: {method: switching}
