# Recover a signal with 6 nonzeros among 120 from 40 exact measurements:
#   minimize |x|_1  subject to  A x = b,  -3 <= x <= 3
# The signal is x[7, 23, 48, 66, 91, 110] = 1.5, -0.8, 2, -1.2, 0.6, -1.7.
A: {file: data/sensing.csv}
b: {file: data/exact.csv}
bounds: {lower: -3, upper: 3}
gamma: 1
solver: {method: switching}   # the paper's Algorithm 1, then its Algorithm 2
