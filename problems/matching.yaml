# Show each of four users at most one of three offers, for the most clicks, within each offer's budget.
# A fraction is a probability. The price of a row is the clicks that one more unit of its budget would bring.
sense: maximize
variable_names: [u1_shoes, u1_books, u1_games, u2_shoes, u2_books, u2_games,
                 u3_shoes, u3_books, u3_games, u4_shoes, u4_books, u4_games]
row_names: [shoes, books, games]
A:                            # what a showing costs
  - [1.2, 0, 0,   0.8, 0, 0,   1.0, 0, 0,   1.1, 0, 0]
  - [0, 0.5, 0,   0, 0.7, 0,   0, 0.6, 0,   0, 0.4, 0]
  - [0, 0, 0.9,   0, 0, 1.0,   0, 0, 1.3,   0, 0, 0.8]
row_bounds: {upper: [1.5, 0.8, 1.0]}
f: {type: linear, weight: [0.9, 0.3, 0.5,   0.7, 0.6, 0.2,   0.8, 0.2, 0.7,   0.4, 0.5, 0.6]}
sets:
  - {type: simplex, block_size: 3, total: 1, at_most: true}   # one block for each user
