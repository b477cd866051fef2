# A fit that uses few of its 30 groups of 4 variables; the others come out exactly zero:
#   minimize |A x - b|^2 / 2 + 0.15 sum |x_group|_2
# The data were made from two groups, x[12:16] and x[80:84].
A: {file: data/sensing.csv}
b: {file: data/grouped.csv}
misfit: {type: quadratic}
f: {type: norm2, block_size: 4, weight: 0.15}   # block_sizes: [...] for uneven groups
