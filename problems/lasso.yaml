# The signal of basis_pursuit.yaml, from noisy measurements:
#   minimize |A x - b|^2 / 2 + gamma |x|_1
A: {file: data/sensing.csv}
b: {file: data/noisy.csv}
misfit: {type: quadratic}     # or a bound on the noise: {type: ball, radius: 0.13}
gamma: 0.05
